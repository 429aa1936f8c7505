"""A calculation as one page that needs no other file, no script and no network.

Its charts are worked out here, in pixels. The template draws them as SVG.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from station.calc import Calculation, TighteningPlan, Units
from station.calc_report import _rows as rows
from station.pages import templates_of, write_page

_LEFT_TO_RIGHT = (58, 462)
_BOTTOM_TO_TOP = (262, 12)
_HEADROOM = 1.06

Point = tuple[float, float]


@dataclass(frozen=True)
class ChartAxis:
    title: str
    key: str  # names the unit
    largest: float
    pixels: tuple[float, float]
    units: Units

    @property
    def label(self) -> str:
        return f"{self.title}, {self.units.name_for(self.key)}"

    def pixel(self, value: float) -> float:
        start, end = self.pixels
        return round(start + (end - start) * value / (self.largest * _HEADROOM), 1)

    def ticks(self) -> Iterator[tuple[float, str]]:
        """Round numbers of the unit that is shown."""
        span = self.units.convert(self.key, self.largest)
        decade = 10.0 ** math.floor(math.log10(span / 6))
        step = next(n * decade for n in (1, 2, 5, 10) if span / (n * decade) <= 7)
        for count in range(int(span * _HEADROOM / step) + 1):
            yield self.pixel(count * step / span * self.largest), f"{count * step:.7g}"


@dataclass(frozen=True)
class Shape:
    style: str
    label: str
    points: str
    closed: bool


@dataclass
class Chart:
    title: str
    x: ChartAxis
    y: ChartAxis
    shapes: list[Shape] = field(default_factory=list)

    @property
    def legend(self) -> dict[str, str]:
        return {shape.style: shape.label for shape in self.shapes if shape.label}

    def draw(self, style: str, label: str, points: Iterable[Point], closed: bool = False) -> None:
        pixels = " ".join(f"{self.x.pixel(x)},{self.y.pixel(y)}" for x, y in points)
        self.shapes.append(Shape(style, label, pixels, closed))


def joint_diagram(calculation: Calculation, units: Units) -> Chart | None:
    """Force against stretch, at the least and at the greatest preload."""
    if not (joint := calculation.diagram):
        return None
    added, most = joint.load_factor * joint.axial_n, joint.preload_n.high
    total = joint.bolt_resilience_mm_per_n + joint.parts_resilience_mm_per_n
    # A load that enters inside the parts makes some of them act as bolt.
    parts = total * joint.load_factor if added else joint.parts_resilience_mm_per_n
    bolt = total - parts
    top = max(most + added, joint.axial_n, joint.required_clamp_n)
    width = max(most * total, top * bolt)
    chart = Chart(
        "Joint diagram",
        x=ChartAxis("Deformation", "mm", width, _LEFT_TO_RIGHT, units),
        y=ChartAxis("Force", "n", top, _BOTTOM_TO_TOP, units),
    )
    chart.draw("bolt", "bolt", [(0, 0), (top * bolt, top)])
    for preload in (force for force in joint.preload_n if force > 0):
        chart.draw("parts", "parts", [(preload * bolt, preload), (preload * total, 0)])
        if joint.axial_n:
            load = max(preload + added, joint.axial_n)
            chart.draw(
                "load", "axial load", [(load * bolt, load), (load * bolt, load - joint.axial_n)]
            )
    if needed := joint.required_clamp_n:
        chart.draw("limit", "clamp force needed", [(0, needed), (width, needed)])
    return chart


def torque_angle(plan: TighteningPlan, title: str, units: Units) -> Chart:
    """Every good tightening runs inside the band, and ends inside the window."""
    end, top, snug = plan.angle_limit_deg, plan.torque_limit_nm, plan.snug_torque_nm
    chart = Chart(
        title,
        x=ChartAxis("Angle from snug", "deg", end, _LEFT_TO_RIGHT, units),
        y=ChartAxis("Torque", "nm", top, _BOTTOM_TO_TOP, units),
    )

    def curve(gradient: float, yield_torque: float) -> list[Point]:
        knee = min(yield_torque, top, snug + gradient * end)
        return [(0, snug), ((knee - snug) / gradient, knee), (end, knee)]

    slickest, roughest = map(curve, plan.gradient_nm_per_deg, plan.yield_torque_nm)
    chart.draw("band", "friction range", slickest + roughest[::-1], closed=True)
    (left, right), (low, high) = plan.angle_window_deg, plan.torque_window_nm
    corners = [(left, low), (right, low), (right, high), (left, high)]
    chart.draw("window", "OK window", corners, closed=True)
    chart.draw("limit", "hard limits", [(0, top), (end, top), (end, 0)])
    return chart


def write_report(calculation: Calculation, units: Units, path: Path) -> None:
    template = templates_of(__package__).get_template("calc.html")
    charts = _charts(calculation, units)
    page = template.render(calculation=calculation, units=units, rows=rows, charts=charts)
    write_page(page, path)


def _charts(calculation: Calculation, units: Units) -> list[Chart]:
    titled = zip(calculation.plans.values(), rows.program_titles(calculation), strict=True)
    bands = [torque_angle(plan, f"Tightening {title.lower()}", units) for plan, title in titled]
    diagram = joint_diagram(calculation, units)
    return [diagram, *bands] if diagram else bands
