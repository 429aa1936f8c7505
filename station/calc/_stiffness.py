"""Resilience, in mm/N, of a bolt and of the parts it clamps. Springs in series add up."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from station.calc._threads import circle_area
from station.errors import InputError

_LEAST_GRIP_PER_BEARING = 0.05
# VDI's fit would stiffen without end as the parts widen. Its own examples reach 4.4.
WIDEST_BODY_PER_BEARING = 5
_SHIGLEY_SLOPE = math.tan(math.radians(30))


@dataclass(frozen=True)
class Layer:
    thickness_mm: float
    modulus_mpa: float
    diameter_mm: float = math.inf


def bar_resilience(length_mm: float, diameter_mm: float, modulus_mpa: float) -> float:
    return length_mm / (modulus_mpa * circle_area(diameter_mm))


def sleeve_resilience(length_mm: float, outer_mm: float, hole_mm: float, modulus: float) -> float:
    return length_mm / (modulus * (circle_area(outer_mm) - circle_area(hole_mm)))


def cone_slope(grip_mm: float, bearing_mm: float, body_mm: float, *, tapped: bool) -> float:
    """tan φ of VDI 2230's substitute cone, in a body of diameter `body_mm`."""
    slender = grip_mm / bearing_mm
    wide = min(max(body_mm / bearing_mm, 1), WIDEST_BODY_PER_BEARING)
    if slender < _LEAST_GRIP_PER_BEARING:
        raise InputError(
            f"a grip of {grip_mm:.3g} mm is too thin for VDI's cone under a face of "
            f"{bearing_mm:.3g} mm. Check the thicknesses and their units."
        )
    if tapped:
        return 0.348 + 0.013 * math.log(slender) + 0.193 * math.log(wide)
    return 0.362 + 0.032 * math.log(slender / 2) + 0.153 * math.log(wide)


@dataclass(frozen=True)
class Cone:
    """The stressed body that widens from a bearing face, and is a sleeve where it meets an edge."""

    bearing_mm: float
    hole_mm: float
    slope: float

    def diameter_mm(self, depth_mm: float) -> float:
        return self.bearing_mm + 2 * depth_mm * self.slope

    def resilience(self, layers: Sequence[Layer], *, from_both_faces: bool) -> float:
        grip = sum(layer.thickness_mm for layer in layers)
        if from_both_faces:
            return sum(self._slices(layers, grip / 2)) + sum(self._slices(layers[::-1], grip / 2))
        return sum(self._slices(layers, grip))

    def _slices(self, layers: Sequence[Layer], depth_mm: float) -> Iterator[float]:
        top = 0.0
        for layer in layers:
            bottom = min(top + layer.thickness_mm, depth_mm)
            edge = (layer.diameter_mm - self.bearing_mm) / (2 * self.slope)
            bend = min(max(edge, top), bottom)
            yield self._frustum(top, bend, layer.modulus_mpa)
            yield sleeve_resilience(
                bottom - bend, layer.diameter_mm, self.hole_mm, layer.modulus_mpa
            )
            top = bottom

    def _frustum(self, top_mm: float, bottom_mm: float, modulus_mpa: float) -> float:
        small, large, hole = self.diameter_mm(top_mm), self.diameter_mm(bottom_mm), self.hole_mm
        spread = (small + hole) * (large - hole) / ((small - hole) * (large + hole))
        return math.log(spread) / (math.pi * modulus_mpa * hole * self.slope)


def frustum(diameter_mm: float) -> Cone:
    """Shigley's: 30° from a face of 1.5 d."""
    return Cone(1.5 * diameter_mm, diameter_mm, _SHIGLEY_SLOPE)


def wileman_resilience(layer: Layer, diameter_mm: float, fit: tuple[float, float]) -> float:
    """Wileman's fit to finite elements, for wide parts of one material."""
    scale, growth = fit
    spread = math.exp(growth * diameter_mm / layer.thickness_mm)
    return 1 / (layer.modulus_mpa * diameter_mm * scale * spread)


def cylinder_resilience(layers: Sequence[Layer], diameter_mm: float) -> float:
    """The lecture notes' shortcut: a tube from d to 3 d."""
    return sum(
        sleeve_resilience(
            layer.thickness_mm,
            min(3 * diameter_mm, layer.diameter_mm),
            diameter_mm,
            layer.modulus_mpa,
        )
        for layer in layers
    )


def bickford_ratio(grip_mm: float, diameter_mm: float) -> float:
    """Stiffness of steel parts over that of their bolt."""
    slenderness = grip_mm / diameter_mm
    if slenderness < 0.4:
        raise InputError(
            "methods.parts_stiffness: Bickford's ratio needs a grip of at least 0.4 d. Use 'vdi'."
        )
    return 1 + 3 * slenderness / 7 if slenderness > 1 else 1


def gasket_resilience(stiffness_mpa_per_mm: float, area_per_bolt_mm2: float) -> float:
    return 1 / (stiffness_mpa_per_mm * area_per_bolt_mm2)
