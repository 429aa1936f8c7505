"""What the controller says, in order: each message waits until the last one is acknowledged."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, replace

from drivers.open_protocol.codec import Frame, next_sequence
from drivers.open_protocol.messages import ACK_OF, Mid
from simulators.open_protocol._line import Line
from simulators.open_protocol._quirks import Quirk

_RESEND_AFTER_S = 5.0
_MAX_RESENDS = 3
_PART_BYTES = 1500
_SKIP_AT = 7


@dataclass(slots=True)
class _UnderWay:
    frame: Frame
    waited_s: float = 0.0
    resends: int = 0


class Sender:
    def __init__(self, line: Line, quirks: Collection[Quirk]) -> None:
        self.sequence = 0  # of the next message; 0 without link-level acknowledgement
        self._line, self._quirks = line, quirks
        self._waiting: deque[tuple[Frame, bool]] = deque()
        self._under_way: list[_UnderWay] = []

    def reply(self, frame: Frame) -> None:
        if self.sequence:
            self.push(frame, needs_ack=True)
        else:
            self._line.send(frame)

    def push(self, frame: Frame, *, needs_ack: bool) -> None:
        is_linked = frame.mid == Mid.TRACE and Quirk.LINKED_TRACES in self._quirks
        for part in _parts(frame) if is_linked else [frame]:
            is_last = part.part_number == part.part_count
            self._waiting.append((part, bool(self.sequence) or (needs_ack and is_last)))
        self._advance()

    def take_ack(self, ack: Frame) -> None:
        for entry in self._under_way:
            if _acknowledges(ack, entry.frame):
                self._under_way.remove(entry)
                self._advance()
                return

    def tick(self, period_s: float) -> bool:
        """False once the peer has ignored every resend."""
        for entry in self._under_way:
            if self._line.is_idle:
                entry.waited_s += period_s
            if entry.waited_s >= _RESEND_AFTER_S:
                if entry.resends == _MAX_RESENDS:
                    return False
                entry.waited_s, entry.resends = 0.0, entry.resends + 1
                if entry.frame.sequence or not entry.frame.part_count:
                    self._line.send(entry.frame)
        return True

    def _advance(self) -> None:
        while self._waiting and self._may_send(self._waiting[0][0]):
            frame, needs_ack = self._waiting.popleft()
            if self.sequence:
                if self.sequence == _SKIP_AT and Quirk.SKIPS_SEQUENCE in self._quirks:
                    self.sequence += 1
                frame = replace(frame, sequence=self.sequence)
                self.sequence = next_sequence(self.sequence)
            if needs_ack:
                self._under_way.append(_UnderWay(frame))
            self._line.send(frame)
            if frame.mid == Mid.RESULT and Quirk.REPEATS_RESULTS in self._quirks:
                self._line.send(frame)

    def _may_send(self, frame: Frame) -> bool:
        is_strict = self.sequence or Quirk.TRACES_AFTER_ACK in self._quirks
        if frame.mid == Mid.TRACE and not is_strict:
            return all(entry.frame.mid == Mid.RESULT for entry in self._under_way)
        return not self._under_way


def _acknowledges(ack: Frame, frame: Frame) -> bool:
    if frame.sequence:
        return ack.mid == Mid.LINK_ACK and ack.sequence == next_sequence(frame.sequence)
    return ack.mid == ACK_OF[frame.mid]


def _parts(frame: Frame) -> list[Frame]:
    pieces = [frame.data[i : i + _PART_BYTES] for i in range(0, len(frame.data), _PART_BYTES)]
    if len(pieces) < 2:
        return [frame]
    return [
        replace(frame, data=piece, part_count=len(pieces), part_number=number)
        for number, piece in enumerate(pieces, 1)
    ]
