"""One series, studied: indices, charts, histogram, and the reasons to distrust them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from station.spc._charts import BEYOND_LIMITS, ControlChart, control_charts, sigma_within
from station.spc._series import Limits, Settings, ValueSeries
from station.spc._statistics import Array, chi_squared_quantile, looks_normal

_TAIL = 0.025
_Z = 1.959964
_FEWEST_VALUES = 10
_ADVISED_VALUES = 50
_FEWEST_DISTINCT = 5
_MAX_BINS = 50
_CHANCE_BEYOND_LIMITS = 0.0027
_MOVING_RANGE_FREEDOM = 0.62  # neighbouring ranges share a value, so each tells less than one
_LEAST_SIGMA = 1e-13  # of the values' size; less is the arithmetic's own rounding
_LEAST_SIZE = 1e-50  # so that no index overflows


class Index(NamedTuple):
    value: float
    interval: tuple[float, float] | None = None


class Estimate(NamedTuple):
    """A mean and a deviation from `size` values, the deviation with its degrees of freedom."""

    mean: float
    sigma: float
    size: int
    freedom: float


def indices(prefix: str, estimate: Estimate, limits: Limits) -> dict[str, Index]:
    """For the prefix cp: cp, cpk, cpl and cpu, as far as the limits allow."""
    mean, sigma, size, freedom = estimate
    found = {}
    if limits.lsl is not None:
        found[f"{prefix}l"] = Index((mean - limits.lsl) / (3 * sigma))
    if limits.usl is not None:
        found[f"{prefix}u"] = Index((limits.usl - mean) / (3 * sigma))
    if found:
        worse = min(index.value for index in found.values())
        # Bissell's approximation, in a form that holds for an index of zero or less as well.
        margin = _Z * math.hypot(1 / math.sqrt(9 * size), worse / math.sqrt(2 * freedom))
        found[f"{prefix}k"] = Index(worse, (worse - margin, worse + margin))
    if limits.lsl is not None and limits.usl is not None:
        width = (limits.usl - limits.lsl) / (6 * sigma)
        low, high = (chi_squared_quantile(p, freedom) / freedom for p in (_TAIL, 1 - _TAIL))
        found[prefix] = Index(width, (width * math.sqrt(low), width * math.sqrt(high)))
    return found


def taguchi_index(estimate: Estimate, limits: Limits) -> dict[str, Index]:
    """Cpm counts the distance from the target, by default mid-tolerance, as spread."""
    if limits.lsl is None or limits.usl is None:
        return {}
    target = (limits.lsl + limits.usl) / 2 if limits.target is None else limits.target
    spread = math.hypot(estimate.sigma, estimate.mean - target)
    return {"cpm": Index((limits.usl - limits.lsl) / (6 * spread))}


@dataclass(frozen=True)
class Study:
    """`indices` holds only those that can be had. `histogram` is its counts and their edges."""

    series: ValueSeries
    settings: Settings
    count: int
    mean: float | None
    sigma_within: float | None
    sigma_overall: float | None
    out_of_tolerance: int
    indices: dict[str, Index]
    charts: tuple[ControlChart, ...]
    histogram: tuple[list[int], list[float]]
    warnings: list[str]


def study(series: ValueSeries, settings: Settings) -> Study:
    """Never raises for the values: what cannot be had is absent, and a warning says why."""
    with_gaps = np.array(series.values, float)
    values, limits = with_gaps[np.isfinite(with_gaps)], series.limits
    overall = _above_rounding(float(values.std(ddof=1)), values) if len(values) > 1 else None
    within = _above_rounding(sigma_within(with_gaps, settings), values)
    charts = control_charts(with_gaps, settings) if within else ()
    lsl = -math.inf if limits.lsl is None else limits.lsl
    usl = math.inf if limits.usl is None else limits.usl
    return Study(
        series=series,
        settings=settings,
        count=len(values),
        mean=float(values.mean()) if len(values) else None,
        sigma_within=within,
        sigma_overall=overall,
        out_of_tolerance=int(np.sum((values < lsl) | (values > usl))),
        indices=_indices(values, within, overall, series, settings),
        charts=charts,
        histogram=_histogram(values, has_spread=bool(overall)),
        warnings=[*series.warnings, *_doubts(values, overall, charts, series, settings)],
    )


def _above_rounding(sigma: float | None, values: Array) -> float | None:
    if not sigma:
        return sigma
    size = max(float(np.abs(values).max()), _LEAST_SIZE)
    return sigma if sigma > _LEAST_SIGMA * size else 0.0


def _indices(
    values: Array,
    within: float | None,
    overall: float | None,
    series: ValueSeries,
    settings: Settings,
) -> dict[str, Index]:
    if len(values) < _FEWEST_VALUES or not overall:
        return {}
    estimate = Estimate(float(values.mean()), overall, len(values), len(values) - 1)
    found = indices("pp", estimate, series.limits)
    if settings.tool_study:
        found |= indices("cm", estimate, series.limits)
    if within:
        share = _MOVING_RANGE_FREEDOM if settings.subgroup == 1 else 1
        estimate = estimate._replace(sigma=within, freedom=share * estimate.freedom)
        found |= indices("cp", estimate, series.limits) | taguchi_index(estimate, series.limits)
    return found


def _histogram(values: Array, *, has_spread: bool) -> tuple[list[int], list[float]]:
    """Bins are a whole number of the gauge's steps wide, or rounding would draw a comb."""
    if not has_spread:
        return [], []
    low, extent = values.min(), np.ptp(values)
    width = extent / min(math.ceil(math.sqrt(len(values))), _MAX_BINS)
    step = max(np.diff(np.unique(values)).min(), width / 1000)
    width = step * math.ceil(width / step)
    edges = low - step / 2 + width * np.arange(math.ceil((extent + step) / width - 1e-6) + 1)
    bins = np.clip((values - edges[0]) // width, 0, len(edges) - 2).astype(int)
    return np.bincount(bins, minlength=len(edges) - 1).tolist(), edges.tolist()


def _doubts(
    values: Array,
    overall: float | None,
    charts: tuple[ControlChart, ...],
    series: ValueSeries,
    settings: Settings,
) -> Iterator[str]:
    count = len(values)
    if count < _ADVISED_VALUES:
        outcome = "no indices" if count < _FEWEST_VALUES else "only rough indices"
        yield f"Too few values: {count} give {outcome}. Take {_ADVISED_VALUES} or more."
    if series.limits.is_open:
        yield "There are no specification limits, so no indices. Give --lsl, --usl or both."
    if overall == 0:
        yield "All values are equal, so there are no indices. Is the gauge fine enough?"
    if not overall:
        return
    if not charts:
        yield "The values that set the control limits show no short-term spread, so no charts."
    if (settings.baseline or 0) > len(series.values):
        yield f"The baseline of {settings.baseline:,} values is not complete yet."
    if count >= _FEWEST_VALUES:
        yield from _doubt_the_model(values, charts)


def _doubt_the_model(values: Array, charts: tuple[ControlChart, ...]) -> Iterator[str]:
    if charts:
        beyond, points = len(charts[0].signals[BEYOND_LIMITS]), len(charts[0].points)
        expected = _CHANCE_BEYOND_LIMITS * points
        if beyond > expected + 3 * math.sqrt(expected):
            yield (
                f"The process is not stable: {beyond:,} of {points:,} points are beyond the "
                "control limits. The indices describe the past and predict nothing."
            )
    if (distinct := len(np.unique(values))) < _FEWEST_DISTINCT:
        yield f"Only {distinct} different values occur. The gauge is too coarse for this spread."
    elif not looks_normal(values):
        yield "The values are not normally distributed, so the indices may misstate the rejects."
