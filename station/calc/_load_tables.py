"""The tables of a joint file that say what the joint must bear."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from station.calc import fields as f
from station.calc import units
from station.errors import InputError

Plane = Literal["shank", "thread"]


class Loads(f.Table):
    """On one bolt, in service."""

    axial_n: f.Load = 0
    axial_min_n: f.SignedLoad | None = None
    introduction: f.Share = 1
    eccentricity_mm: f.Concentric = 0
    shear_n: f.Load = 0
    slip_friction: f.SlipFriction | None = None
    slip_planes: f.Count | None = None
    seal_pressure_mpa: f.Pressure | None = None
    seal_area_mm2: f.Area | None = None
    min_clamp_n: f.Load = 0
    relaxation: f.Loss = 0
    temperature_c: Annotated[float, f.quantity(units.TEMPERATURE, -273, 1000)] | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if len(self.given("seal_pressure_mpa", "seal_area_mm2")) == 1:
            raise InputError("seal_pressure_mpa and seal_area_mm2 go together. Give both.")
        if self.shear_n and not self.slip_friction:
            raise InputError("shear_n is held by friction between the parts. Add slip_friction.")
        return self


class Bracket(f.Table):
    """A rigid bracket that a force tips about one edge."""

    force_n: f.Force
    arm_mm: f.Length
    distances_mm: Annotated[tuple[f.Length, ...], f.Limited, Field(min_length=1)]


class Plate(f.Table):
    """The thinnest plate, or set of plates, that carries the whole shear load one way."""

    thickness_mm: f.Length
    width_mm: f.Length
    holes_across: f.Count
    edge_mm: f.Length
    allowable_tension_mpa: f.Stress
    allowable_bearing_mpa: f.Stress
    allowable_shear_mpa: f.Stress


class ShearGroup(f.Table):
    """Bolts that share a load in the plane of the joint."""

    force_n: f.Load = 0
    moment_nm: Annotated[float, f.quantity(units.TORQUE, -1e7, 1e7)] = 0
    bolts: f.Count | None = None
    positions_mm: Annotated[tuple[f.Point, ...], f.Limited] = ()
    through_mm: f.Point | None = None
    direction_deg: Annotated[float, f.quantity(units.ANGLE, -360, 360)] = -90
    planes: Annotated[
        tuple[Annotated[Plane, f.one_of(Plane, "shear plane")], ...], f.Limited, Field(min_length=1)
    ] = ("thread",)
    allowable_shear_mpa: f.Stress | None = None
    plate: Plate | None = None

    @model_validator(mode="after")
    def _is_a_loaded_pattern(self) -> Self:
        self.require_one("bolts", "positions_mm")
        if not (self.force_n or self.moment_nm):
            raise InputError("there is no load. Add force_n or moment_nm.")
        if (self.through_mm or self.moment_nm) and len(self.positions_mm) < 2:
            raise InputError("an eccentric load needs positions_mm of at least two bolts.")
        return self

    @property
    def count(self) -> int:
        return self.bolts or len(self.positions_mm)


class TargetPreload(f.Table):
    """Bickford's procedure. The defaults are those of his example."""

    share: f.Share = 0.6
    torsion_allowance: f.Loss = 0.10
    tool_scatter: f.Loss = 0.30
    operator_scatter: f.Loss = 0.10
    embedment_loss: f.Loss = 0.05
    interaction_loss: f.Loss = 0.25
    parts_yield_n: f.Force | None = None

    @model_validator(mode="after")
    def _leaves_some_preload(self) -> Self:
        if max(self.scatter, self.loss) >= 1:
            raise InputError("the scatters, or the losses, come to 100 % or more. Lower them.")
        return self

    @property
    def scatter(self) -> float:
        return math.hypot(self.tool_scatter, self.operator_scatter)

    @property
    def loss(self) -> float:
        return self.embedment_loss + self.interaction_loss
