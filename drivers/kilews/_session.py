"""The host's side of the exchange, without I/O: bytes in, news out, and when to acknowledge.

CMD100 names no result: it clears whichever one the controller is repeating, even when it was
meant for a status frame. So none is due while a result is unstored, half received or damaged.
"""

from collections import Counter
from collections.abc import Sequence

from drivers import Bookmark, ControllerEvent, ControllerMessage, Identity
from drivers.kilews import codec
from drivers.kilews._ledger import Ledger
from drivers.kilews._report import news_of
from drivers.kilews.codec import Live, Result, Scan, Status, Unreadable

_MAX_SAMPLES = 40_000  # more than the line carries in the 100 s that the time field can count
_COPIES_TO_BELIEVE = 3
_MAX_SUSPECTS = 16
_MAX_UNSTORED = 256
_DURATION_TOLERANCE_S = 0.15


class Session:
    def __init__(self, bookmark: Bookmark | None) -> None:
        self.identity: Identity | None = None
        self.messages = 0
        self.instruction = 1
        self._framer, self._ledger = codec.Framer(), Ledger(bookmark)
        self._firmware: str | None = None
        self._curve: list[Live] = []
        self._unstored: list[ControllerMessage] = []
        self._suspects: Counter[str] = Counter()
        self._owes_answer = False
        self._awaits_repeat = False  # a result came damaged, or had to be left with the controller
        self._in_step = False  # no result has been missed since the last status or result
        self._was_in_step = False  # until then, a result may be the repeat of one from long ago

    def feed(self, data: bytes) -> list[ControllerMessage]:
        news: list[ControllerMessage] = []
        for message in filter(None, map(codec.decode, self._framer.feed(data))):
            fresh = self._take(message)
            self._unstored += fresh
            self.messages += 1
            news += fresh
        return news

    def stored(self, news: ControllerMessage) -> None:
        self._unstored = [item for item in self._unstored if item is not news]

    def take_turn(self) -> bool:
        """Whether to send CMD100 now. It is then no longer owed."""
        unsafe = self._unstored or self._awaits_repeat or self._framer.amid_result
        if unsafe or not self._owes_answer:
            return False
        self._owes_answer = False
        return True

    def _take(self, message: codec.Message) -> list[ControllerMessage]:
        match message:
            case Live():
                self._add_sample(message)
            case Status():
                self._identify(message.serial, message.firmware)
                self.instruction = message.instruction or self.instruction
                self._caught_up()
            case _ if len(self._unstored) >= _MAX_UNSTORED:
                self._fell_behind()
            case Scan():
                return self._scan(message)
            case Result(doubtful=False):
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
        if serial is not None or (self.identity is None and self.messages):
            self._firmware = firmware or self._firmware
            model = "Kilews KL-TCG" + (f", firmware {self._firmware}" if self._firmware else "")
            self.identity = Identity(model, serial or None, serial == codec.SIMULATOR_SERIAL)

    def _add_sample(self, live: Live) -> None:
        curve = self._curve
        if curve and live.time_ms < curve[-1].time_ms:
            if len(curve) > 1 and live.time_ms > curve[-2].time_ms:
                curve.pop()  # the last time had a bad digit
            else:
                curve.clear()  # another run has begun
        if len(curve) <= _MAX_SAMPLES:
            curve.append(live)

    def _result(self, result: Result) -> list[ControllerMessage]:
        self._identify(result.serial)
        if key := self._ledger.key_of_repeat(result):
            waiting = any(item.key == key for item in self._unstored)
            news: list[ControllerMessage] = (
                [] if waiting else [news_of(result, key, None, (), late=False)]
            )
        else:
            curve = self._take_curve(result)
            news = self._ledger.enter(result, curve, late=not (curve or self._was_in_step))
        self._caught_up()
        return news

    def _take_curve(self, result: Result) -> Sequence[Live]:
        """The repeat of a result that we missed can arrive in the middle of the next run."""
        curve = self._curve
        apart_s = abs(curve[-1].time_ms / 1000 - result.duration_s) if curve else 0.0
        if not self._in_step and apart_s > _DURATION_TOLERANCE_S:
            return ()
        self._curve = []
        return curve if len(curve) <= _MAX_SAMPLES else ()

    def _suspect(self, message: Result | Unreadable) -> list[ControllerMessage]:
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
        if isinstance(message, Result):
            return self._result(message)
        self._identify(None)
        self._caught_up()
        text = "The controller keeps sending a result that cannot be read. Only its frame is kept."
        return [
            ControllerEvent(
                event="gap", message=text, raw=message.raw, details={"unreadable": True}
            )
        ]

    def _scan(self, scan: Scan) -> list[ControllerMessage]:
        self._owes_answer = True
        return [ControllerEvent(event="barcode", message="A barcode was scanned.", raw=scan.raw)]
