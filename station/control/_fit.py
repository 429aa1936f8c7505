"""A straight line through the latest stretch of a curve, at constant cost.

The line is fitted to the curve that joins the points, not to the points, so every degree weighs
the same however unevenly it was sampled. Each point carries two running integrals, and the fit
over any stretch is a difference of those.
"""

from collections import deque
from typing import NamedTuple


class Point(NamedTuple):
    angle_deg: float
    torque_nm: float
    area: float = 0.0  # ∫ torque d(angle), up to here
    moment: float = 0.0  # ∫ angle · torque d(angle)

    def joined_to(self, angle_deg: float, torque_nm: float) -> "Point":
        start_deg, start_nm, area, moment = self
        width = angle_deg - start_deg
        weighted = start_nm * (2 * start_deg + angle_deg) + torque_nm * (start_deg + 2 * angle_deg)
        area += width * (start_nm + torque_nm) / 2
        return Point(angle_deg, torque_nm, area, moment + width * weighted / 6)


class Line(NamedTuple):
    """A least-squares line, given by its middle."""

    angle_deg: float
    torque_nm: float
    gradient: float
    span_deg: float

    @property
    def end_deg(self) -> float:
        return self.angle_deg + self.span_deg / 2

    def angle_at(self, torque_nm: float) -> float:
        return self.angle_deg + (torque_nm - self.torque_nm) / self.gradient


class SlidingFit:
    def __init__(self, first: Point) -> None:
        self._points = deque([first])

    def extend(self, point: Point, window_deg: float) -> Line:
        """Fit the shortest stretch up to `point` that covers the window, or all there is."""
        points = self._points
        points.append(point)
        while len(points) > 2 and point.angle_deg - points[1].angle_deg >= window_deg:
            points.popleft()
        first = points[0]
        span = point.angle_deg - first.angle_deg
        middle, area = first.angle_deg + span / 2, point.area - first.area
        gradient = 12 * (point.moment - first.moment - middle * area) / (span * span * span)
        return Line(middle, area / span, gradient, span)
