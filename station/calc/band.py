"""A closed range of values."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Band:
    """Everything from `low` to `high`, both included."""

    low: float
    high: float

    @classmethod
    def spanning(cls, values: Iterable[float]) -> "Band":
        ordered = sorted(values)
        return cls(ordered[0], ordered[-1])

    @classmethod
    def around(cls, value: float, share: float) -> "Band":
        return cls(value, value).widened(share)

    @property
    def mid(self) -> float:
        return (self.low + self.high) / 2

    def map(self, monotonic: Callable[[float], float]) -> "Band":
        return Band.spanning(map(monotonic, self))

    def widened(self, share: float) -> "Band":
        return Band(self.low * (1 - share), self.high * (1 + share))

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high


def ends(band: Band) -> tuple[float, float]:
    """For the criteria and the simulators, which know nothing of this package."""
    return band.low, band.high
