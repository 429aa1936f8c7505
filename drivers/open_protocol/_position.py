"""How far the station has come through a controller's results: the content of a bookmark."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from drivers import Bookmark, ControllerEvent
from drivers.open_protocol._keys import Keys
from drivers.open_protocol._news import Mark, Result

_REMEMBERED = 16


@dataclass(slots=True)
class Position:
    done: int | None = None
    """Every ID up to this one is logged, or logged as lost. None while there has been none."""
    recent: deque[Mark] = field(default_factory=lambda: deque(maxlen=_REMEMBERED))
    keys: Keys = field(default_factory=Keys)
    pushed_unit: int | None = None
    """The code of the torque unit that the latest pushed result stated."""
    assumed_units: dict[str, str] = field(default_factory=dict)
    """The unit that `new` or `fetched` results were read in, while the controller stated none."""

    @classmethod
    def from_bookmark(cls, bookmark: Bookmark | None) -> Self | None:
        """None also for the bookmark of another driver."""
        with suppress(KeyError, TypeError, ValueError):
            if bookmark is not None:
                position = cls(None if bookmark["done"] is None else max(int(bookmark["done"]), 0))
                position.recent.extend(Mark(int(id_), time) for id_, time in bookmark["recent"])
                position.keys = Keys(bookmark.get("keys", ()))
                position.pushed_unit = bookmark.get("pushed_unit")
                position.assumed_units = dict(bookmark.get("assumed_units", ()))
                return position
        return None

    @property
    def bookmark(self) -> Bookmark:
        return {
            "done": self.done,
            "recent": [list(mark) for mark in self.recent],
            "keys": self.keys.stored,
            "pushed_unit": self.pushed_unit,
            "assumed_units": dict(self.assumed_units),
        }

    @property
    def last(self) -> Mark | None:
        return self.recent[-1] if self.recent else None

    def has_passed(self, mark: Mark) -> bool:
        return any(mark.may_be(passed) for passed in self.recent)

    def has_overlooked(self, stored: Result) -> bool:
        """Whether this result is news, although its ID lies behind us."""
        if self.keys.knows(stored):
            return False
        is_baseline = not self.keys and self.has_passed(stored.mark)
        return self.keys.is_taken(stored) or (stored.is_loosening and not is_baseline)

    def ends_with(self, stored: Result) -> bool:
        return bool(self.last and self.last == stored.mark and not self.has_overlooked(stored))

    def pass_result(self, mark: Mark) -> None:
        self.done = mark.id
        self.recent.append(mark)

    def start_again_at(self, first_id: int) -> None:
        self.done = first_id - 1
        self.recent.clear()

    def as_baseline(self) -> ControllerEvent:
        return ControllerEvent(
            event="baseline",
            message=f"Logging starts after the controller's result {self.done}."
            if self.done
            else "Logging starts. The controller has no results so far.",
            bookmark=self.bookmark,
            details={"after_source_id": self.done},
        )
