"""The arming's table, row by row. Times, limits and counts are typed here and not derived."""

import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import Identity, Motion, Phase, Rating, Sample, Scales, StopCause, Update
from station.control import Reason, SetSpeed, Stop, Tightening, ToolTiming
from station.core import arming
from station.core.arming import (
    Arming,
    ArmTool,
    DisarmTool,
    GiveUp,
    LinkLost,
    Polled,
    Shutdown,
    StartTool,
    State,
)
from station.core.messages import (
    Abort,
    Arm,
    Connected,
    Disconnected,
    Finished,
    Samples,
    Start,
    Uncommanded,
    Unused,
    Withdraw,
)
from tests.control.test_guards import PERIOD_S, PROGRAM, Bolt

SCALES = Scales(time_s=PERIOD_S, angle_deg=0.01, torque_nm=0.02)
IDENTITY = Identity(simulated=True)
RATING = Rating(SCALES, 1000)
ARM = Arm(PROGRAM, ToolTiming(delay_s=0), extra_delay_s=0, watchdog_s=0.1, by_trigger=False)
CONNECTED = Connected(IDENTITY, RATING, 0.0)
LOST, LOST_AFTER_START = LinkLost("cut"), LinkLost("cut", may_have_started=True)

SILENT, IDLE, ARMED, RUNNING = map(Update, (None, Phase.IDLE, Phase.ARMED, Phase.RUNNING))
DONE = Update(Phase.DONE, stop_cause=StopCause.COMMAND)
SAMPLED = Update(Phase.RUNNING, [Sample(1, 60, 0)])
WILD = Update(Phase.RUNNING, uncommanded=True)

WAYS = {
    "OFFLINE": [],
    "LOST_IN_RUN": [WILD, LOST],
    "AT_REST": [IDLE],
    "RUNAWAY": [IDLE, WILD],
    "ARMING": [IDLE, ARM],
    "ARMING_TO_START": [IDLE, ARM, Start()],
    "ARMED": [IDLE, ARM, ARMED],
    "STARTING": [IDLE, ARM, ARMED, Start()],
    "RUNNING": [IDLE, ARM, ARMED, Start(), SAMPLED],
    "WITHDRAWING": [IDLE, ARM, ARMED, Withdraw()],
    "STOPPING": [IDLE, ARM, ARMED, Start(), SAMPLED, Abort()],
    "CLOSED": [Shutdown()],
}
WAITING = "ARMING ARMING_TO_START ARMED STARTING"
UNSTARTED = f"{WAITING} WITHDRAWING"
UNSTOPPED = f"{UNSTARTED} RUNNING"


class Bench:
    """A machine that has been brought to a state. Its clock moves only when a test says so."""

    def __init__(self, state="OFFLINE", arm=ARM, rating=RATING):
        self.machine, self.now_s, self.delay_s, self.rating = Arming(), 100.0, 0.0, rating
        self.bolt, self.rpm, self.given = Bolt(), 100, []
        for event in WAYS[state]:
            self.on(arm if event is ARM else event)
        assert self.state == state

    @property
    def state(self):
        return self.machine.state.name

    def on(self, event, after_s=0.0):
        if isinstance(event, Update):
            event = Polled(event, self.now_s, IDENTITY, self.rating, self.delay_s)
        self.now_s += after_s
        commands = self.machine.on(event, self.now_s)
        self.given += commands
        return commands

    def sample(self):
        values = zip(self.bolt.turn(self.rpm), SCALES, strict=True)
        return Sample(*(round(value / scale) for value, scale in values))

    def turn(self, until_deg=1000, **flaws):
        """Feed it a sound bolt, until it stops the tool."""
        while self.state != "STOPPING" and self.bolt.angle_deg < until_deg:
            for command in self.on(Update(Phase.RUNNING, [self.sample()], **flaws), PERIOD_S):
                self.rpm = command.rpm if isinstance(command, SetSpeed) else self.rpm
        return self

    def all(self, kind):
        return [command for command in self.given if isinstance(command, kind)]

    def verdict(self, last=DONE, after_s=0.0):
        self.on(last, after_s)
        (finished,) = self.all(Finished)
        return finished.verdict


# From the states, on the event: the next state and the commands, each by its value or its kind.
ROWS = [
    ("OFFLINE LOST_IN_RUN RUNAWAY", IDLE, "AT_REST", [CONNECTED]),
    ("OFFLINE LOST_IN_RUN RUNAWAY", DONE, "AT_REST", [CONNECTED]),
    ("OFFLINE AT_REST", WILD, "RUNAWAY", [Stop(), Uncommanded()]),
    ("OFFLINE AT_REST", RUNNING, "RUNAWAY", [Stop(), Uncommanded()]),
    ("OFFLINE AT_REST", replace(DONE, uncommanded=True), "RUNAWAY", [Stop(), Uncommanded()]),
    ("LOST_IN_RUN", WILD, "RUNAWAY", [Stop()]),
    ("RUNAWAY", WILD, "RUNAWAY", []),
    ("AT_REST", IDLE, "AT_REST", []),
    ("AT_REST", ARM, "ARMING", [ArmTool]),
    ("RUNAWAY", ARM, None, [Unused("the tool was running by itself")]),
    ("OFFLINE LOST_IN_RUN CLOSED", ARM, None, [Unused("the tool was not connected")]),
    (f"{UNSTOPPED} STOPPING", ARM, None, []),
    ("OFFLINE LOST_IN_RUN AT_REST CLOSED", Shutdown(), "CLOSED", []),
    ("RUNAWAY STOPPING", Shutdown(), None, []),
    (UNSTOPPED, Shutdown(), "STOPPING", [Stop()]),
    (UNSTOPPED, Abort(), "STOPPING", [Stop()]),
    (UNSTOPPED, WILD, "STOPPING", [Stop()]),
    (UNSTOPPED, replace(RUNNING, missing=1), "STOPPING", [Stop()]),
    ("OFFLINE LOST_IN_RUN AT_REST RUNAWAY STOPPING CLOSED", Abort(), None, []),
    (f"{UNSTOPPED} STOPPING", SILENT, None, []),
    ("ARMING ARMED", ARMED, "ARMED", []),
    ("ARMED", replace(ARMED, damaged=1), "ARMED", []),
    ("ARMING", Start(), "ARMING_TO_START", []),
    ("ARMING_TO_START", ARMED, "STARTING", [StartTool()]),
    ("ARMED", Start(), "STARTING", [StartTool()]),
    ("STARTING WITHDRAWING STOPPING", ARMED, None, []),
    (" ".join(WAYS.keys() - {"ARMING", "ARMED"}), Start(), None, []),
    (UNSTOPPED, RUNNING, "RUNNING", []),
    (UNSTARTED, SAMPLED, "RUNNING", [Samples]),
    (UNSTARTED, replace(SAMPLED, phase=Phase.ARMED), "RUNNING", [Samples]),
    (WAITING, Withdraw(), "WITHDRAWING", [DisarmTool()]),
    (" ".join(WAYS.keys() - WAITING.split()), Withdraw(), None, []),
    (WAITING, IDLE, "AT_REST", [Unused("the tool let it lapse"), CONNECTED]),
    ("WITHDRAWING", IDLE, "AT_REST", [Unused("it was withdrawn"), CONNECTED]),
    (f"{UNSTOPPED} STOPPING", DONE, "AT_REST", [Finished, CONNECTED]),
    ("RUNNING STOPPING", IDLE, "AT_REST", [Finished, CONNECTED]),
    (UNSTARTED, replace(SAMPLED, phase=Phase.DONE), "AT_REST", [Samples, Finished, CONNECTED]),
    (UNSTARTED, replace(IDLE, uncommanded=True), "AT_REST", [Stop(), Finished, CONNECTED]),
    (UNSTARTED, LOST, "OFFLINE", [Stop(), Disconnected("cut"), Unused("cut")]),
    (UNSTARTED, LOST_AFTER_START, "LOST_IN_RUN", [Stop(), Disconnected("cut"), Finished]),
    ("RUNNING STOPPING", LOST, "LOST_IN_RUN", [Stop(), Disconnected("cut"), Finished]),
    ("RUNAWAY LOST_IN_RUN", LOST, "LOST_IN_RUN", [Disconnected("cut")]),
    ("OFFLINE AT_REST", LOST, "OFFLINE", [Disconnected("cut")]),
]


@pytest.mark.parametrize(
    ("state", "event", "to", "expected"),
    [(state, *rest) for states, *rest in ROWS for state in sorted(states.split())],
)
def test_a_row(state, event, to, expected):
    bench = Bench(state)

    commands = bench.on(event)

    assert bench.state == (to or state)
    assert [type(c) if type(c) in expected else c for c in commands] == expected
    assert all(finished.verdict.reasons for finished in bench.all(Finished))


def test_every_state_is_reached():
    assert WAYS.keys() == State.__members__.keys()


@pytest.mark.parametrize("by_trigger", [False, True])
def test_the_tool_is_armed_with_its_limits(by_trigger):
    (armed,) = Bench("AT_REST").on(replace(ARM, by_trigger=by_trigger))

    assert armed == ArmTool(Motion(100, 63, 1260, 0.1), by_trigger)


def test_a_sound_bolt_is_slowed_down_stopped_and_ok():
    bench = Bench("STARTING").turn()

    assert bench.verdict().evaluation == "OK"
    assert bench.all(StartTool | SetSpeed | Stop) == [StartTool(), SetSpeed(20), Stop()]
    assert bench.bolt.torque_nm == pytest.approx(50, abs=0.3)


def test_every_sample_reaches_the_service_in_batches_before_the_verdict():
    bench = Bench("STARTING").turn()
    bench.on(Update(Phase.RUNNING, [bench.sample()]), PERIOD_S)
    bench.verdict()

    batches = [batch.counts[::3] for batch in bench.all(Samples)]
    times = [time for batch in batches for time in batch]
    assert times == list(range(1, round(bench.bolt.time_s / PERIOD_S) + 1))
    assert len(batches[0]) == 1
    assert {len(batch) for batch in batches[1:-1]} <= {50, 51}
    assert [type(command) for command in bench.given[-3:]] == [Samples, Finished, Connected]


def test_the_samples_before_a_lost_link_are_kept():
    bench = Bench("STARTING").turn(until_deg=10)
    bench.on(LOST)

    kept = sum(len(batch.counts) // 3 for batch in bench.all(Samples))
    assert kept == round(bench.bolt.time_s / PERIOD_S)


def test_the_first_sample_of_the_next_bolt_is_passed_on_at_once():
    bench = Bench("RUNNING")
    for event in (DONE, ARM, ARMED):
        bench.on(event)

    assert [list(batch.counts) for batch in bench.on(SAMPLED)] == [[1, 60, 0]]


def test_a_speed_is_not_sent_with_a_stop_or_after_it():
    late = Bench("STARTING")
    late.on(Update(Phase.RUNNING, [late.sample() for _ in range(700)]))
    stopped = Bench("STARTING").turn(until_deg=364)
    stopped.on(Update(Phase.RUNNING, [stopped.sample() for _ in range(5)], missing=1))

    assert late.all(SetSpeed | Stop) == stopped.all(SetSpeed | Stop) == [Stop()]


def test_a_speed_is_sent_though_later_samples_came_with_it():
    bench = Bench("STARTING").turn(until_deg=364)

    assert SetSpeed(20) in bench.on(Update(Phase.RUNNING, [bench.sample() for _ in range(5)]))


def test_the_stop_is_led_by_the_delay_at_the_first_sample():
    bench = Bench("STARTING", replace(ARM, extra_delay_s=0.01))
    bench.delay_s = 0.02
    bench.turn(until_deg=1)
    bench.delay_s = 0.5

    assert bench.turn().verdict().measurements["delay_s"] == pytest.approx(0.03)
    assert bench.bolt.torque_nm == pytest.approx(50 - 3.6, abs=0.3)


def test_the_verdict_is_told_how_long_the_tool_may_have_turned_unseen(monkeypatch):
    calls = []
    monkeypatch.setattr(Tightening, "stop_taken", lambda _, *given: calls.append(given))
    monkeypatch.setattr(Tightening, "tool_stopped", lambda _, *given: calls.append(given))
    bench = Bench("STARTING", replace(ARM, extra_delay_s=0.01)).turn()
    bench.on(RUNNING, 0.004)

    bench.on(replace(DONE, stop_lag_s=0.003), 0.002)

    assert calls == [(pytest.approx(0.013),), (StopCause.COMMAND, pytest.approx(0.007))]


def test_a_bolt_whose_end_was_not_seen_is_not_ok():
    assert Bench("STARTING").turn().verdict(DONE, 0.3).reasons == (Reason.LINK_LATE,)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (Abort(), Reason.ABORTED),
        (Shutdown(), Reason.INTERRUPTED),
        (WILD, Reason.UNCOMMANDED_RUN),
        (replace(RUNNING, missing=1), Reason.SAMPLES_MISSING),
        (replace(RUNNING, damaged=1), Reason.DATA_DAMAGED),
        (replace(DONE, missing=1), Reason.SAMPLES_MISSING),
        (replace(DONE, stop_cause=StopCause.TRIGGER), Reason.TRIGGER_RELEASED),
        (replace(DONE, stop_cause=None), Reason.TOOL_FAULT),
        (LOST, Reason.LINK_LOST),
    ],
)
@pytest.mark.parametrize("until_deg", [100, 1000], ids=["in the rundown", "after the stop"])
def test_a_mishap_is_the_reason_of_a_nok(event, reason, until_deg):
    bench = Bench("STARTING").turn(until_deg)

    bench.on(event)

    assert bench.verdict().reasons == (reason,)


@pytest.mark.parametrize("event", [Abort(), WILD])
def test_a_mishap_before_the_first_sample_is_not_forgotten(event):
    bench = Bench("STARTING")
    bench.on(event)
    bench.on(SAMPLED)

    assert bench.verdict().reasons in [(Reason.ABORTED,), (Reason.UNCOMMANDED_RUN,)]
    assert (Reason.ABORTED in bench.verdict().reasons) == (event == Abort())


def test_an_abort_before_the_motor_turned_spends_no_attempt():
    bench = Bench("ARMED")
    bench.on(Abort())

    assert bench.on(IDLE)[0] == Unused("it was withdrawn")


def test_a_run_that_is_too_long_to_keep_is_stopped(monkeypatch):
    monkeypatch.setattr(arming, "MAX_SAMPLES", 10)
    bench = Bench("STARTING").turn()

    assert bench.verdict().reasons == (Reason.DATA_DAMAGED,)
    assert bench.bolt.time_s == pytest.approx(0.011)
    assert sum(len(batch.counts) for batch in bench.all(Samples)) == 30


@pytest.mark.parametrize(("rate_hz", "patience_s"), [(1000, 0.1), (20, 0.5)])
@pytest.mark.parametrize("last", [RUNNING, SAMPLED])
def test_a_tool_that_sends_no_samples_is_stopped(rate_hz, patience_s, last):
    bench = Bench("STARTING", rating=Rating(SCALES, rate_hz))
    bench.on(last, 1)

    assert bench.on(RUNNING, patience_s - 0.001) == []
    assert bench.on(RUNNING, 0.002) == [Stop()]
    assert bench.verdict().reasons == (Reason.SAMPLES_MISSING,)


def test_a_pause_of_the_station_is_not_the_tool_s_silence():
    bench = Bench("RUNNING")

    bench.on(Update(Phase.RUNNING, [Sample(2, 120, 0)]), 10)

    assert bench.state == "RUNNING"


@pytest.mark.parametrize(
    ("state", "update", "command"),
    [
        ("STOPPING", RUNNING, Stop()),
        ("RUNAWAY", WILD, Stop()),
        ("WITHDRAWING", ARMED, DisarmTool()),
    ],
)
def test_a_stop_or_a_withdrawal_is_repeated_until_it_is_confirmed(state, update, command):
    bench = Bench(state)

    for _ in range(5):
        assert bench.on(update, 0.019) == []
        assert bench.on(update, 0.002) == [command]
    bench.on(IDLE)

    assert command not in bench.on(IDLE, 5)


@pytest.mark.parametrize(
    ("state", "update", "cause"),
    [
        ("ARMING", SILENT, "its arming"),
        ("ARMING_TO_START", SILENT, "its arming"),
        ("STARTING", ARMED, "its start"),
        ("WITHDRAWING", ARMED, "is disarmed"),
        ("STOPPING", SAMPLED, "its stop"),
        ("RUNAWAY", WILD, "runs by itself"),
    ],
)
def test_a_tool_has_two_seconds_to_answer(state, update, cause):
    bench = Bench(state)
    bench.on(update, 1.999)
    assert not bench.all(GiveUp)

    bench.on(update, 0.002)

    (gave_up,) = bench.all(GiveUp)
    assert cause in gave_up.cause


@pytest.mark.parametrize(("state", "event"), [("ARMING_TO_START", ARMED), ("LOST_IN_RUN", WILD)])
def test_the_two_seconds_count_from_the_command(state, event):
    bench = Bench(state)
    bench.on(event, 1)
    bench.on(event, 1.999)
    assert not bench.all(GiveUp)

    bench.on(event, 0.002)

    assert bench.all(GiveUp)


def test_a_stop_that_was_never_confirmed_is_a_reason():
    bench = Bench("STARTING").turn()
    bench.on(RUNNING, 2.001)

    assert set(bench.verdict(LOST).reasons) == {Reason.STOP_UNCONFIRMED, Reason.LINK_LOST}


def test_an_armed_tool_waits_for_as_long_as_it_takes():
    bench = Bench("ARMED")

    assert (bench.on(ARMED, 1e6), bench.state) == ([], "ARMED")


def test_a_tool_at_rest_is_announced_each_second_with_its_present_delay():
    bench = Bench("AT_REST")
    bench.delay_s = 0.25

    assert bench.on(IDLE, 0.999) == []
    assert bench.on(IDLE, 0.002) == [Connected(IDENTITY, RATING, 0.25)]


EVENTS = [ARM, Start(), Withdraw(), Abort(), Shutdown(), LOST, LOST_AFTER_START]
EVENTS += [SILENT, IDLE, ARMED, RUNNING, SAMPLED, DONE, WILD]


@given(
    st.sampled_from(list(WAYS)),
    st.lists(st.tuples(st.sampled_from(EVENTS), st.sampled_from([0, 0.03, 3])), max_size=30),
)
def test_in_any_order_an_arming_has_one_outcome_and_at_most_one_start(state, events):
    bench = Bench(state)
    for event, after_s in [*events, (LOST, 0)]:
        bench.on(event, after_s)

    turned_away = {Unused("the tool was not connected"), Unused("the tool was running by itself")}
    letters = {ArmTool: "a", StartTool: "s", Stop: "x", DisarmTool: "x", Finished: "o", Unused: "o"}
    story = "".join(
        letters.get(type(c), "") for c in bench.given if not any(c == t for t in turned_away)
    )
    assert re.fullmatch("(x|as?x*o)*", story)
    assert all(finished.verdict.reasons for finished in bench.all(Finished))
