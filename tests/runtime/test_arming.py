"""What the control process sends to a live tool that misbehaves, and what outcome it reports.

The worker runs in the test's own thread. Its clock is the tool's, and moves only with each poll.
"""

import sys
import threading
from dataclasses import replace

import pytest

from drivers import Identity, Phase, Rating, Sample, Scales, StopCause, Update
from station.control import Reason, ToolTiming
from station.control_process._worker import Worker
from station.core.messages import Arm, Finished, Start, Unused
from tests.control.test_guards import PERIOD_S, PROGRAM, Bolt

SCALES = Scales(time_s=PERIOD_S, angle_deg=0.01, torque_nm=0.01)
WATCHDOG_S = 0.1
IN_THE_RUNDOWN_DEG = 120


class Tool:
    """Both the driver and the tool. It has no limits, so only the station can stop it."""

    identity, rating, delay_s = Identity(simulated=True), Rating(SCALES, 1 / PERIOD_S), 0.0

    def __init__(self, *, lost_stops=0, start_takes_s=0.0, spoil=None, phase=Phase.IDLE):
        """`spoil` changes the update that comes in the middle of the rundown."""
        self.bolt, self.phase, self.now_s, self.commands = Bolt(), phase, 0.0, []
        self.is_silent = False
        self._lost_stops, self._start_takes_s, self._spoil = lost_stops, start_takes_s, spoil
        self._rpm, self._starts_at_s, self._stop_cause = 100, None, None

    @property
    def may_have_started(self):
        return "start" in self.commands

    def connect(self):
        return self

    def close(self):
        """There is no link."""

    def arm(self, motion, *, by_trigger):
        self.commands.append("arm")
        self.phase, self.motion, self._rpm = Phase.ARMED, motion, motion.speed_rpm

    def start(self):
        self.commands.append("start")
        self._starts_at_s = self._starts_at_s or self.now_s + self._start_takes_s

    def set_speed(self, speed_rpm):
        self._rpm = speed_rpm

    def stop(self):
        self.commands.append("stop")
        if self.commands.count("stop") > self._lost_stops:
            self.phase, self._stop_cause = Phase.DONE, StopCause.COMMAND

    def disarm(self):
        self.commands.append("disarm")

    def poll(self):
        self.now_s += PERIOD_S
        assert self.now_s < 30, "the worker never came to an end"
        if self.phase is Phase.ARMED and self._starts_at_s and self.now_s >= self._starts_at_s:
            self.phase = Phase.RUNNING
        if self.phase is not Phase.RUNNING:
            return Update(self.phase, stop_cause=self._stop_cause)
        values = zip(self.bolt.turn(self._rpm), SCALES, strict=True)
        sample = Sample(*(round(value / scale) for value, scale in values))
        update = Update(self.phase, [] if self.is_silent else [sample])
        if self._spoil and self.bolt.angle_deg >= IN_THE_RUNDOWN_DEG:
            update, self._spoil = self._spoil(self, update), None
        return update


class Closing(threading.Event):
    """Set by a condition, so that no second thread has to end the worker."""

    def __init__(self, condition):
        super().__init__()
        self.is_set = condition

    def wait(self, timeout=None):
        return self.is_set()


@pytest.fixture
def work(monkeypatch):
    """Runs a worker until its first outcome, which it returns, or else until the given time."""

    def run(tool, *instructions, until_s=30):
        for name, module in list(sys.modules.items()):
            for clock in ("monotonic", "perf_counter"):
                if name.startswith("station.") and clock in vars(module):
                    monkeypatch.setattr(module, clock, lambda: tool.now_s)
        waiting, outcomes = list(instructions), []

        def hear(feedback):
            worker.inbox.extend(waiting)  # the first feedback says that the tool is connected
            waiting.clear()
            if isinstance(feedback, Finished | Unused):
                outcomes.append(feedback)

        worker = Worker(tool, hear, Closing(lambda: bool(outcomes) or tool.now_s > until_s))
        worker.run()
        return outcomes[0] if outcomes else None

    return run


@pytest.fixture
def tighten(work):
    arm = Arm(
        PROGRAM, ToolTiming(delay_s=0), extra_delay_s=0, watchdog_s=WATCHDOG_S, by_trigger=False
    )
    return lambda tool, starts=1: work(tool, arm, *[Start()] * starts).verdict


def test_a_sound_tool_is_armed_with_limits_started_and_stopped(tighten):
    tool = Tool()

    assert tighten(tool).evaluation == "OK"
    assert tool.commands == ["arm", "start", "stop"]
    limits = tool.motion.torque_limit_nm, tool.motion.angle_limit_deg, tool.motion.watchdog_s
    assert limits == pytest.approx((63, 1260, WATCHDOG_S))


def test_a_stop_is_repeated_until_the_tool_obeys(tighten):
    tool = Tool(lost_stops=2)

    tighten(tool)

    assert (tool.commands.count("stop"), tool.phase) == (3, Phase.DONE)
    assert tool.bolt.torque_nm < 58


@pytest.mark.parametrize("starts", [1, 2])
def test_a_tool_that_is_slow_to_start_gets_one_start(tighten, starts):
    tool = Tool(start_takes_s=0.5)

    assert tighten(tool, starts).evaluation == "OK"
    assert tool.commands.count("start") == 1


@pytest.mark.parametrize(
    ("flaw", "reason"), [("missing", Reason.SAMPLES_MISSING), ("damaged", Reason.DATA_DAMAGED)]
)
def test_one_sample_that_the_driver_reports_as_bad_stops_the_tool(tighten, flaw, reason):
    tool = Tool(spoil=lambda _, update: replace(update, **{flaw: 1}))

    assert tighten(tool).reasons == (reason,)
    assert tool.bolt.angle_deg == pytest.approx(IN_THE_RUNDOWN_DEG, abs=2)


def test_a_tool_that_answers_but_sends_no_samples_is_stopped_in_the_watchdogs_time(tighten):
    def fall_silent(tool, update):
        tool.is_silent = True
        return update

    tool = Tool(spoil=fall_silent)

    assert tighten(tool).reasons == (Reason.SAMPLES_MISSING,)
    assert tool.bolt.angle_deg == pytest.approx(IN_THE_RUNDOWN_DEG + 600 * WATCHDOG_S, abs=3)


@pytest.mark.parametrize("lost_stops", [0, 2])
def test_a_motor_that_turns_without_an_arming_is_stopped(work, lost_stops):
    tool = Tool(phase=Phase.RUNNING, lost_stops=lost_stops)

    work(tool, until_s=0.2)

    assert tool.phase is Phase.DONE
    assert set(tool.commands) == {"stop"}
