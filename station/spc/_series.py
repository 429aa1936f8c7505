"""What a study is made from: values in the order of production, and how to treat them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from station.errors import InputError
from station.spc._statistics import MAX_SUBGROUP

MAX_VALUES = 1_000_000
MAX_GROUPS = 1000
LARGEST_VALUE = 1e12  # instruments write 9.9e37 and the like for "out of range"


class Sigma(StrEnum):
    RANGE = "range"
    POOLED = "pooled"


@dataclass(frozen=True)
class Limits:
    """The specification. Either side may be open."""

    lsl: float | None = None
    usl: float | None = None
    target: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not abs(value) < LARGEST_VALUE:
                raise InputError(f"--{name}: {value} is no usable number. Give a finite one.")
        if self.lsl is not None and self.usl is not None and self.lsl >= self.usl:
            raise InputError(f"--lsl {self.lsl:g} is not below --usl {self.usl:g}. Check both.")

    @property
    def is_open(self) -> bool:
        return self.lsl is None and self.usl is None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """With a `baseline`, only that many first values set the control limits."""

    subgroup: int = 1
    sigma: Sigma = Sigma.RANGE
    baseline: int | None = None
    tool_study: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.subgroup <= MAX_SUBGROUP:
            raise InputError(
                f"--subgroup: {self.subgroup} is not from 1 to {MAX_SUBGROUP}. Give the number "
                "of consecutive values that make one point of the chart."
            )
        if self.sigma is Sigma.POOLED and self.subgroup == 1:
            raise InputError("--sigma pooled needs subgroups. Give --subgroup, such as 5.")
        if self.baseline is not None and (self.baseline < 2 or self.baseline % self.subgroup):
            raise InputError(
                f"--baseline: {self.baseline} values make no whole subgroups to set limits by. "
                f"Give a number of values, such as {25 * max(2, self.subgroup)}."
            )


@dataclass
class Outcomes:
    """Verdicts. A part passes first time if each of its bolts does."""

    results: int = 0
    nok: int = 0
    first_attempts: int = 0
    first_attempts_ok: int = 0
    parts: dict[str, bool] = field(default_factory=dict)
    reasons: Counter[str] = field(default_factory=Counter)

    def forget_first_attempts(self) -> None:
        self.first_attempts = self.first_attempts_ok = 0
        self.parts.clear()

    @property
    def first_pass_yield(self) -> float | None:
        return self.first_attempts_ok / self.first_attempts if self.first_attempts else None

    @property
    def part_first_pass_yield(self) -> float | None:
        return sum(self.parts.values()) / len(self.parts) if self.parts else None


@dataclass(kw_only=True)
class ValueSeries:
    """A NaN is a missing value that keeps its place in its subgroup.

    `places` has each value's line or sequence number, and `place_name` says which.
    """

    column: str
    group: Mapping[str, str | None] = field(default_factory=dict)
    values: list[float] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    place_name: str = "line"
    limits: Limits = field(default_factory=Limits)
    outcomes: Outcomes | None = None
    simulated: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        group = (f"{key} {value or '(none)'}" for key, value in self.group.items())
        title = ", ".join((self.column, *group))
        return f"simulated {title}" if self.simulated else title
