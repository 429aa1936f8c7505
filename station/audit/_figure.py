"""A tightening's curve as SVG, which needs no script and prints as it shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from station.audit._tightening import Tightening
from station.log import Signature

_X_PIXELS, _Y_PIXELS = (48, 384), (148, 8)  # within the viewBox of curve.svg
_STRETCHES = 200
_LEAD_IN = 0.25  # of the turn past snug, shown before snug
_ZOOM_GAIN = 0.8  # a rise that takes more of the axis than this needs no figure of its own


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

    def outline(self) -> list[int]:
        """Each stretch's ends and extremes, so that thinning loses no spike and no reversal."""
        count = len(self.x)
        kept = {0, count - 1}
        for stretch in np.array_split(np.arange(count), min(count, _STRETCHES)):
            for values in (self.x[stretch], self.torque_nm[stretch]):
                kept |= {stretch[values.argmin()], stretch[values.argmax()]}
        return sorted(kept)


def figures(tightening: Tightening) -> list[Figure]:
    """The whole curve, and the rise from snug where that is known. Empty without torque."""
    signature = tightening.signature
    if not signature or (torque_nm := signature.values("torque_nm")) is None:
        return []
    # Limits and measurements are positive when tightening, whichever way the tool turned.
    hand = -1 if tightening.definition.get("left_hand") else 1
    label, x = _abscissa(signature, hand)
    torque_window = _open_ended(tightening.torque.low, tightening.torque.high)
    whole = Figure(label, x, hand * np.array(torque_nm), torque_window)
    rise = _rise(whole, tightening) if "angle_deg" in signature.channels else None
    if rise is None:
        return [whole]
    return [rise] if np.ptp(rise.x) > _ZOOM_GAIN * np.ptp(whole.x) else [whole, rise]


def _abscissa(signature: Signature, hand: int) -> tuple[str, np.ndarray]:
    if angle_deg := signature.values("angle_deg"):
        label = "Angle, °" if hand > 0 else "Angle, ° (left-hand)"
        return label, hand * np.array(angle_deg, dtype=float)
    if time_s := signature.values("time_s"):
        return "Time, s", np.array(time_s, dtype=float)
    return "Sample", np.arange(1.0, len(signature) + 1)


def _rise(whole: Figure, tightening: Tightening) -> Figure | None:
    zero = tightening.angle_zero_deg
    if zero is None or (turn := whole.x.max() - zero) <= 0:
        return None
    start = "the elastic origin" if tightening.counts_from_origin else "snug"
    first = int(np.argmax(whole.x >= zero - _LEAD_IN * turn))
    return replace(
        whole,
        x_label=f"Angle from {start}, °",
        x=whole.x[first:] - zero,
        torque_nm=whole.torque_nm[first:],
        angle_window=_open_ended(tightening.angle.low, tightening.angle.high),
    )


def _open_ended(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _axis(label: str, values: list[float], pixels: tuple[int, int]) -> Axis:
    finite = [float(value) for value in values if math.isfinite(value)]
    low, high = min(finite), max(finite)
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) or 1
    return Axis(label, low - margin, high + margin, pixels)
