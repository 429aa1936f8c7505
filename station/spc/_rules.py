"""Run rules: patterns that a stable process seldom shows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.spc._statistics import Array

Flags = NDArray[np.bool_]


class Zone(NamedTuple):
    """`needed` of the last `window` points lie more than `sigmas` to one side."""

    needed: int
    window: int
    sigmas: float


BEYOND_LIMITS = "beyond_limits"
# The four Western Electric rules.
_ZONES = {
    BEYOND_LIMITS: Zone(1, 1, 3),
    "two_of_three": Zone(2, 3, 2),
    "four_of_five": Zone(4, 5, 1),
    "one_side": Zone(8, 8, 0),
}
_TREND_POINTS = 6

RULES = {
    BEYOND_LIMITS: "beyond the control limits",
    "two_of_three": "2 of 3 beyond 2σ on one side",
    "four_of_five": "4 of 5 beyond 1σ on one side",
    "one_side": "8 in a row on one side",
    "trend": "6 in a row rising or falling",
}


def signals(offsets: Array) -> Iterator[tuple[str, Flags]]:
    """For each rule, the points that complete its pattern. Offsets are in standard errors."""
    # The mean of equal values may miss them by a rounding, and that is no side.
    offsets = offsets.round(9)
    for rule, (count, window, sigmas) in _ZONES.items():
        above, below = (_completes(side * offsets > sigmas, count, window) for side in (1, -1))
        yield rule, above | below
    steps = np.diff(offsets, prepend=offsets[:1])
    count = _TREND_POINTS - 1
    yield "trend", _completes(steps > 0, count, count) | _completes(steps < 0, count, count)


def _completes(hits: Flags, count: int, window: int) -> Flags:
    flags: Flags = hits & (np.convolve(hits, np.ones(window))[: len(hits)] >= count)
    return flags
