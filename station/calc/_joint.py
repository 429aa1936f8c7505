"""The joint file."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from station.calc import fields as f
from station.calc._grades import grade_name, nut_name
from station.calc._load_tables import Bracket, Loads, ShearGroup, TargetPreload
from station.calc._tables import (
    BoltTable,
    ClampedPart,
    Gasket,
    Hole,
    Interface,
    MaterialName,
    Measurement,
    Methods,
    Strength,
    Tapped,
    TighteningTable,
)
from station.calc._threads import parse_thread
from station.errors import InputError

_Designation = Annotated[str, BeforeValidator(lambda given: parse_thread(str(given)).designation)]


class Joint(f.Table):
    """One bolt and what it clamps. Without a grip, only torque and preload can be calculated."""

    name: Annotated[str, Field(max_length=200)] = ""
    thread: _Designation
    grade: Annotated[str, BeforeValidator(grade_name)] | None = None
    nut_class: Annotated[str, BeforeValidator(nut_name)] | None = None
    friction: f.Friction | None = None
    head_friction: f.Friction | None = None
    nut_factor: f.NutFactor | None = None
    grip_mm: f.Length | None = None
    material: MaterialName | None = None

    strength: Strength = Field(default_factory=Strength)
    bolt: BoltTable = Field(default_factory=BoltTable)
    hole: Hole = Field(default_factory=Hole)
    parts: Annotated[tuple[ClampedPart, ...], Field(max_length=50)] = ()
    tapped: Tapped | None = None
    interface: Interface = Field(default_factory=Interface)
    gasket: Gasket | None = None
    tightening: TighteningTable = Field(default_factory=TighteningTable)
    methods: Methods = Field(default_factory=Methods)
    measurements: Annotated[tuple[Measurement, ...], f.Limited] = ()

    loads: Loads | None = None
    bracket: Bracket | None = None
    shear_group: ShearGroup | None = None
    target_preload: TargetPreload | None = None

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        self.require_one("friction", "nut_factor")
        self.require_one("head_friction", "nut_factor", or_none=True)
        self.require_one("nut_class", "tapped", or_none=True)
        self.require_one("material", "parts", or_none=True)
        needs_grip = ("material", "gasket", "loads", "bracket", "shear_group", "target_preload")
        self.require_one("grip_mm", "parts", or_none=not self.given(*needs_grip))
        if not self.grade and len(self.strength.given("yield_mpa", "tensile_mpa")) < 2:
            raise InputError("grade is missing. Add it, or [strength] yield_mpa and tensile_mpa.")
        return self

    @property
    def clamped_parts(self) -> tuple[ClampedPart, ...]:
        """From the head down, whichever way the file gave them."""
        if self.grip_mm is None:
            return self.parts
        return (ClampedPart(thickness_mm=self.grip_mm, material=self.material or "steel"),)
