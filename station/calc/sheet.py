"""The shown working: values with their formulas, checks with their margins, and remarks.

A key ends in the unit of its value, as `preload_n` does. Reports and JSON both rely on that.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from station.calc.band import Band


@dataclass(frozen=True)
class Value:
    key: str
    label: str
    value: float | Band | str | tuple[float, ...]
    formula: str = ""


@dataclass(frozen=True)
class Check:
    """Passes when the capacity is at least the demand times the required safety."""

    key: str
    label: str
    unit: str  # as a key would end
    demand: float
    capacity: float
    rule: str
    required_safety: float = 1

    @property
    def safety(self) -> float:
        return self.capacity / self.demand

    @property
    def margin(self) -> float:
        """The share by which the demand could grow; negative when the check fails."""
        return round(self.safety / self.required_safety - 1, 12)

    @property
    def passed(self) -> bool:
        return self.margin >= 0


@dataclass(frozen=True)
class Skipped:
    """A check that could decide, and could not be made."""

    key: str
    label: str
    remark: str


Line = Value | Check | Skipped | str
Lines = Iterator[Line]


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    values: tuple[Value, ...]
    checks: tuple[Check, ...]
    remarks: tuple[str, ...]
    skipped: tuple[Skipped, ...]

    @classmethod
    def of(cls, key: str, title: str, lines: Iterable[Line]) -> "Section":
        """Sort the lines by kind. Where nothing is demanded there is nothing to check."""
        lines = list(lines)
        remarks = (line.remark if isinstance(line, Skipped) else line for line in lines)
        return cls(
            key,
            title,
            tuple(line for line in lines if isinstance(line, Value)),
            tuple(line for line in lines if isinstance(line, Check) and line.demand > 1e-9),
            tuple(line for line in remarks if isinstance(line, str)),
            tuple(line for line in lines if isinstance(line, Skipped)),
        )
