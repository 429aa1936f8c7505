"""Shewhart charts: X̄ and R for subgroups, individuals and moving range for single values."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from station.spc._rules import BEYOND_LIMITS, signals
from station.spc._series import Settings, Sigma
from station.spc._statistics import D2, D3, Array, c4

Indices = NDArray[np.intp]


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
