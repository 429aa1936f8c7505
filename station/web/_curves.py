"""The curve of a running tool, and the few points that the screen draws of any curve."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from station.audit import PlottedCurve
from station.control import Action
from station.plots import outline
from station.runtime import Run

Plot = dict[str, Any]

_STRETCHES = 150
_LEAD_IN = 0.4  # of the axis past zero, shown before it
_HEADROOM = 1.1


def live_curve(run: Run) -> PlottedCurve:
    """Until the bolt is snug the tip stays at zero, and the rundown scrolls away to the left."""
    program, step = run.program, run.program.final_step
    samples = np.array(run.counts, float).reshape(-1, len(run.scales)) * run.scales
    _, angle_deg, torque_nm = program.hand * samples.T
    if step.action is Action.LOOSEN:
        return PlottedCurve(-angle_deg, -torque_nm)
    snug_nm = step.snug_torque_nm or program.snug_torque_nm
    zero = _snug_deg(angle_deg, torque_nm, snug_nm)
    gradient = ((step.min_gradient_nm_per_deg or 0) + (step.max_gradient_nm_per_deg or 0)) / 2
    if step.angle_from == "origin" and gradient:
        zero -= snug_nm / gradient  # as expected; the result brings the measured one
    return PlottedCurve(
        angle_deg,
        torque_nm,
        torque_window=(step.min_torque_nm, step.max_torque_nm),
        angle_window=(step.min_angle_deg, step.max_angle_deg),
        zero=zero,
        zero_name=step.angle_from,
    )


def plot_of(curve: PlottedCurve) -> Plot:
    """The axes follow from the window, so that they stand still while the curve grows."""
    x, torque_nm = curve.x - (curve.zero or 0), curve.torque_nm
    if curve.zero is None:
        label = curve.x_label
        x_window: Sequence[float | None] = (None, None)
        left, right, end = x.min(initial=0), _axis_end(x, x_window), len(x)
    else:
        label = f"Angle from {curve.zero_name}, °"
        x_window = curve.angle_window
        right, end = _axis_end(x, x_window), _past_the_furthest_turn(x)
        left = -_LEAD_IN * right
    first = _last_before(x, left)
    drawn = first + outline(torque_nm[first:end], _STRETCHES)
    return {
        "x_label": label,
        "x_range": _short([left, right]),
        "y_range": _short([torque_nm.min(initial=0), _axis_end(torque_nm, curve.torque_window)]),
        "x_window": x_window,
        "y_window": curve.torque_window,
        "x": _short(x[drawn]),
        "y": _short(torque_nm[drawn]),
        "peak": _short([x[torque_nm.argmax()], torque_nm.max()]) if len(x) else None,
    }


def _axis_end(values: np.ndarray, window: Iterable[float | None]) -> float:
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
