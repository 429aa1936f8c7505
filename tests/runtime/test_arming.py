"""What the control process sends to a live tool that misbehaves, and what outcome it reports.

The worker runs in the test's own thread. Its clock is the tool's, and moves only with each poll.
"""

import threading
from dataclasses import replace

import pytest

from drivers import Identity, LinkError, Phase, Rating, Sample, Scales, StopCause, Update
from station.control import Reason, ToolTiming
from station.control_process._worker import Worker
from station.core.messages import Arm, Disconnected, Finished, Samples, Start, Unused
from tests.control.test_guards import PERIOD_S, PROGRAM, Bolt

SCALES = Scales(time_s=PERIOD_S, angle_deg=0.01, torque_nm=0.01)
WATCHDOG_S = 0.1
IN_THE_RUNDOWN_DEG = 120
ARM = Arm(PROGRAM, ToolTiming(delay_s=0), extra_delay_s=0, watchdog_s=WATCHDOG_S, by_trigger=False)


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
        self.commands.append("close")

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


def work(tool, *instructions, until_s=30):
    """Step a worker until its first outcome, or else until the given time. Return all it said."""
    said = []
    worker = Worker(tool, said.append, threading.Event(), lambda: tool.now_s)
    assert worker.connect()
    worker.inbox.extend(instructions)
    while worker.step() and tool.now_s < until_s and not outcomes(said):
        pass
    return said


def outcomes(said):
    return [feedback for feedback in said if isinstance(feedback, Finished | Unused)]


def tighten(tool, starts=1):
    (outcome,) = outcomes(work(tool, ARM, *[Start()] * starts))
    return outcome.verdict


def test_a_sound_tool_is_armed_with_limits_started_and_stopped():
    tool = Tool()

    assert tighten(tool).evaluation == "OK"
    assert tool.commands == ["arm", "start", "stop"]
    limits = tool.motion.torque_limit_nm, tool.motion.angle_limit_deg, tool.motion.watchdog_s
    assert limits == pytest.approx((63, 1260, WATCHDOG_S))


def test_a_stop_is_repeated_until_the_tool_obeys():
    tool = Tool(lost_stops=2)

    tighten(tool)

    assert (tool.commands.count("stop"), tool.phase) == (3, Phase.DONE)
    assert tool.bolt.torque_nm < 58


@pytest.mark.parametrize("starts", [1, 2])
def test_a_tool_that_is_slow_to_start_gets_one_start(starts):
    tool = Tool(start_takes_s=0.5)

    assert tighten(tool, starts).evaluation == "OK"
    assert tool.commands.count("start") == 1


@pytest.mark.parametrize(
    ("flaw", "reason"), [("missing", Reason.SAMPLES_MISSING), ("damaged", Reason.DATA_DAMAGED)]
)
def test_one_sample_that_the_driver_reports_as_bad_stops_the_tool(flaw, reason):
    tool = Tool(spoil=lambda _, update: replace(update, **{flaw: 1}))

    assert tighten(tool).reasons == (reason,)
    assert tool.bolt.angle_deg == pytest.approx(IN_THE_RUNDOWN_DEG, abs=2)


def test_a_tool_that_answers_but_sends_no_samples_is_stopped_in_the_watchdogs_time():
    def fall_silent(tool, update):
        tool.is_silent = True
        return update

    tool = Tool(spoil=fall_silent)

    assert tighten(tool).reasons == (Reason.SAMPLES_MISSING,)
    assert tool.bolt.angle_deg == pytest.approx(IN_THE_RUNDOWN_DEG + 600 * WATCHDOG_S, abs=3)


@pytest.mark.parametrize("lost_stops", [0, 2])
def test_a_motor_that_turns_without_an_arming_is_stopped(lost_stops):
    tool = Tool(phase=Phase.RUNNING, lost_stops=lost_stops)

    work(tool, until_s=0.2)

    assert tool.phase is Phase.DONE
    assert set(tool.commands) == {"stop"}


def test_a_stop_that_cannot_be_sent_costs_neither_the_samples_nor_the_verdict():
    def unplugged():
        raise LinkError("unplugged")

    tool = Tool()
    tool.stop = unplugged

    said = work(tool, ARM, Start())

    (outcome,) = outcomes(said)
    assert outcome.verdict.reasons == (Reason.LINK_LOST,)
    assert said.index(Disconnected("unplugged")) < said.index(outcome)
    counts = sum(len(batch.counts) for batch in said if isinstance(batch, Samples))
    assert counts == 3 * round(tool.bolt.time_s / PERIOD_S)


def test_a_tool_that_never_obeys_its_stop_loses_its_link():
    tool = Tool(lost_stops=1000)

    assert Reason.STOP_UNCONFIRMED in tighten(tool).reasons
    assert tool.commands[-2:] == ["stop", "close"]


def test_a_fault_of_the_station_stops_the_tool():
    tool = Tool(spoil=lambda *_: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        tighten(tool)

    assert tool.phase is Phase.DONE


def test_an_arming_that_was_meant_for_an_earlier_link_does_not_reach_the_tool():
    tool, said = Tool(), []
    worker = Worker(tool, said.append, threading.Event(), lambda: tool.now_s)
    worker.inbox.extend([ARM, Start()])

    assert worker.connect()
    assert worker.step()

    assert (outcomes(said), tool.commands) == ([Unused("the tool was not connected")], [])
