"""The host's side of the exchange, without I/O: bytes in, messages out, and when to acknowledge.

- CMD100 names no result: it clears whichever one the controller is repeating, even when it was
  meant for a status frame. So none is due while a result is unstored, half received or damaged.
- A key is the controller's serial number, an epoch and the counter. The epoch rises whenever the
  counter cannot be trusted to be unique any more.
- The bookmark holds all three, and the keys of the latest results by a digest of their content,
  which is how a repeat is told from a restart.
"""

import hashlib
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal

from drivers import (
    Bookmark,
    ControllerEvent,
    ControllerMessage,
    ControllerResult,
    Identity,
    Series,
    Trace,
)
from drivers.kilews import codec
from drivers.kilews.codec import (
    COUNTS_PER_UNIT,
    NM_PER_UNIT,
    LiveFrame,
    ResultFrame,
    ScanFrame,
    StatusFrame,
    UnreadableFrame,
)

Curve = Sequence[LiveFrame]

_MAX_SAMPLES = 40_000  # more than the line carries in the 100 s that the time field can count
_COPIES_TO_BELIEVE = 3
_MAX_SUSPECTS = 16
_MAX_UNSTORED = 256
_DURATION_TOLERANCE_S = 0.15
_REMEMBERED = 4
_STEP_DEG = 36  # whether the turns are rounded or cut is not known
_GOOD = {"OK", "OKALL"}
_REASONS = {
    "NGQ": "torque_out_of_limits",
    "NGC": "turns_out_of_limits",
    "NG-F": "sequence_unfinished",
    "NS-F": "awaiting_confirmation",
}


class Exchange:
    def __init__(self, bookmark: Bookmark | None) -> None:
        self.identity: Identity | None = None
        self.frames = 0
        self.instruction = 1
        self._framer = codec.Framer()
        self._ledger = _Ledger(bookmark)
        self._firmware: str | None = None
        self._curve: list[LiveFrame] = []
        self._unstored: list[ControllerMessage] = []
        self._suspects: Counter[str] = Counter()
        self._owes_answer = False
        self._awaits_repeat = False  # a result came damaged, or had to be left with the controller
        self._in_step = False  # no result has been missed since the last status or result
        self._was_in_step = False  # until then, a result may be the repeat of one from long ago

    def feed(self, data: bytes) -> list[ControllerMessage]:
        messages: list[ControllerMessage] = []
        for message in filter(None, map(codec.decode, self._framer.feed(data))):
            fresh = self._take(message)
            self._unstored += fresh
            self.frames += 1
            messages += fresh
        return messages

    def stored(self, message: ControllerMessage) -> None:
        self._unstored = [item for item in self._unstored if item is not message]

    def take_turn(self) -> bool:
        """Whether to send CMD100 now. It is then no longer owed."""
        unsafe = self._unstored or self._awaits_repeat or self._framer.amid_result
        if unsafe or not self._owes_answer:
            return False
        self._owes_answer = False
        return True

    def _take(self, message: codec.Message) -> list[ControllerMessage]:
        match message:
            case LiveFrame():
                self._add_sample(message)
            case StatusFrame():
                self._identify(message.serial, message.firmware)
                self.instruction = message.instruction or self.instruction
                self._caught_up()
            case _ if len(self._unstored) >= _MAX_UNSTORED:
                self._fell_behind()
            case ScanFrame():
                return self._scan(message)
            case ResultFrame(doubtful=False):
                return self._result(message)
            case _:
                return self._suspect(message)
        return []

    def _caught_up(self) -> None:
        self._owes_answer = self._in_step = self._was_in_step = True
        self._awaits_repeat = False
        self._suspects.clear()

    def _fell_behind(self) -> None:
        self._awaits_repeat, self._in_step = True, False

    def _identify(self, serial: str | None, firmware: str | None = None) -> None:
        """One frame without a serial number may be damage, and would hide a simulator."""
        if serial is not None or (self.identity is None and self.frames):
            self._firmware = firmware or self._firmware
            model = "Kilews KL-TCG" + (f", firmware {self._firmware}" if self._firmware else "")
            self.identity = Identity(model, serial or None, serial == codec.SIMULATOR_SERIAL)

    def _add_sample(self, live: LiveFrame) -> None:
        curve = self._curve
        if curve and live.time_ms < curve[-1].time_ms:
            if len(curve) > 1 and live.time_ms > curve[-2].time_ms:
                curve.pop()  # the last time had a bad digit
            else:
                curve.clear()  # another run has begun
        if len(curve) <= _MAX_SAMPLES:
            curve.append(live)

    def _result(self, result: ResultFrame) -> list[ControllerMessage]:
        self._identify(result.serial)
        if key := self._ledger.key_of_repeat(result):
            waiting = any(item.key == key for item in self._unstored)
            messages: list[ControllerMessage] = (
                [] if waiting else [_message_of(result, key, None, (), late=False)]
            )
        else:
            curve = self._take_curve(result)
            messages = self._ledger.enter(result, curve, late=not (curve or self._was_in_step))
        self._caught_up()
        return messages

    def _take_curve(self, result: ResultFrame) -> Curve:
        """The repeat of a result that we missed can arrive in the middle of the next run."""
        curve = self._curve
        apart_s = abs(curve[-1].time_ms / 1000 - result.duration_s) if curve else 0.0
        if not self._in_step and apart_s > _DURATION_TOLERANCE_S:
            return ()
        self._curve = []
        return curve if len(curve) <= _MAX_SAMPLES else ()

    def _suspect(self, message: ResultFrame | UnreadableFrame) -> list[ControllerMessage]:
        """Wait for the repeat. Noise does not strike alike three times, so that is the device."""
        first = not self._awaits_repeat
        self._fell_behind()
        if len(self._suspects) >= _MAX_SUSPECTS:
            self._suspects.clear()
        self._suspects[message.body] += 1
        if self._suspects[message.body] < _COPIES_TO_BELIEVE:
            text = "A result arrived damaged. The controller should repeat it."
            return (
                [ControllerEvent(event="damaged_frame", message=text, raw=message.raw)]
                if first
                else []
            )
        if isinstance(message, ResultFrame):
            return self._result(message)
        self._identify(None)
        self._caught_up()
        text = "The controller keeps sending a result that cannot be read. Only its frame is kept."
        return [
            ControllerEvent(
                event="gap", message=text, raw=message.raw, details={"unreadable": True}
            )
        ]

    def _scan(self, scan: ScanFrame) -> list[ControllerMessage]:
        self._owes_answer = True
        return [ControllerEvent(event="barcode", message="A barcode was scanned.", raw=scan.raw)]


class _Ledger:
    def __init__(self, bookmark: Bookmark | None) -> None:
        known = bookmark if bookmark and "epoch" in bookmark else {}
        self._serial: str | None = known.get("serial")
        self._epoch: int = known.get("epoch", 0)
        self._counter: int = known.get("counter", 0)
        self._recent: list[list[str]] = list(known.get("recent", ()))

    def key_of_repeat(self, result: ResultFrame) -> str | None:
        """None for a new result. A counter that is back at 1 has restarted, whatever it says."""
        if result.serial == self._serial and result.counter <= 1 and result.counter < self._counter:
            return None
        wanted = _digest(result)
        return next((key for digest, key in self._recent if digest == wanted), None)

    def enter(self, result: ResultFrame, curve: Curve, *, late: bool) -> list[ControllerMessage]:
        """The messages in a new result: itself, after any gap."""
        gap = self._gap_before(result)
        self._serial, self._counter = result.serial, result.counter
        key = f"{result.serial}:{self._epoch}:{result.counter}"
        self._recent = [*self._recent, [_digest(result), key]][-_REMEMBERED:]
        return [*gap, _message_of(result, key, self._bookmark(), curve, late=late)]

    def _gap_before(self, result: ResultFrame) -> list[ControllerMessage]:
        serial, last, now = self._serial, self._counter, result.counter
        if serial is None or (result.serial, now) == (serial, last + 1):
            return []
        self._serial, self._counter = result.serial, now - 1  # for the gap's own bookmark
        if result.serial == serial and now > last:
            return [ControllerEvent.counter_jumped(last, now, self._bookmark())]
        self._epoch += 1
        if result.serial == serial:
            self._recent = []
            return [ControllerEvent.counter_restarted(last, now, self._bookmark())]
        message = (
            f"Controller {result.serial} has replaced {serial}. Any results that followed {last} "
            f"on the old one, or preceded {now} on the new one, are lost."
        )
        details = {"after_source_id": last, "controller_changed": True}
        return [
            ControllerEvent(
                event="gap", message=message, bookmark=self._bookmark(), details=details
            )
        ]

    def _bookmark(self) -> Bookmark:
        return {
            "serial": self._serial,
            "epoch": self._epoch,
            "counter": self._counter,
            "recent": self._recent,
        }


def _digest(result: ResultFrame) -> str:
    """Without the status, the stop state and the batch, which a button press might change."""
    measured = (result.serial, result.counter, result.torque, result.duration_s, result.turns)
    return hashlib.sha256(repr(measured).encode()).hexdigest()[:16]


def _message_of(
    result: ResultFrame, key: str, bookmark: Bookmark | None, curve: Curve, *, late: bool
) -> ControllerResult | ControllerEvent:
    """Only a sign could tell a loosening."""
    made = tightening(result, key, bookmark, curve, late=late)
    return made.as_loosening() if result.torque < 0 or result.turns < 0 else made


def tightening(
    result: ResultFrame, key: str, bookmark: Bookmark | None, curve: Curve, *, late: bool
) -> ControllerResult:
    nm_per_unit, ok = NM_PER_UNIT.get(result.unit), result.status in _GOOD
    turn_deg = float(result.turns * 360)
    return ControllerResult(
        key=key,
        bookmark=bookmark,
        source_id=result.counter,
        ok=ok,
        reasons=() if ok else (_REASONS.get(result.status, "unknown_status"),),
        torque_nm=float(result.torque * nm_per_unit) if nm_per_unit else None,
        angle_deg=turn_deg,
        angle_from_torque=False,
        whole_turn_deg=(max(turn_deg - _STEP_DEG, 0), turn_deg + _STEP_DEG),
        program_number=result.program,
        program_name=result.program_name or None,
        tool_serial=result.tool_serial or None,
        controller_time=result.time,
        fetched_late=late,
        trace=_trace(curve, nm_per_unit) if curve and nm_per_unit else None,
        raw=result.raw,
        details={
            "status": result.status,
            "step": result.step,
            "stop_state": result.stop_state,
            "unit_code": result.unit,
            "duration_s": result.duration_s,
            "turns": float(result.turns),
            "batch_remaining": result.remaining,
            "batch_size": result.batch_size,
            "job": result.job,
            "sequence": result.sequence,
            "device_id": result.device_id,
            "controller_serial": result.serial,
        },
    )


def _trace(curve: Curve, nm_per_unit: Decimal) -> Trace:
    return {
        "time_s": Series(0.001, [live.time_ms for live in curve]),
        "torque_nm": Series(float(nm_per_unit / COUNTS_PER_UNIT), [live.torque for live in curve]),
    }
