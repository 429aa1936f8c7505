"""Shewhart charts, and their run rules: patterns that a stable process seldom shows.

X̄ and R are for subgroups, individuals and moving range for single values.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from station.spc._series import Settings, Sigma
from station.spc._statistics import D2, D3, Array, c4

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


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


@dataclass(frozen=True)
class ControlChart:
    """Arrays of one entry a point. Limits differ for a subgroup that lacks values.

    `numbers` counts the subgroups from 1. `signals` lists the numbers at which each rule fires.
    """

    name: str
    numbers: Indices
    points: Array
    centre: Array
    lower: Array
    upper: Array
    signals: dict[str, list[int]]


def sigma_within(values: Array, settings: Settings) -> float | None:
    """The short-term deviation, or None when no two values can be compared."""
    _, sizes, ranges = _ranges(values, settings.subgroup)
    if not len(sizes):
        return None
    if settings.sigma is Sigma.RANGE or not ranges.any():
        return float(np.mean(ranges / D2[sizes]))
    _, sizes, rows = _subgroups(values, settings.subgroup, least=2)
    freedom = int(np.sum(sizes - 1))
    return math.sqrt(np.sum(np.nanvar(rows, axis=1) * sizes) / freedom) / c4(freedom + 1)


def control_charts(values: Array, settings: Settings) -> tuple[ControlChart, ...]:
    """The charts of location and of spread; none if the baseline shows no spread."""
    baseline = values[: settings.baseline]
    if not (sigma := sigma_within(baseline, settings)):
        return ()
    size, centre = settings.subgroup, float(np.nanmean(baseline))
    return _location(values, size, centre, sigma), _spread(values, size, sigma)


def _location(values: Array, size: int, centre: float, sigma: float) -> ControlChart:
    numbers, sizes, rows = _subgroups(values, size, least=1)
    means, errors = np.nanmean(rows, axis=1), sigma / np.sqrt(sizes)
    found = {rule: numbers[flags].tolist() for rule, flags in signals((means - centre) / errors)}
    middle, lower, upper = (centre + sigmas * errors for sigmas in (0, -3, 3))
    name = "xbar" if size > 1 else "individuals"
    return ControlChart(name, numbers, means, middle, lower, upper, found)


def _spread(values: Array, size: int, sigma: float) -> ControlChart:
    """Ranges are skewed, and moving ones share their values, so only the limits apply."""
    numbers, sizes, ranges = _ranges(values, size)
    centre, lower, upper = (np.maximum(D2[sizes] + k * D3[sizes], 0) * sigma for k in (0, -3, 3))
    found = {BEYOND_LIMITS: numbers[(ranges < lower) | (ranges > upper)].tolist()}
    name = "range" if size > 1 else "moving_range"
    return ControlChart(name, numbers, ranges, centre, lower, upper, found)


def _subgroups(values: Array, size: int, *, least: int) -> tuple[Indices, Indices, Array]:
    """Those with at least `least` values: their numbers, their sizes and their rows."""
    rows = np.pad(values, (0, -len(values) % size), constant_values=np.nan).reshape(-1, size)
    sizes = np.isfinite(rows).sum(axis=1)
    kept = np.flatnonzero(sizes >= least)
    return kept + 1, sizes[kept], rows[kept]


def _ranges(values: Array, size: int) -> tuple[Indices, Indices, Array]:
    if size == 1:
        present = np.flatnonzero(np.isfinite(values))
        return present[1:] + 1, np.full_like(present[1:], 2), np.abs(np.diff(values[present]))
    numbers, sizes, rows = _subgroups(values, size, least=2)
    return numbers, sizes, np.nanmax(rows, axis=1) - np.nanmin(rows, axis=1)
