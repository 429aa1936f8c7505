"""Gives each result its key, and states what the counter says was lost.

A key is the controller's serial number, an epoch and the counter. The epoch rises whenever the
counter cannot be trusted to be unique any more. The bookmark holds all three, and the keys of the
latest results by a digest of their content, which is how a repeat is told from a restart.
"""

import hashlib
from collections.abc import Sequence

from drivers import Bookmark, ControllerEvent, ControllerMessage
from drivers.kilews._report import news_of
from drivers.kilews.codec import Live, Result

_REMEMBERED = 4


class Ledger:
    def __init__(self, bookmark: Bookmark | None) -> None:
        known = bookmark if bookmark and "epoch" in bookmark else {}
        self._serial: str | None = known.get("serial")
        self._epoch: int = known.get("epoch", 0)
        self._counter: int = known.get("counter", 0)
        self._recent: list[list[str]] = list(known.get("recent", ()))

    def key_of_repeat(self, result: Result) -> str | None:
        """None for a new result. A counter that is back at 1 has restarted, whatever it says."""
        if result.serial == self._serial and result.counter <= 1 and result.counter < self._counter:
            return None
        wanted = _digest(result)
        return next((key for digest, key in self._recent if digest == wanted), None)

    def enter(
        self, result: Result, curve: Sequence[Live], *, late: bool
    ) -> list[ControllerMessage]:
        """The news in a new result: itself, after any gap."""
        gap = self._gap_before(result)
        self._serial, self._counter = result.serial, result.counter
        key = f"{result.serial}:{self._epoch}:{result.counter}"
        self._recent = [*self._recent, [_digest(result), key]][-_REMEMBERED:]
        return [*gap, news_of(result, key, self._bookmark(), curve, late=late)]

    def _gap_before(self, result: Result) -> list[ControllerMessage]:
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


def _digest(result: Result) -> str:
    """Without the status, the stop state and the batch, which a button press might change."""
    measured = (result.serial, result.counter, result.torque, result.duration_s, result.turns)
    return hashlib.sha256(repr(measured).encode()).hexdigest()[:16]
