"""A logged curve with its window, and its geometry for SVG, which prints as it shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from station.audit._tightening import LoggedTightening
from station.plots import outline

Limits = tuple[float | None, float | None]

_ANGLE = "Angle, °"
_X_PIXELS, _Y_PIXELS = (48, 384), (148, 8)  # within the viewBox of curve.svg
_STRETCHES = 200
_LEAD_IN = 0.25  # of the turn past snug, shown before snug
_ZOOM_GAIN = 0.8  # a rise that takes more of the axis than this needs no figure of its own


@dataclass(frozen=True)
class PlottedCurve:
    """Positive when tightening. The angle window counts from `zero`, where that is known."""

    x: np.ndarray
    torque_nm: np.ndarray
    x_label: str = _ANGLE
    torque_window: Limits = (None, None)
    angle_window: Limits = (None, None)
    zero: float | None = None
    zero_name: str = "snug"

    @property
    def is_over_angle(self) -> bool:
        return self.x_label == _ANGLE


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    pixels: tuple[int, int]

    def pixel(self, value: float) -> float:
        start, end = self.pixels
        share = min(1, max(0, (value - self.low) / (self.high - self.low)))
        return round(start + (end - start) * share, 1)

    def ticks(self) -> Iterator[tuple[float, str]]:
        span = self.high - self.low
        decade = 10.0 ** math.floor(math.log10(span / 5))
        step = next(n * decade for n in (1, 2, 5, 10) if span / (n * decade) <= 6)
        for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1):
            yield self.pixel(count * step), f"{count * step:.7g}"


@dataclass(frozen=True)
class Figure:
    """In the units of its axes. The window's sides are infinite where there is no limit."""

    x_label: str
    x: np.ndarray
    torque_nm: np.ndarray
    torque_window: tuple[float, float] = (-math.inf, math.inf)
    angle_window: tuple[float, float] = (-math.inf, math.inf)

    def axes(self) -> tuple[Axis, Axis]:
        xs = [self.x.min(), self.x.max(), *self.angle_window]
        ys = [0, self.torque_nm.min(), self.torque_nm.max(), *self.torque_window]
        return _axis(self.x_label, xs, _X_PIXELS), _axis("Torque, N·m", ys, _Y_PIXELS)

    @property
    def has_window(self) -> bool:
        return any(map(math.isfinite, (*self.torque_window, *self.angle_window)))

    def points(self) -> str:
        x, y = self.axes()
        return " ".join(
            f"{x.pixel(self.x[index]):g},{y.pixel(self.torque_nm[index]):g}"
            for index in self.outline()
        )

    def outline(self) -> np.ndarray:
        """By both axes, so that thinning loses no spike and no reversal."""
        return np.union1d(outline(self.x, _STRETCHES), outline(self.torque_nm, _STRETCHES))


def logged_curve(tightening: LoggedTightening) -> PlottedCurve | None:
    """None without torque."""
    signature = tightening.signature
    if not signature or (torque_nm := signature.values("torque_nm")) is None:
        return None
    # Limits and measurements are positive when tightening, whichever way the tool turned.
    hand = -1 if tightening.definition.get("left_hand") else 1
    torque = hand * np.array(torque_nm)
    window = (tightening.torque.low, tightening.torque.high)
    if (angle_deg := signature.values("angle_deg")) is None:
        time_s = signature.values("time_s")
        x = np.array(time_s or range(1, len(signature) + 1), dtype=float)
        return PlottedCurve(x, torque, "Time, s" if time_s else "Sample", window)
    found = tightening.measurements
    from_origin = tightening.settings.get("angle_from") == "origin"
    return PlottedCurve(
        hand * np.array(angle_deg),
        torque,
        torque_window=window,
        angle_window=(tightening.angle.low, tightening.angle.high),
        zero=found.get("elastic_origin_deg") if from_origin else found.get("snug_angle_deg"),
        zero_name="origin" if from_origin else "snug",
    )


def figures(tightening: LoggedTightening) -> list[Figure]:
    """The whole curve, and the rise from snug where that is known. Empty without torque."""
    if (curve := logged_curve(tightening)) is None:
        return []
    hand = " (left-hand)" if curve.is_over_angle and tightening.definition.get("left_hand") else ""
    window = _open_ended(*curve.torque_window)
    whole = Figure(curve.x_label + hand, curve.x, curve.torque_nm, window)
    if curve.zero is None or (turn := curve.x.max() - curve.zero) <= 0:
        return [whole]
    first = int(np.argmax(curve.x >= curve.zero - _LEAD_IN * turn))
    label = f"Angle from {'the elastic origin' if curve.zero_name == 'origin' else 'snug'}, °"
    x = curve.x[first:] - curve.zero
    rise = Figure(label, x, curve.torque_nm[first:], window, _open_ended(*curve.angle_window))
    return [rise] if np.ptp(rise.x) > _ZOOM_GAIN * np.ptp(whole.x) else [whole, rise]


def _open_ended(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _axis(label: str, values: list[float], pixels: tuple[int, int]) -> Axis:
    finite = [float(value) for value in values if math.isfinite(value)]
    low, high = min(finite), max(finite)
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) or 1
    return Axis(label, low - margin, high + margin, pixels)
