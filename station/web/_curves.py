"""A curve with its window, live or logged, and the few points that the screen draws of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from station.audit import Tightening
from station.control import Action
from station.runtime import Run

Plot = dict[str, Any]
Limits = tuple[float | None, float | None]

_ABSCISSAS = {"angle_deg": "Angle, °", "time_s": "Time, s"}
_NO_LIMITS: Limits = (None, None)
_STRETCHES = 150
_LEAD_IN = 0.4  # of the axis past zero, shown before it
_HEADROOM = 1.1


@dataclass(frozen=True)
class Trace:
    """Positive when tightening. The angle window counts from `zero`, where that is known."""

    x: np.ndarray
    torque_nm: np.ndarray
    x_label: str = _ABSCISSAS["angle_deg"]
    torque_window: Limits = _NO_LIMITS
    angle_window: Limits = _NO_LIMITS
    zero: float | None = None
    zero_name: str = "snug"

    @property
    def is_over_angle(self) -> bool:
        return self.x_label == _ABSCISSAS["angle_deg"]


def logged_trace(tightening: Tightening) -> Trace | None:
    signature = tightening.signature
    if not signature or (torque_nm := signature.values("torque_nm")) is None:
        return None
    hand = -1 if tightening.definition.get("left_hand") else 1
    torque, window = hand * np.array(torque_nm), (tightening.torque.low, tightening.torque.high)
    if (angle_deg := signature.values("angle_deg")) is None:
        time_s = signature.values("time_s")
        label = _ABSCISSAS["time_s"] if time_s else "Sample"
        return Trace(np.array(time_s or range(len(signature))), torque, label, window)
    return Trace(
        hand * np.array(angle_deg),
        torque,
        torque_window=window,
        angle_window=(tightening.angle.low, tightening.angle.high),
        zero=tightening.angle_zero_deg,
        zero_name="origin" if tightening.counts_from_origin else "snug",
    )


def live_trace(run: Run) -> Trace:
    """Until the bolt is snug the tip stays at zero, and the rundown scrolls away to the left."""
    program, step = run.program, run.program.final_step
    samples = np.array(run.counts, float).reshape(-1, len(run.scales)) * run.scales
    _, angle_deg, torque_nm = program.hand * samples.T
    if step.action is Action.LOOSEN:
        return Trace(-angle_deg, -torque_nm)
    snug_nm = step.snug_torque_nm or program.snug_torque_nm
    zero = _snug_deg(angle_deg, torque_nm, snug_nm)
    gradient = ((step.min_gradient_nm_per_deg or 0) + (step.max_gradient_nm_per_deg or 0)) / 2
    if step.angle_from == "origin" and gradient:
        zero -= snug_nm / gradient  # as expected; the result brings the measured one
    return Trace(
        angle_deg,
        torque_nm,
        torque_window=(step.min_torque_nm, step.max_torque_nm),
        angle_window=(step.min_angle_deg, step.max_angle_deg),
        zero=zero,
        zero_name=step.angle_from,
    )


def plot_of(trace: Trace) -> Plot:
    """The axes follow from the window, so that they stand still while the curve grows."""
    x, torque_nm = trace.x - (trace.zero or 0), trace.torque_nm
    if trace.zero is None:
        label, x_window = trace.x_label, _NO_LIMITS
        left, right, end = x.min(initial=0), _axis_end(x, x_window), len(x)
    else:
        label, x_window = f"Angle from {trace.zero_name}, °", trace.angle_window
        right, end = _axis_end(x, x_window), _past_the_furthest_turn(x)
        left = -_LEAD_IN * right
    first = _last_before(x, left)
    drawn = first + outline(torque_nm[first:end], _STRETCHES)
    return {
        "x_label": label,
        "x_range": _short([left, right]),
        "y_range": _short([torque_nm.min(initial=0), _axis_end(torque_nm, trace.torque_window)]),
        "x_window": x_window,
        "y_window": trace.torque_window,
        "x": _short(x[drawn]),
        "y": _short(torque_nm[drawn]),
        "peak": _short([x[torque_nm.argmax()], torque_nm.max()]) if len(x) else None,
    }


def outline(values: np.ndarray, stretches: int) -> np.ndarray:
    """The indices of the ends and of each stretch's extremes, so that no spike is lost."""
    if (count := len(values)) <= 2 * stretches:
        return np.arange(count)
    length = math.ceil(count / stretches)
    rows = np.pad(values, (0, -count % length), "edge").reshape(-1, length)
    starts = length * np.arange(len(rows))
    return np.unique([0, count - 1, *starts + rows.argmin(1), *starts + rows.argmax(1)])


def _axis_end(values: np.ndarray, window: Limits) -> float:
    return float(_HEADROOM * max([values.max(initial=0), *filter(None, window)])) or 1.0


def _last_before(x: np.ndarray, left: float) -> int:
    """The index from which a line enters the plot."""
    return max(0, int(np.argmax(x >= left)) - 1) if len(x) else 0


def _past_the_furthest_turn(angle_deg: np.ndarray) -> int:
    """The index from which the tool only lets go."""
    return len(angle_deg) - int(angle_deg[::-1].argmax()) if len(angle_deg) else 0


def _snug_deg(angle_deg: np.ndarray, torque_nm: np.ndarray, snug_nm: float) -> float:
    if torque_nm.max(initial=0) < snug_nm:
        return float(angle_deg[-1]) if len(angle_deg) else 0.0
    below = np.flatnonzero(torque_nm[: torque_nm.argmax()] < snug_nm)
    return float(angle_deg[below[-1] if len(below) else 0])


def _short(values: Iterable[float]) -> list[float]:
    """Five digits are enough for a screen, and keep its messages small."""
    return [float(f"{value:.5g}") for value in values]
