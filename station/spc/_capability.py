"""Capability indices, with their 95 % confidence intervals."""

import math
from typing import NamedTuple

from station.spc._series import Limits
from station.spc._statistics import chi_squared_quantile

_TAIL = 0.025
_Z = 1.959964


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
