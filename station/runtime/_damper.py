"""Keeps a state that flickers for days from flooding the log, which can never be pruned."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace

from station.log import Event

BURST = 20


@dataclass
class _Allowance:
    left: int = BURST
    held: Event | None = None  # the newest event that came when none was left
    left_out: int = 0  # those that it has displaced


class Damper:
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
