"""One arming as the station knows it, and what to do about its lost lines. No I/O.

The tool obeys lines in order. So the answer to a ping shows whether each line before it arrived,
and "when" a line was sent is the number of pings that had gone before.
"""

import math

from drivers import Phase, ProtocolError, RefusedError, StopCause
from drivers.line import codec

_ARM_TRIES = 3
_SPEED_TOLERANCE_RPM = 0.5  # a tool may keep whole rpm


class Arming:
    def __init__(self, line: codec.Arm, pings: int) -> None:
        self.line = line
        self.phase: Phase | None = None
        self.stop_cause: StopCause | None = None
        self.started_after: int | None = None
        self.speed: codec.Speed | None = None
        self.stopped = self.disarmed = False
        self._armed_after = [pings]
        self._was_taken = self._has_ended = False
        self._next_counter = 0
        self._sample_s = 0.0  # the latest sample's time, on the tool's clock
        self._clock_offset_s = math.inf  # ours less the tool's, by the sample that came soonest

    def time_sample(self, sample_s: float, now_s: float) -> None:
        self._sample_s = sample_s
        self._clock_offset_s = min(self._clock_offset_s, now_s - sample_s)

    def sample_age_s(self, now_s: float) -> float:
        """Since the latest sample would have come, had nothing held it up."""
        return now_s - self._sample_s - self._clock_offset_s

    def count_sample(self, counter: int) -> int:
        """Return how many samples are missing before this one."""
        self._was_taken = True
        missing = self._count_to(counter)
        self._next_counter += 1
        return missing

    def explains(self, state: codec.State) -> bool:
        """Whether this arming allowed the run that the state shows."""
        started = self.line.by_trigger or self.started_after is not None
        return state.start_id == self.line.start_id and started and not self._has_ended

    def note(self, state: codec.State) -> int:
        """Take a state in, and return how many samples it reveals as missing."""
        if state.start_id == self.line.start_id:
            self._was_taken, self.phase, self.stop_cause = True, state.phase, state.stop_cause
            self._has_ended |= state.phase in (Phase.IDLE, Phase.DONE)
            return self._count_to(state.samples)
        if self._was_taken and state.phase is not Phase.RUNNING:  # a run is stopped first
            raise ProtocolError("the tool has forgotten its arming; it probably restarted")
        return 0

    def repair(self, state: codec.State, ping: int, pings: int) -> codec.Message | None:
        """The line to send, given the answer to ping number `ping` out of `pings` so far."""
        if not self._was_taken:
            return self._rearm(pings) if ping > self._armed_after[-1] else None
        if state.phase is Phase.ARMED:
            start_was_lost = self.started_after is not None and ping > self.started_after
            return codec.Disarm() if start_was_lost or self.disarmed else None
        if state.phase is not Phase.RUNNING or state.stop_cause or self.stopped:
            return None
        if self.speed and abs(state.speed_rpm - self.speed.speed_rpm) > _SPEED_TOLERANCE_RPM:
            return self.speed
        return None

    def _rearm(self, pings: int) -> codec.Arm | None:
        if self.disarmed or self.started_after is not None:
            self.phase = Phase.IDLE
            return None
        if len(self._armed_after) == _ARM_TRIES:
            self.phase = Phase.IDLE
            raise RefusedError(
                "the tool does not take the arming. Check it for a fault, and that the "
                "program's speed and limits are within its range"
            )
        self._armed_after.append(pings)
        return self.line

    def _count_to(self, counter: int) -> int:
        skipped = (counter - self._next_counter) % codec.COUNTER_MODULUS
        self._next_counter = counter
        return skipped
