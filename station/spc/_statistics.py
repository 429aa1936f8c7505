"""The constants and distributions that the charts and indices rest on."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MAX_SUBGROUP = 25

# The mean and the deviation of the range of n normal values, by n. Three decimals, as in the
# printed tables, so that a result can be checked against a handbook or another program.
# fmt: off
D2 = np.array([
    math.nan, math.nan, 1.128, 1.693, 2.059, 2.326, 2.534, 2.704, 2.847, 2.970, 3.078, 3.173, 3.258,
    3.336, 3.407, 3.472, 3.532, 3.588, 3.640, 3.689, 3.735, 3.778, 3.819, 3.858, 3.895, 3.931,
])
D3 = np.array([
    math.nan, math.nan, 0.853, 0.888, 0.880, 0.864, 0.848, 0.833, 0.820, 0.808, 0.797, 0.787, 0.778,
    0.771, 0.763, 0.756, 0.750, 0.744, 0.739, 0.733, 0.729, 0.724, 0.720, 0.716, 0.712, 0.708,
])
# fmt: on

_BISECTIONS = 50
_NORMALITY_1_PERCENT = 1.035  # of the Anderson-Darling statistic, with both parameters estimated
_NORMALITY_SAMPLE = 500  # with more values the test finds departures too small to matter


def c4(count: int) -> float:
    """The expected standard deviation of `count` normal values, over the true one."""
    return math.sqrt(2 / (count - 1)) * math.exp(
        math.lgamma(count / 2) - math.lgamma(count / 2 - 0.5)
    )


def chi_squared_quantile(probability: float, freedom: float) -> float:
    low, high = 0.0, freedom + 10 * math.sqrt(2 * freedom) + 10
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = _lower_gamma(freedom / 2, middle / 2) < probability
        low, high = (middle, high) if is_below else (low, middle)
    return low


def _lower_gamma(shape: float, x: float) -> float:
    """The regularised lower incomplete gamma function, by its series."""
    term = total = 1.0
    divisor = shape
    while term > 1e-15 * total:
        divisor += 1
        term *= x / divisor
        total += term
    return total * math.exp(shape * math.log(x) - x - math.lgamma(shape + 1))


def looks_normal(values: Array) -> bool:
    """Anderson-Darling at 1 %. Ties are spread over the resolution, so rounding is no evidence."""
    step = np.diff(np.unique(values)).min()
    ordered = np.sort(values)[:: math.ceil(len(values) / _NORMALITY_SAMPLE)]
    _, first, group, ties = np.unique(
        ordered, return_index=True, return_inverse=True, return_counts=True
    )
    count, rank = len(ordered), np.arange(len(ordered))
    ordered = ordered + step * ((rank - first[group] + 0.5) / ties[group] - 0.5)
    if not (deviation := float(ordered.std(ddof=1))):
        return False
    normal = NormalDist(float(ordered.mean()), deviation)
    below = np.clip([normal.cdf(value) for value in ordered], 1e-12, 1 - 1e-12)
    statistic = -count - np.mean((2 * rank + 1) * np.log(below * (1 - below[::-1])))
    return bool(statistic * (1 + 0.75 / count + 2.25 / count**2) < _NORMALITY_1_PERCENT)
