"""The line driver on a cable that loses and damages lines."""

import re
from dataclasses import replace

import pytest

from drivers import Endpoint, LinkError, Phase, ProtocolError, RefusedError, StopCause
from drivers.line import LineDriver, _tool, codec
from drivers.line._arming import Arming
from simulators.line import LineDevice
from tests.drivers.live_bench import (
    MOTION,
    Cable,
    Fault,
    Run,
    WatchedTool,
    arm,
    cut,
    springs,
    start,
    wait_for,
)


def lose(name, times=1):
    line = re.compile(rb"^%s\b.*\n" % name, re.MULTILINE)
    return Fault(name, lambda data: line.sub(b"", data), times)


def test_a_lost_start_is_not_repeated_and_the_arming_ends_unused(bench):
    rig = bench.rig("line")
    rig.cable.to_tool = lose(b"START")
    run = start(rig.tool)
    rig.tool.start()
    assert run.to_rest().phase is Phase.IDLE
    assert rig.cable.sent.count(b"START") == 1
    assert not rig.virtual.samples


def test_a_lost_arming_is_repeated(bench):
    rig = bench.rig("line")
    rig.cable.to_tool = lose(b"ARM", times=2)
    assert start(rig.tool).to_rest().stop_cause is StopCause.TORQUE_LIMIT
    assert rig.cable.sent.count(b"ARM") == 3


def test_an_arming_that_the_tool_never_takes_is_a_refusal(bench):
    rig = bench.rig("line")
    rig.cable.to_tool = lose(b"ARM", times=99)
    with pytest.raises(RefusedError, match="does not take the arming"):
        arm(rig.tool, by_trigger=True)
    assert not rig.tool.may_have_started


@pytest.mark.parametrize("then", ["stop", "disarm", "start"])
def test_a_lost_arming_is_not_repeated_once_it_is_spent(bench, then):
    rig = bench.rig("line")
    start(rig.tool).to_rest()
    rig.cable.to_tool = lose(b"ARM")
    rig.tool.arm(MOTION, by_trigger=False)
    getattr(rig.tool, then)()
    assert Run(rig.tool).to_rest().phase is Phase.IDLE
    assert len(re.findall(rb"\bARM", rig.cable.sent)) == 2
    assert start(rig.tool).to_rest().samples
    assert len(rig.virtual.truths) == 2


def test_a_lost_disarm_is_repeated(bench):
    rig = bench.rig("line")
    run = arm(rig.tool)
    rig.cable.to_tool = lose(b"DISARM")
    rig.tool.disarm()
    assert run.to_rest().phase is Phase.IDLE


def test_a_lost_speed_and_a_lost_stop_are_repeated(bench):
    rig = bench.rig("line", bolts=springs(0))
    run = start(rig.tool).until_turning()
    rig.cable.to_tool = lose(b"SPEED")
    rig.tool.set_speed(10)
    run.until(lambda: rig.virtual.spindle.speed_rpm == 10)
    rig.cable.to_tool = lose(b"STOP")
    rig.tool.stop()
    assert run.to_rest().stop_cause is StopCause.COMMAND
    assert rig.cable.sent.count(b"STOP") >= 2


def test_lost_and_damaged_samples_are_counted(bench):
    rig = bench.rig("line")
    faults = [Fault(b"S,0,"), Fault(b"S,20,", lambda line: b"S,21" + line[4:])]
    rig.cable.to_station = lambda data: faults[1](faults[0](data))
    run = start(rig.tool).to_rest()
    assert (run.missing, run.damaged) == (2, 1)
    assert run.samples == rig.virtual.samples[1:20] + rig.virtual.samples[21:]


def test_lost_last_samples_and_a_lost_last_state_are_noticed(bench):
    rig = bench.rig("line")
    state = Fault(b",done,")
    rig.cable.to_station = lambda data: (
        b"" if data.startswith(b"S,") and rig.virtual.stop_cause else state(data)
    )
    run = start(rig.tool).to_rest()
    assert state.caught
    assert run.missing == len(rig.virtual.samples) - len(run.samples) > 0


def test_the_sample_counter_wraps():
    arming = Arming(codec.Arm(1, False, 1, 1, 1, 1, None, None), pings=0)
    assert [arming.count_sample(n) for n in (65534, 65535, 0, 3)] == [65534, 0, 0, 2]


def test_a_tool_that_restarts_is_noticed(bench):
    rig = bench.rig("line", bolts=springs(0))
    run = start(rig.tool).until_turning()
    fresh = codec.encode(codec.State(0, 0, Phase.IDLE, False, 0, None, 0))
    rig.cable.to_station = Fault(b"STATE", lambda line: fresh)
    with pytest.raises(ProtocolError, match="restarted"):
        run.to_rest()


def test_a_pause_between_polls_is_not_the_tool_s_silence(bench, monkeypatch):
    rig = bench.rig("line")
    clock = _tool.perf_counter
    monkeypatch.setattr(_tool, "perf_counter", lambda: clock() + 3600)
    assert start(rig.tool).to_rest().stop_cause is StopCause.TORQUE_LIMIT


def test_an_arming_lapses_when_the_station_falls_silent(bench):
    rig = bench.rig("line")
    rig.tool.arm(replace(MOTION, watchdog_s=0.05), by_trigger=False)
    wait_for(lambda: b"ARM" in rig.cable.sent)
    run = Run(rig.tool)
    wait_for(lambda: hasattr(rig.virtual, "_motion") and rig.virtual.phase is Phase.IDLE)
    rig.tool.start()
    assert run.to_rest().phase is Phase.IDLE
    assert not rig.virtual.samples


@pytest.mark.parametrize(
    ("echo", "answer", "cause"),
    [
        (False, b"", "does not answer"),
        (True, b"", "does not answer"),
        (False, b"\xf8\x80\x00\xfe", "not in the line protocol"),
    ],
)
def test_a_failed_greeting_names_its_cause(bench, monkeypatch, echo, answer, cause):
    monkeypatch.setattr(_tool, "_GREETING_S", 0.5)
    cable = Cable(LineDevice(WatchedTool()), echo=echo)
    cable.to_station = lambda data: answer
    with pytest.raises(LinkError, match=cause):
        LineDriver(bench.serve(cable)).connect()


def test_a_board_that_is_still_booting_is_greeted_again(bench):
    cable = Cable(LineDevice(WatchedTool()))
    cable.to_tool = Fault(b"HELLO", cut)
    assert bench.connect(LineDriver(bench.serve(cable))).identity.serial_number == "SIM-1"


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [({"version": 2}, RefusedError, "version 2"), ({"time_scale_s": 0}, ProtocolError, "scale")],
)
def test_an_unusable_tool_is_turned_away(bench, change, error, cause):
    cable = Cable(LineDevice(WatchedTool()))
    cable.to_station = Fault(
        b"INFO", lambda line: codec.encode(codec.Decoder().feed(line)[0]._replace(**change)), 99
    )
    with pytest.raises(error, match=cause):
        LineDriver(bench.serve(cable)).connect()


def test_a_line_too_slow_for_the_samples_is_refused_and_closed(bench):
    endpoint = bench.serve(LineDevice(WatchedTool()))
    with pytest.raises(RefusedError, match="1000 samples a second need 422500 baud"):
        LineDriver(replace(endpoint, baud=115200)).connect()
    assert bench.connect(LineDriver(replace(endpoint, baud=460800))).rating.sample_rate_hz == 1000


def test_parity_takes_its_share_of_the_line():
    LineDriver(Endpoint("COM3", 115200)).check_rate(230)
    with pytest.raises(RefusedError):
        LineDriver(Endpoint("COM3", 115200, "E")).check_rate(230)


def test_the_lag_of_a_stop_reaches_to_the_last_sample_before_it(bench):
    rig = bench.rig("line", bolts=springs(0))
    run, stop, taken = start(rig.tool).until_turning(), rig.virtual.stop, []
    rig.virtual.stop = lambda: (taken.append(len(rig.virtual.samples)), stop())
    wait_for(lambda: len(rig.virtual.samples) > len(run.samples) + 30)
    rig.tool.stop()
    seen = len(run.samples)
    while (update := rig.tool.poll()).stop_lag_s is None:
        seen += len(update.samples)
    assert -1 <= 1000 * update.stop_lag_s - (taken[0] - seen) <= 1.001


def test_one_stall_does_not_pass_for_a_slow_link(bench, monkeypatch):
    rig, held, clock = bench.rig("line"), [], _tool.perf_counter
    rig.cable.to_tool = lambda data: held.append(data) or b""
    wait_for(lambda: len(held) >= 12, rig.tool.poll)
    monkeypatch.setattr(_tool, "perf_counter", lambda: clock() + 3600)
    release = rig.cable.to_tool = Fault(b"PING", lambda data: b"".join(held) + data)
    wait_for(lambda: release.caught and len(rig.tool._unanswered) < 2, rig.tool.poll)
    assert rig.tool.delay_s < 1
