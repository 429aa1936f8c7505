"""A program's settings with its joint: all that is needed to derive it, but the tool's link."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

from pydantic import BeforeValidator

from station.calc import Joint
from station.calc.findings import JointFinding, JointReview
from station.control import Program, ToolTiming
from station.errors import InputError
from station.programs import ProgramSettings, derive_program, review_program
from station.reference import Reference

_OF_EVERY_PASS = ("joint", "left_hand", "accept_findings", "max_gradient_nm_per_deg")
_OF_THE_RUNDOWN = (
    "rundown_speed_rpm",
    "min_rundown_deg",
    "max_rundown_deg",
    "min_prevailing_torque_nm",
    "max_prevailing_torque_nm",
)

_Names = Annotated[tuple[str, ...], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]


class RecipeSettings(ProgramSettings):
    reference: str | None = None
    when_unlike: Literal["warn", "reject"] = "warn"
    accept_findings: _Names = ()


def pass_name(program: str, passes: Sequence[float], index: int) -> str:
    """`flange` in a single pass; otherwise `flange@30`, `flange@30-70` and `flange@70-100`."""
    if len(passes) == 1:
        return program
    return f"{program}@{'-'.join(f'{p:g}' for p in passes[max(0, index - 1) : index + 1])}"


@dataclass(frozen=True)
class Recipe:
    name: str
    settings: RecipeSettings
    joint: Joint | None
    reference: Reference | None = None
    finishes: bool = True  # no other program goes on from where this one ends
    pass_of: "tuple[Recipe, Sequence[float]] | None" = None  # the whole, and a job's passes

    @property
    def program(self) -> str:
        """The name of its table, which the passes of a job have in common."""
        return self.pass_of[0].name if self.pass_of else self.name

    @cached_property
    def review(self) -> JointReview:
        """Of the whole program, as its job runs it."""
        whole, passes = self.pass_of or (self, (100,))
        settings = [whole.for_pass(passes, index).settings for index in range(len(passes))]
        return review_program(settings, self.joint, finishes=whole.finishes)

    @cached_property
    def open_findings(self) -> tuple[JointFinding, ...]:
        accepted = self.settings.accept_findings
        return tuple(found for found in self.review.findings if found.name not in accepted)

    def derive(self, timing: ToolTiming) -> Program:
        return derive_program(self.name, self.settings, self.joint, timing)

    def for_pass(self, passes: Sequence[float], index: int) -> "Recipe":
        """Every pass but the last is by torque, so that an angle or a yield is applied once."""
        settings = self.settings
        if index < len(passes) - 1:
            kept = {key: getattr(settings, key) for key in _OF_EVERY_PASS + _OF_THE_RUNDOWN}
            full_nm = settings.written_steps()[-1].torque_nm
            if not (full_nm or self.joint):
                raise InputError(
                    f"'{self.name}' has no target torque, of which an early pass could be a share. "
                    "Name a joint file in it, or use one pass."
                )
            share = passes[index] / 100
            settings = RecipeSettings(strategy="torque", torque_nm=full_nm, share=share, **kept)
        if index:
            settings = settings.model_copy(update={"from_share": passes[index - 1] / 100})
        reference = self.reference if settings.reference else None
        name = pass_name(self.name, passes, index)
        return Recipe(name, settings, self.joint, reference, pass_of=(self, passes))
