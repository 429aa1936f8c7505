"""The tables of a joint file that say what the joint is made of, and how it is tightened."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import model_validator

from station.calc import fields as f
from station.calc import units
from station.calc._heads import Fit, Head
from station.calc._materials import GASKET_MPA_PER_MM, MATERIALS, Material
from station.calc._scatter import TIGHTENING_FACTORS
from station.calc._torque import WRENCH_FINISHES, TorqueMethod, TorsionMethod
from station.calc.rules import TOLERANCE
from station.errors import InputError

Threading = Literal["rolled-before-heat-treatment", "rolled-after-heat-treatment", "cut"]
BoltStiffness = Literal["vdi", "shigley", "bickford"]
PartsStiffness = Literal["vdi", "vdi-through", "shigley", "wileman", "cylinder", "bickford"]
WorkingStress = Literal["vdi", "full-torsion", "shigley"]
Fatigue = Literal["vdi", "goodman"]
AngleRange = Literal["elastic", "past-yield"]

MaterialName = Annotated[str, f.one_of(MATERIALS, "material")]
PROOF_SHARES = {"reusable": 0.75, "permanent": 0.90}


class Strength(f.Table):
    """In place of a grade, or to correct one."""

    yield_mpa: f.Stress | None = None
    tensile_mpa: f.Stress | None = None
    proof_mpa: f.Stress | None = None
    max_yield_mpa: f.Stress | None = None
    hot_yield_mpa: f.Stress | None = None
    endurance_mpa: f.Stress | None = None
    fracture_torque_nm: f.Torque | None = None
    modulus_mpa: f.Modulus | None = None
    expansion_per_k: f.Expansion | None = None
    ductile: bool | None = None


class Segment(f.Table):
    length_mm: f.Length
    diameter_mm: f.Length


class BoltTable(f.Table):
    head: Annotated[Head, f.one_of(Head, "head")] = "hex"
    bearing_diameter_mm: f.Length | None = None
    shank_mm: f.Distance | None = None
    reduced_shank: bool = False
    segments: Annotated[tuple[Segment, ...], f.Limited] = ()
    threading: Annotated[Threading, f.one_of(Threading, "threading")] = (
        "rolled-before-heat-treatment"
    )
    finish: Annotated[str, f.one_of(WRENCH_FINISHES, "finish")] = "plain"
    stiffness_n_per_mm: f.Stiffness | None = None

    @model_validator(mode="after")
    def _has_one_shank(self) -> Self:
        self.require_one("shank_mm", "segments", or_none=True)
        if self.reduced_shank and not self.shank_mm:
            raise InputError("a reduced shank needs its length. Add shank_mm.")
        return self


class Hole(f.Table):
    fit: Annotated[Fit, f.one_of(Fit, "fit")] = "medium"
    diameter_mm: f.Length | None = None
    chamfer_diameter_mm: f.Length | None = None


class _Solid(f.Table):
    material: MaterialName = "steel"
    modulus_mpa: f.Modulus | None = None

    @property
    def properties(self) -> Material:
        """The named material, with whatever this table says otherwise."""
        stated = self.model_dump(include=set(Material.__annotations__), exclude_none=True)
        return replace(MATERIALS[self.material], **stated)


class ClampedPart(_Solid):
    thickness_mm: f.Length
    diameter_mm: f.Length | None = None
    pressure_limit_mpa: f.Stress | None = None
    expansion_per_k: f.Expansion | None = None


class Tapped(_Solid):
    engaged_mm: f.Length
    shear_strength_mpa: f.Stress | None = None


class Interface(f.Table):
    outer_diameter_mm: f.Length | None = None
    body_diameter_mm: f.Length | None = None
    cone_diameter_mm: f.Length | None = None
    stiffness_n_per_mm: f.Stiffness | None = None
    roughness_um: Annotated[float, f.quantity(units.FINE_LENGTH, 0, 160)] = 16
    embedding_um: Annotated[float, f.quantity(units.FINE_LENGTH, 0, 5000)] | None = None
    eccentricity_mm: f.Concentric = 0


class Gasket(f.Table):
    kind: Annotated[str, f.one_of(GASKET_MPA_PER_MM, "gasket")] | None = None
    stiffness_mpa_per_mm: f.GasketStiffness | None = None
    area_mm2: f.Area
    bolts: f.Count
    bolt_circle_mm: f.Length | None = None
    min_pressure_mpa: f.Pressure | None = None
    max_pressure_mpa: f.Pressure | None = None

    @model_validator(mode="after")
    def _has_one_stiffness(self) -> Self:
        self.require_one("kind", "stiffness_mpa_per_mm")
        return self

    @property
    def area_per_bolt_mm2(self) -> float:
        return self.area_mm2 / self.bolts


class Methods(f.Table):
    """Which text to follow where they differ."""

    torque: Annotated[TorqueMethod, f.one_of(TorqueMethod, "method")] = "vdi"
    torsion: Annotated[TorsionMethod, f.one_of(TorsionMethod, "method")] = "plastic"
    bolt_stiffness: Annotated[BoltStiffness, f.one_of(BoltStiffness, "method")] = "vdi"
    parts_stiffness: Annotated[PartsStiffness, f.one_of(PartsStiffness, "method")] = "vdi"
    working_stress: Annotated[WorkingStress, f.one_of(WorkingStress, "method")] = "vdi"
    fatigue: Annotated[Fatigue, f.one_of(Fatigue, "method")] = "vdi"


class TighteningTable(f.Table):
    technique: Annotated[str, f.one_of(TIGHTENING_FACTORS, "technique")] = "torque"
    angle: Annotated[AngleRange, f.one_of(AngleRange, "kind of angle control")] = "elastic"
    utilisation: f.Share | None = None
    connection: Annotated[str, f.one_of(PROOF_SHARES, "connection")] | None = None
    preload_n: f.Force | None = None
    torque_nm: f.Torque | None = None
    factor: Annotated[float, f.quantity(units.NUMBER, 1, 4)] | None = None
    tolerance: f.Tolerance = TOLERANCE
    stiffness_tolerance: Annotated[float, f.quantity(units.SHARE, 0, 0.9)] = 0.15

    @model_validator(mode="after")
    def _sets_the_preload_once(self) -> Self:
        self.require_one("utilisation", "connection", "preload_n", "torque_nm", or_none=True)
        return self


class Measurement(f.Table):
    """One tightening on a rig that measures clamp force."""

    torque_nm: f.Torque
    preload_n: f.Force
    thread_torque_nm: f.Torque | None = None
    head_torque_nm: f.Torque | None = None

    @model_validator(mode="after")
    def _splits_the_torque_once(self) -> Self:
        self.require_one("thread_torque_nm", "head_torque_nm", or_none=True)
        return self
