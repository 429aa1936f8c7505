"""Tells results apart that share a key, and would otherwise be dropped as resends.

The first result keeps the plain key, which is the one that every log has it under.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple
from uuid import uuid4

from drivers.open_protocol._news import Result

_REMEMBERED = 8


class _Given(NamedTuple):
    plain: str
    key: str
    is_loosening: bool
    traits: list[int | None]  # None where its revision does not say

    def may_be(self, result: Result) -> bool:
        """A copy in a low revision may hide a loosening, so one that shows it is news."""
        if self.plain != result.news.key or (result.is_loosening and not self.is_loosening):
            return False
        pairs = zip(self.traits, _traits(result), strict=True)
        return all(one == other or None in (one, other) for one, other in pairs)


class Keys:
    """The keys of the latest results. Raises TypeError for a `stored` list of another kind."""

    def __init__(self, stored: Iterable[Any] = ()) -> None:
        self._given = deque((_Given(*entry) for entry in stored), maxlen=_REMEMBERED)

    def __bool__(self) -> bool:
        return bool(self._given)

    @property
    def stored(self) -> list[list[Any]]:
        return [list(given) for given in self._given]

    def knows(self, result: Result) -> bool:
        return any(given.may_be(result) for given in self._given)

    def is_taken(self, result: Result) -> bool:
        return any(given.plain == result.news.key for given in self._given)

    def is_latest(self, result: Result) -> bool:
        return bool(self._given) and self._given[-1].may_be(result)

    def give(self, result: Result) -> str:
        """The key that this result had before, or else one of its own."""
        if known := [given for given in self._given if given.may_be(result)]:
            return known[-1].key
        kind = "loosening" if result.is_loosening else "tightening"
        return self._add(result, f" {kind} {_traits(result)}" if self.is_taken(result) else "")

    def give_new(self, result: Result) -> str:
        """For a result that is known to be no resend, however much it looks like one."""
        return self._add(result, f" {uuid4().hex}")

    def _add(self, result: Result, suffix: str) -> str:
        plain = str(result.news.key)
        self._given.append(_Given(plain, plain + suffix, result.is_loosening, _traits(result)))
        return plain + suffix


def _traits(result: Result) -> list[int | None]:
    fields = result.fields
    in_degrees = fields.get("angle_numerator") == fields.get("angle_denominator")
    angle = fields.get("angle") if in_degrees else None
    return [fields["tightening_status"], angle, fields.get("channel_id"), fields.get("result_type")]
