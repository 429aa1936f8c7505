"""What a tool is wanted for."""

from dataclasses import dataclass

from station.jobs import Earlier


@dataclass(frozen=True, slots=True, kw_only=True)
class Assignment:
    """A bolt of a part, or without a part a standing order, which a result does not use up."""

    recipe: str | None  # None leaves the choice of program to the controller
    loosen: bool = False
    part_id: str | None = None
    job: str | None = None
    bolt: str | None = None
    pass_number: int | None = None  # None when loosening
    earlier: Earlier | None = None  # in a job
