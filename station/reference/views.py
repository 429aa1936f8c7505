"""The ways of looking at a curve: two profiles of its shape, and four single figures.

A stored reference holds numbers measured this way. Changing a view needs a new format version.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from station.reference.trace import Array, Trace

ProfileName = Literal["start", "end"]
FigureName = Literal["peak", "length", "running", "fall"]

# Shares of the span. The start ends before most curves seat, which happens at varying places.
# The end's stretches shrink towards the stop, so that a hard joint's few degrees count as well.
EDGES: dict[ProfileName, Array] = {
    "start": np.linspace(0, 0.75, 25),
    "end": -(np.linspace(1, 0, 33) ** 3),
}
_RUNNING_STRETCHES = 32
_MOST_OF_FALL = 0.75


class FigureValue(NamedTuple):
    """A value, and the part of the curve that it comes from."""

    value: float
    start: float
    end: float


def edges(name: ProfileName, trace: Trace, span: float) -> Array:
    return EDGES[name] * span + (trace.length if name == "end" else 0)


def profile(name: ProfileName, trace: Trace, span: float) -> Array:
    return trace.means(edges(name, trace, span))


def squared_distances(profiles: Array, others: Array, spreads: Array) -> Array:
    """From each profile to each other one, with every stretch counted in its usual spread."""
    weights = np.broadcast_to(spreads**-2.0, profiles.shape)
    own = (weights * profiles**2).sum(axis=1, keepdims=True)
    sums = own + weights @ (others**2).T - 2 * (weights * profiles) @ others.T
    distances: Array = np.maximum(sums, 0) / profiles.shape[1]
    return distances


def neighbour_count(curves: int) -> int:
    return max(1, int(math.sqrt(curves) / 2))


def _peak(trace: Trace) -> FigureValue:
    at = float(trace.position[trace.torque_nm.argmax()])
    return FigureValue(float(trace.torque_nm.max()), at, at)


def _length(trace: Trace) -> FigureValue:
    return FigureValue(trace.length, trace.length, trace.length)


def _running(trace: Trace) -> FigureValue:
    """The median over the second half, where the thread is engaged; the final rise is brief."""
    means = trace.means(np.linspace(trace.length / 2, trace.length, _RUNNING_STRETCHES + 1))
    return FigureValue(float(np.median(means)), trace.length / 2, trace.length)


def _fall(trace: Trace) -> FigureValue:
    """The largest loss of torque on the way to the peak: a slip, a jerk, a spike's far side."""
    rising = trace.torque_nm[: trace.torque_nm.argmax() + 1]
    bottom = int((np.maximum.accumulate(rising) - rising).argmax())
    top = int(rising[: bottom + 1].argmax())
    fall = float(rising[top] - rising[bottom])
    # The lowest sample may lie anywhere in the noise that follows.
    nearly_down = top + int(np.argmax(rising[top] - rising[top:] >= _MOST_OF_FALL * fall))
    return FigureValue(fall, *trace.position[[top, nearly_down]].tolist())


FIGURES: dict[FigureName, Callable[[Trace], FigureValue]] = {
    "peak": _peak,
    "length": _length,
    "running": _running,
    "fall": _fall,
}
