"""One arming of a live tool, from the limits being sent to the motor being at rest.

The start is sent at most once. A stop is repeated until the tool confirms it. Whenever the motor
may have turned the outcome is a verdict, and it is OK only if `Tightening` says so.
"""

import math
from array import array
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from time import monotonic, perf_counter

from drivers import LiveTool, Phase, ProtocolError, Sample, StopCause, ToolError, Update
from station.control import Reason, SetSpeed, Tightening
from station.core.messages import Arm, Feedback, Finished, Outcome, Samples, Unused

MAX_SAMPLES = 300_000

_REPEAT_S = 0.02  # between two stops, or two withdrawals
_ANSWER_S = 2.0  # for the tool to confirm an arming, a start or a stop
_SEND_SAMPLES_S = 0.05  # between two batches to the service
_STALE_PERIODS = 10  # of the sample rate: with the watchdog, the longest wait for a sample


class Arming:
    def __init__(self, tool: LiveTool, arm: Arm, send: Callable[[Feedback], None]) -> None:
        self._tool, self._arm, self._send = tool, arm, send
        self._tightening = Tightening(arm.program, arm.timing)
        self._scales = tool.rating.scales
        self._stale_s = max(arm.watchdog_s, _STALE_PERIODS / tool.rating.sample_rate_hz)
        self._phase: Phase | None = None
        self._start_wanted = self._start_sent = self._withdrawn = self._stopping = False
        self._uncommanded = False
        self._unsent, self._samples = array("q"), 0
        self._unseen_since = perf_counter()  # when the poll that brought the last sample began
        self._sent_at = self._repeated_at = self._sampled_at = 0.0
        self._answer_due = monotonic() + _ANSWER_S

    def begin(self) -> None:
        motion = self._arm.program.motion(self._arm.watchdog_s)
        self._tool.arm(motion, by_trigger=self._arm.by_trigger)

    def start(self) -> None:
        self._start_wanted = True

    def withdraw(self) -> None:
        self._withdrawn = True

    def abort(self, reason: Reason) -> None:
        self._tightening.abort(reason)
        self._stop()

    def advance(self) -> Outcome | None:
        """Poll once, and act on what came."""
        polled_at, update = perf_counter(), self._tool.poll()
        if update.uncommanded:
            self._uncommanded = True
            self.abort(Reason.UNCOMMANDED_RUN)
        if update.samples and not (self._samples or self._stopping):
            self._lead_by_the_present_delay()
        if update.stop_lag_s is not None:
            self._tightening.stop_taken(update.stop_lag_s + self._arm.extra_delay_s)
        if update.samples:
            self._unseen_since = polled_at
        self._feed(update.samples)
        self._note(update)
        if update.phase is Phase.IDLE and not self._has_turned:
            asked = self._withdrawn or self._stopping
            return Unused("it was withdrawn" if asked else "the tool let it lapse")
        if update.phase in (Phase.IDLE, Phase.DONE):
            cause = update.stop_cause or StopCause.FAULT
            self._tightening.tool_stopped(cause, perf_counter() - self._unseen_since)
            return self._finish()
        self._press_on()
        return None

    def fail(self, error: ToolError) -> Outcome:
        """The link is gone. If this last stop does not arrive, the tool's watchdog acts."""
        may_have_started = self._has_turned or self._tool.may_have_started
        with suppress(ToolError):
            self._tool.stop()
        if not may_have_started:
            return Unused(str(error))
        self._tightening.abort(Reason.LINK_LOST)
        return self._finish()

    @property
    def _has_turned(self) -> bool:
        return bool(self._samples) or self._uncommanded

    def _lead_by_the_present_delay(self) -> None:
        """A tool may have waited for its trigger for hours."""
        timing = replace(self._arm.timing, delay_s=self._tool.delay_s + self._arm.extra_delay_s)
        self._tightening = Tightening(self._arm.program, timing)

    def _feed(self, samples: Iterable[Sample]) -> None:
        time_s, angle_deg, torque_nm = self._scales
        for sample in samples:
            time, angle, torque = sample
            command = self._tightening.feed(time * time_s, angle * angle_deg, torque * torque_nm)
            self._samples += 1
            if self._samples <= MAX_SAMPLES:
                self._unsent.extend(sample)
            if command is None or self._stopping:
                continue
            if isinstance(command, SetSpeed):
                self._tool.set_speed(command.rpm)
            else:
                self._stop()

    def _note(self, update: Update) -> None:
        began = update.phase is Phase.RUNNING and self._phase is not Phase.RUNNING
        if update.samples or began:
            self._sampled_at = monotonic()
        is_first_answer = update.phase and not self._phase
        if (began or is_first_answer) and not self._stopping:
            self._answer_due = math.inf
        self._phase = update.phase
        if update.missing:
            self.abort(Reason.SAMPLES_MISSING)
        if self._samples > MAX_SAMPLES or (update.damaged and self._samples):
            self.abort(Reason.DATA_DAMAGED)

    def _press_on(self) -> None:
        """Do what is due by now, while the arming goes on."""
        now = monotonic()
        if now > self._answer_due:
            if self._stopping:
                self._tightening.abort(Reason.STOP_UNCONFIRMED)
            raise ProtocolError(f"the tool did not confirm its {self._asked()}. Check the tool")
        if self._stopping or self._withdrawn:
            self._repeat(now)
        elif self._phase is Phase.ARMED and self._start_wanted and not self._start_sent:
            self._start_sent, self._answer_due = True, now + _ANSWER_S
            self._tool.start()
        if self._phase is Phase.RUNNING and not self._stopping and self._is_stale(now):
            self.abort(Reason.SAMPLES_MISSING)
        if self._unsent and now - self._sent_at > _SEND_SAMPLES_S:
            self._send_samples()

    def _asked(self) -> str:
        if self._stopping:
            return "stop"
        return "start" if self._start_sent else "arming"

    def _is_stale(self, now: float) -> bool:
        return now - self._sampled_at > self._stale_s

    def _repeat(self, now: float) -> None:
        if now - self._repeated_at < _REPEAT_S:
            return
        self._repeated_at = now
        if self._stopping:
            self._tool.stop()
        elif self._phase is not Phase.RUNNING:
            self._tool.disarm()

    def _stop(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._tool.stop()
            self._repeated_at = monotonic()
            self._answer_due = self._repeated_at + _ANSWER_S

    def _send_samples(self) -> None:
        self._send(Samples(self._unsent))
        self._unsent, self._sent_at = array("q"), monotonic()

    def _finish(self) -> Finished:
        if self._unsent:
            self._send_samples()
        return Finished(self._tightening.verdict())
