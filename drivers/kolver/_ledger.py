"""Decides which result blocks are new, and states what was lost between them.

The bookmark holds the latest tightening number, and the key of the result if it is dealt with.
Every piece of news carries the bookmark that is right once that piece alone is stored.
"""

from collections.abc import Sequence

from drivers import Bookmark, ControllerEvent, ControllerMessage, Trace
from drivers.kolver.registers import to_bytes
from drivers.kolver.result import Result, report


class Ledger:
    def __init__(self, bookmark: Bookmark | None) -> None:
        number, key = (bookmark or {}).get("number"), (bookmark or {}).get("key")
        self._number: int | None = number if isinstance(number, int) else None
        self._key: str | None = key if isinstance(key, str) else None
        self._passed_over: str | None = None

    @property
    def has_begun(self) -> bool:
        return self._number is not None

    def is_new(self, result: Result) -> bool:
        return not result.is_blank and result.key != self._key

    def begin(self, held: Result) -> ControllerEvent:
        """Mark where this log starts: just before the result that the controller holds."""
        message = f"Logging begins. The controller has counted {held.number} results so far."
        bookmark = self._move_to(max(held.number - 1, 0))
        details = {"source_id": held.number}
        return ControllerEvent(
            event="first_contact", message=message, bookmark=bookmark, details=details
        )

    def pass_over(self, words: Sequence[int]) -> ControllerEvent:
        """Leave out a result that another program had collected before this log began."""
        held = Result.from_words(words)
        self._passed_over = held.key
        return ControllerEvent(
            event="earlier_result",
            message=f"Result {held.number} was collected by another program before logging began.",
            bookmark=self._move_to(held.number, held.key),
            raw=to_bytes(words),
            details={"source_id": held.number},
        )

    def reconsider(self, flagged: Result) -> None:
        """A result that was passed over is new after all, if its flag rises later."""
        if flagged.key == self._passed_over:
            self._key = None

    def enter(
        self, words: Sequence[int], trace: Trace | None, *, late: bool
    ) -> list[ControllerMessage]:
        """The news in a block, if any. A blank one is news when it shows a reboot."""
        result = Result.from_words(words)
        if result.is_blank:
            return self._gap_before(1) if self._number else []
        if not self.is_new(result):
            return []
        counts = result.number and result.key != self._passed_over
        gap = self._gap_before(result.number) if counts else []
        self._passed_over = None
        bookmark = self._move_to(result.number, result.key)
        made = report(words, trace, bookmark, fetched_late=late)
        return [*gap, made.as_loosening() if result.is_loosening else made]

    def _gap_before(self, number: int) -> list[ControllerMessage]:
        last = self._number
        if last is None or number == last + 1:
            return []
        gap = ControllerEvent.counter_jumped if number > last else ControllerEvent.counter_restarted
        return [gap(last, number, self._move_to(number - 1))]

    def _move_to(self, number: int, key: str | None = None) -> Bookmark:
        self._number, self._key = number, key
        return {"number": number, "key": key}
