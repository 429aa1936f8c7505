"""The station holds the lever. Simulated time passes with each request, so load changes nothing."""

from contextlib import closing
from dataclasses import replace

import pytest

from drivers import (
    Ability,
    Endpoint,
    LinkError,
    Motion,
    Phase,
    RefusedError,
    StopCause,
    ToolError,
    timing,
)
from drivers.kolver import KolverLiveDriver, _live
from simulators.kolver import KolverDevice, Quirk
from simulators.physics import JointSpec
from station.control import Action, Program, SetSpeed, Step, Stop, Tightening, ToolTiming
from tests.drivers.counted_bench import PSET, controller
from tests.drivers.kolver.fake import READ_FLAG, FakeKducer
from tests.drivers.live_bench import Run, start, wait_for
from tests.drivers.support import PATIENCE_S

PL70 = replace(PSET, max_torque_nm=70)
M8 = JointSpec(
    pitch_mm=1.25,
    pitch_diameter_mm=7.188,
    bearing_diameter_mm=10.3,
    stress_area_mm2=36.6,
    stiffness_n_per_deg=(240, 270),
    rundown_deg=(60, 90),
)
MOTION = Motion(50, torque_limit_nm=20, angle_limit_deg=2000, watchdog_s=1)
PRESS, LET_GO, LOCK = "050020ff00", "0500200000", "050022ff00"


class Paced:
    """A device that ticks once for each request. It can be struck dumb, and still hears."""

    period_s, busy = 1.0, False

    def __init__(self, device):
        self.device, self.requests, self.dumb, self.ticks = device, [], False, 0

    def tick(self):
        """Real time does not count."""

    def attach(self, wire):
        send = wire.send
        wire.send = lambda data: self.dumb or send(data)
        receive = self.device.attach(wire)

        def paced(data):
            self.requests.append(data[7:].hex())
            self.ticks += 1
            self.device.tick()
            receive(data)

        return paced


@pytest.fixture
def rig(bench, monkeypatch):
    def connect(*quirks, joint=M8, timeout_s=PATIENCE_S):
        made = controller(PL70, joint)
        paced = Paced(KolverDevice(made, quirks))
        monkeypatch.setattr(_live, "perf_counter", lambda: paced.ticks / 1000)
        monkeypatch.setattr(timing, "sleep", lambda duration_s: None)
        driver = KolverLiveDriver(bench.serve(paced, "tcp"), 9, timeout_s=timeout_s)
        return made, paced, bench.connect(driver)

    return connect


def yield_program(left_hand):
    limits = {"torque_limit_nm": 60, "angle_limit_deg": 400, "time_limit_s": 20}
    steps = (
        Step(Action.RUNDOWN, 50, **limits, target_torque_nm=5),
        Step(Action.YIELD, 20, **limits),
    )
    return Program("yield", steps, snug_torque_nm=8, left_hand=left_hand, tool_shifts=True)


def tighten(tool, program):
    """What the control process does."""
    tightening, scales = (
        Tightening(program, ToolTiming(0.002, sample_rate_hz=500)),
        tool.rating.scales,
    )
    tool.arm(program.motion(watchdog_s=1), by_trigger=False)
    tool.start()
    while (update := tool.poll()).phase is Phase.RUNNING:
        for sample in update.samples:
            match tightening.feed(*(n * scale for n, scale in zip(sample, scales, strict=True))):
                case SetSpeed(rpm):
                    tool.set_speed(rpm)
                case Stop():
                    tool.stop()
    tightening.tool_stopped(update.stop_cause)
    return tightening.verdict()


@pytest.mark.parametrize("left_hand", [False, True])
def test_the_station_stops_each_bolt_at_its_own_yield_point(rig, left_hand):
    made, _, tool = rig(joint=replace(M8, left_hand=left_hand))
    bolts = [next(made.bolts) for _ in range(3)]
    made.bolts = iter(bolts)
    for bolt in bolts:
        verdict = tighten(tool, yield_program(left_hand))
        share = made.truths[-1].clamp_force_n / bolt.yield_load_n
        print(f"clamp force over yield load: {share:.3f}")
        assert verdict.reasons == ()
        assert 0.93 < share < 1.03
        assert verdict.torque_nm == pytest.approx(made.truths[-1].peak_torque_nm, rel=0.02)
        assert not made.enabled
    assert (made.runs, tool.identity.simulated) == (3, True)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [({}, StopCause.TORQUE_LIMIT), ({"angle_limit_deg": 30}, StopCause.ANGLE_LIMIT)],
)
def test_the_controller_keeps_the_limits_and_the_lever_is_not_pressed_again(rig, limits, cause):
    made, paced, tool = rig()
    run = start(tool, replace(MOTION, **limits)).to_rest()
    (truth,) = made.truths
    assert run.stop_cause == tool.poll().stop_cause == cause
    assert truth.turned_deg < 33 if limits else 19 < truth.peak_torque_nm < 21
    assert PRESS not in paced.requests[-6:]
    assert not made.enabled


def test_a_station_that_stalls_lets_the_lever_lapse_and_does_not_start_again(rig):
    made, paced, tool = rig()
    run = start(tool, replace(MOTION, speed_rpm=10)).until_turning()
    for _ in range(400):
        paced.device.tick()
    assert (run.to_rest().stop_cause, made.runs) == (StopCause.WATCHDOG, 1)


def test_a_link_that_falls_silent_still_gets_the_stop(rig):
    made, paced, tool = rig(Quirk.SLOW_LEVER, timeout_s=2)
    run = start(tool, MOTION).until_turning()
    paced.dumb = True
    with pytest.raises(LinkError):
        run.to_rest()
    wait_for(lambda: not made.enabled)
    assert made.spindle.stop_cause is StopCause.TRIGGER


def test_closing_in_mid_run_lets_go_and_locks(rig):
    made, _, tool = rig()
    start(tool, MOTION).until_turning()
    tool.close()
    assert (made.spindle.stop_cause, made.enabled) == (StopCause.TRIGGER, False)


def test_a_speed_that_was_not_downloaded_stops_the_run(rig):
    _, _, tool = rig()
    run = start(tool, MOTION).until_turning()
    with pytest.raises(RefusedError, match="cannot change"):
        tool.set_speed(10)
    assert run.to_rest().stop_cause is StopCause.COMMAND


def test_an_arming_is_locked_until_its_one_start_and_can_be_withdrawn(rig):
    made, paced, tool = rig()
    tool.arm(MOTION, by_trigger=False)
    assert (tool.poll().phase, made.enabled, made.selected) == (Phase.ARMED, False, 9)
    tool.disarm()
    with pytest.raises(RefusedError, match="not armed"):
        tool.start()
    assert tool.poll().phase is Phase.IDLE
    assert PRESS not in paced.requests


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"speed_rpm": 5}, "final speed is 5 rpm"),
        ({"speed_rpm": 51}, "10 to 50 rpm"),
        ({"speed_rpm": 300, "shift_torque_nm": 2, "shift_speed_rpm": 20}, "rundown speed"),
        ({"shift_torque_nm": 2, "shift_speed_rpm": -20}, "one way"),
    ],
)
def test_speeds_that_the_tool_lacks_are_refused(rig, change, says):
    with pytest.raises(RefusedError, match=says):
        rig()[2].arm(replace(MOTION, **change), by_trigger=False)


def test_a_start_by_hand_and_old_firmware_are_refused(rig):
    with pytest.raises(RefusedError, match="by hand"):
        rig()[2].arm(MOTION, by_trigger=True)
    with pytest.raises(RefusedError, match="firmware 41"):
        rig(Quirk.FIRMWARE_40)


def test_no_watchdog_is_claimed():
    abilities = KolverLiveDriver(Endpoint("localhost:502"), 1).abilities
    assert abilities == Ability.STREAM | Ability.TORQUE_LIMIT | Ability.ANGLE_LIMIT | Ability.SHIFT
    with pytest.raises(ValueError, match="1 to 200"):
        KolverLiveDriver(Endpoint("localhost:502"), 0)


@pytest.fixture
def armed(bench):
    """The hand-written controller, armed."""
    fake = FakeKducer("KDU-1A v.M.00.41", model=1)
    fake.period_s, fake.busy, fake.tick = 1.0, False, lambda: None
    fake.programs[9][22] = 0xFFFF
    driver = KolverLiveDriver(bench.serve(fake, "tcp"), 9, timeout_s=PATIENCE_S)
    with closing(driver.connect()) as tool:
        tool.arm(
            Motion(400, 4.5, 900.7, 1, shift_torque_nm=1, shift_speed_rpm=50), by_trigger=False
        )
        yield fake, tool


def test_the_program_has_the_limits_and_nothing_that_would_override_them(armed):
    fake, tool = armed
    program = fake.programs[9]
    expected = {1: 450, 9: 900, 15: 50, 17: 400, 19: 100, 20: 0, 21: 1, 31: 2, 40: 2, 47: 2, 85: 0}
    assert {index: program[index] for index in expected} == expected
    assert program[22] == 0b1010_1100_1110_0001
    assert (tool.rating.scales, tool.rating.min_speed_rpm) == ((0.001, 1, 0.001), 50)


@pytest.mark.parametrize(
    ("meddle", "says"),
    [
        (lambda fake: fake.programs.clear(), "no longer has the limits"),
        (lambda fake: fake.holding.update({7374: 1}), "no longer has the limits"),
        (lambda fake: fake.load(125, [5]), "was changed"),
        (lambda fake: fake.coils.update({0: True}), "pressing the lever"),
        (lambda fake: fake.coils.update({7: False}), "not ready"),
    ],
)
def test_no_start_after_anyone_has_meddled(armed, meddle, says):
    fake, tool = armed
    meddle(fake)
    with pytest.raises(ToolError, match=says):
        tool.start()
    assert PRESS not in fake.writes
    assert fake.coils[6]


def test_stale_repeated_and_closing_values_are_no_samples_and_time_wraps(armed, monkeypatch):
    monkeypatch.setattr(_live, "_START_S", PATIENCE_S)
    fake, tool = armed
    tool.start()
    run = Run(tool)
    for turning, time_ms in [(0, 900), (1, 0), (1, 5), (1, 5), (1, 30_000), (1, 60_000), (1, 4)]:
        fake.coils[1] = turning
        fake.load(405, [time_ms, 7, 3])
        run.poll()
    fake.coils[1], fake.inputs[405] = False, 0
    assert run.to_rest().stop_cause is StopCause.FAULT
    assert run.samples == [(5, 3, 7), (30_000, 3, 7), (60_000, 3, 7), (65_540, 3, 7)]
    assert fake.writes[-2:] == [LET_GO, LOCK]


def test_a_lever_that_lapsed_during_a_stall_is_not_pressed_again(rig, monkeypatch):
    made, paced, tool = rig()
    run, take_flag = start(tool, MOTION), tool._client.take_flag

    async def stall_after_the_look(**how):
        monkeypatch.setattr(tool._client, "take_flag", take_flag)
        found = await take_flag(**how)
        for _ in range(600):
            paced.ticks += 1
            paced.device.tick()
        return found

    monkeypatch.setattr(tool._client, "take_flag", stall_after_the_look)
    run.to_rest()

    assert [truth.stop_cause for truth in made.truths] == [StopCause.WATCHDOG]


def test_a_run_too_short_to_be_seen_is_not_started_twice(armed):
    fake, tool = armed
    fake.before = lambda request: fake.tighten() if request.hex() == PRESS else None
    tool.start()
    assert Run(tool).to_rest().stop_cause is StopCause.TORQUE_LIMIT
    assert fake.writes.count(PRESS) == 1
    assert fake.requests.count(READ_FLAG) == 2


@pytest.mark.parametrize("armed", [False, True])
def test_a_run_that_nobody_asked_for_is_halted_and_told(rig, armed):
    made, paced, tool = rig()
    tool.arm(MOTION, by_trigger=False)
    if not armed:
        tool.disarm()
    made.enabled = True
    paced.device._unit.set_lever(True)
    assert tool.poll().uncommanded
    assert Run(tool).to_rest().phase is Phase.DONE
    assert not made.enabled
    assert made.truths[-1].peak_torque_nm < 5
    assert not tool.poll().uncommanded


def test_the_lag_of_a_stop_runs_from_the_last_sample_to_the_lever_s_release(rig, monkeypatch):
    _, paced, tool = rig()
    monkeypatch.setattr(timing, "perf_counter", lambda: paced.ticks / 1000)
    start(tool, MOTION).until_turning()
    paced.ticks += 100
    tool.stop()
    assert tool.poll().stop_lag_s == pytest.approx(0.102)


def test_limits_that_are_lost_while_the_tool_is_unlocked_start_nothing(rig):
    made, paced, tool = rig()
    tool.arm(MOTION, by_trigger=False)
    unit, tick = paced.device._unit, paced.device.tick
    paced.device.tick = lambda: unit.programs.restore() if made.enabled else tick()
    with pytest.raises(RefusedError, match="no longer has the limits"):
        tool.start()
    assert PRESS not in paced.requests
    assert not tool.may_have_started
