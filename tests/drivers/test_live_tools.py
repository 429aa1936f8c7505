"""The line and Modbus drivers, each against its simulator over a pty or a socket."""

import pickle
from dataclasses import replace

import pytest

from drivers import LinkError, Phase, RefusedError, StopCause
from tests.drivers.live_bench import MOTION, Run, arm, cut, springs, start, wait_for

KINDS = ["line", "buffered-spindle", "polled-plc"]
every_kind = pytest.mark.parametrize("kind", KINDS)
lossless_kinds = pytest.mark.parametrize("kind", KINDS[:2])
every_medium = pytest.mark.parametrize("medium", ["pty", "tcp"])


@lossless_kinds
@every_medium
def test_every_sample_arrives_as_it_was_taken(bench, kind, medium):
    rig = bench.rig(kind, medium)
    for bolt in (1, 2):
        rig.virtual.samples.clear()
        run = start(rig.tool).to_rest()
        assert (run.stop_cause, run.missing, run.damaged) == (StopCause.TORQUE_LIMIT, 0, 0)
        assert [s[1:] for s in run.samples] == [s[1:] for s in rig.virtual.samples]
        times_s = [sample.time * rig.tool.rating.scales.time_s for sample in run.samples]
        assert times_s == pytest.approx([(n + 1) / 1000 for n in range(len(times_s))])
        assert len(rig.virtual.truths) == bolt
    assert rig.tool.identity.simulated
    assert pickle.loads(pickle.dumps(rig.driver)) == rig.driver


@every_kind
@pytest.mark.parametrize("hand", [1, -1])
def test_the_station_stops_the_tool_in_either_direction(bench, kind, hand):
    rig = bench.rig(kind, "tcp", springs(0.01))
    run = start(rig.tool, replace(MOTION, speed_rpm=60 * hand)).until_turning()
    run.until(lambda: run.turned_deg * hand > 20)
    rig.tool.stop()
    assert run.to_rest().stop_cause is StopCause.COMMAND
    assert run.peak_nm == pytest.approx(0.01 * run.turned_deg, abs=0.05)
    assert rig.tool.poll().stop_cause is rig.virtual.truths[0].stop_cause


@every_kind
def test_a_fresh_pull_of_the_trigger_starts_each_arming(bench, kind):
    rig = bench.rig(kind, "tcp")
    for bolt in (1, 2):
        assert arm(rig.tool, by_trigger=True).to_rest().phase is Phase.DONE
        assert len(rig.virtual.truths) == bolt


@every_kind
def test_the_speed_changes_on_the_way(bench, kind):
    rig = bench.rig(kind, "tcp", springs(0))
    run = start(rig.tool).until_turning()
    rig.tool.set_speed(-12.5)
    run.until(lambda: rig.virtual.spindle.speed_rpm == -12.5)
    with pytest.raises(RefusedError, match="running"):
        rig.tool.arm(MOTION, by_trigger=False)


@lossless_kinds
def test_the_tool_shifts_and_keeps_its_angle_limit_by_itself(bench, kind):
    rig = bench.rig(kind, "tcp", springs(1))
    motion = replace(MOTION, angle_limit_deg=20, shift_torque_nm=10, shift_speed_rpm=20)
    run = start(rig.tool, motion).to_rest()
    assert run.stop_cause is StopCause.ANGLE_LIMIT
    assert run.turned_deg == pytest.approx(20, abs=0.3)
    slow = [s for s in run.samples if 12 < s.angle / 8 < 18 and s.torque > 11 * s.angle]
    assert len(slow) >= 6 / (20 * 6) * 1000 - 3  # 6 degrees at 20 rpm


@every_kind
@pytest.mark.parametrize("withdrawal", ["disarm", "stop"])
def test_a_withdrawn_arming_cannot_be_started(bench, kind, withdrawal):
    rig = bench.rig(kind, "tcp")
    run = arm(rig.tool)
    getattr(rig.tool, withdrawal)()
    rig.tool.start()
    assert run.to_rest().phase is Phase.IDLE
    assert not rig.virtual.samples


@every_kind
def test_one_arming_is_one_start(bench, kind):
    rig = bench.rig(kind, "tcp")
    rig.tool.start()
    run = start(rig.tool)
    rig.tool.start()
    run.to_rest()
    rig.tool.start()
    assert arm(rig.tool).phase is Phase.ARMED
    assert len(rig.virtual.truths) == 1
    assert rig.virtual.phase is not Phase.RUNNING


@every_kind
def test_with_the_line_cut_the_watchdog_stops_the_motor(bench, kind):
    rig = bench.rig(kind, "pty", springs(0), timeout_s=0.4)
    run = start(rig.tool, replace(MOTION, watchdog_s=0.3)).until_turning()
    rig.cable.to_tool = cut
    with pytest.raises(LinkError, match="answer"):
        run.until(lambda: False)
    wait_for(lambda: rig.virtual.truths)
    assert rig.virtual.truths[0].stop_cause is StopCause.WATCHDOG
    rig.cable.to_tool = bytes


@every_kind
def test_polling_feeds_the_watchdog(bench, kind):
    rig = bench.rig(kind, "tcp", springs(0))
    run = start(rig.tool, replace(MOTION, watchdog_s=0.4))
    run.until(lambda: len(rig.virtual.samples) > 500 or rig.virtual.truths)
    assert not rig.virtual.truths


@every_kind
def test_closing_stops_the_motor(bench, kind):
    rig = bench.rig(kind, "pty", springs(0))
    start(rig.tool).until_turning()
    rig.tool.close()
    wait_for(lambda: rig.virtual.truths)
    assert rig.virtual.truths[0].stop_cause is StopCause.COMMAND


@every_kind
def test_an_adapter_pulled_out_and_plugged_in_again(bench, kind, tmp_path):
    rig = bench.rig(kind, "pty", springs(0), link=tmp_path / "adapter")
    run = start(rig.tool).until_turning()
    bench.unplug(rig.driver.endpoint.address)
    with pytest.raises(LinkError, match="adapter"):
        run.until(lambda: False)
    rig.tool.close()
    with pytest.raises(LinkError, match="plugged in"):
        rig.driver.connect()
    bench.serve(rig.cable, link=tmp_path / "adapter")
    assert rig.virtual.phase is Phase.RUNNING
    tool = bench.connect(rig.driver)
    assert rig.virtual.truths[0].stop_cause is StopCause.COMMAND
    assert tool.poll().phase is Phase.IDLE
    assert start(tool).until_turning().missing == 0


@every_kind
def test_a_socket_that_closes_is_a_link_error(bench, kind):
    rig = bench.rig(kind, "tcp")
    bench.unplug(rig.driver.endpoint.address)
    with pytest.raises(LinkError):
        Run(rig.tool).until(lambda: False)


@every_kind
def test_an_adapter_that_echoes_changes_nothing(bench, kind):
    rig = bench.rig(kind, "pty", springs(0), echo=True)
    run = start(rig.tool).until_turning()
    rig.tool.stop()
    run.to_rest()
    assert (run.stop_cause, run.missing, run.damaged) == (StopCause.COMMAND, 0, 0)
    assert len(rig.virtual.truths) == 1


@every_kind
def test_the_measured_delay_includes_that_of_the_line(bench, kind):
    assert bench.rig(kind, "tcp", delay_s=0.01).tool.delay_s >= 0.01
