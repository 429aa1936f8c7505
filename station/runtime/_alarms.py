"""What is wrong now, and how that gets into the log.

The log can never be pruned, so a state that flickers for days must not flood it.
"""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from station.log import Event, EventName
from station.runtime._changes import Changes
from station.runtime._journal import Journal

BURST = 20


@dataclass
class _Allowance:
    left: int = BURST
    held: Event | None = None  # the newest event that came when none was left
    left_out: int = 0  # those that it has displaced


class EventRateLimiter:
    """Past a burst, a key logs its newest event once a period, with the count of those left out."""

    def __init__(self, post: Callable[[Event], None], period_s: float) -> None:
        self._post, self._period_s = post, period_s
        self._allowances: dict[str, _Allowance] = {}

    def post(self, key: str, event: Event) -> None:
        if key not in self._allowances:
            self._allowances[key] = _Allowance()
            self._refill_later(key)
        allowance = self._allowances[key]
        if allowance.left:
            allowance.left -= 1
            self._post(event)
            return
        if allowance.held:
            allowance.left_out += 1
        allowance.held = event

    def flush(self) -> None:
        for allowance in self._allowances.values():
            self._release(allowance)

    def _refill_later(self, key: str) -> None:
        asyncio.get_running_loop().call_later(self._period_s, self._refill, key)

    def _refill(self, key: str) -> None:
        allowance = self._allowances[key]
        if allowance.held:
            self._release(allowance)
        else:
            allowance.left += 1
        if allowance.left < BURST:
            self._refill_later(key)
        else:
            del self._allowances[key]

    def _release(self, allowance: _Allowance) -> None:
        if event := allowance.held:
            counted = {"left_out": allowance.left_out} if allowance.left_out else {}
            self._post(replace(event, details={**(event.details or {}), **counted} or None))
            allowance.held, allowance.left_out = None, 0


class Alarms(Mapping[str, str]):
    """A message for each stable key."""

    def __init__(
        self,
        journal: Journal,
        changes: Changes,
        limiter: EventRateLimiter,
        event: Callable[..., Event],
    ) -> None:
        self._journal = journal
        self._changes = changes
        self._limiter = limiter
        self._event = event
        self._raised: dict[str, str] = {}

    def __getitem__(self, key: str) -> str:
        return self._all()[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())

    def set(
        self, key: str, message: str | None, tool: str | None = None, *, limited: bool = True
    ) -> None:
        """Raise an alarm, or with None clear it. Only a change is logged."""
        if message == self._raised.get(key):
            return
        if message is None:
            cleared = self._raised.pop(key)
            event = self._event(EventName.ALARM_CLEARED, f"Cleared: {cleared}", tool=tool, key=key)
        else:
            self._raised[key] = message
            event = self._event(EventName.ALARM, message, tool=tool, key=key)
        if limited:
            self._limiter.post(f"alarm:{key}", event)
        else:
            self._journal.post(event)
        self._changes.notify()

    def _all(self) -> dict[str, str]:
        unwritable = {"log": self._journal.problem} if self._journal.problem else {}
        return unwritable | self._raised
