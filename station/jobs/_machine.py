"""The state machine of a part.

Invariants: a part is OK only when every bolt is done. A bolt is done only by an OK in each pass,
in order, since it was last loose. A tool has at most one bolt due, and none while the part is held.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

from station.jobs._job import Bolt, Job


class State(StrEnum):
    """What a bolt needs next."""

    TIGHTEN = "tighten"
    LOOSEN = "loosen"
    REMOVE = "remove"  # loosen, and then replace
    REPLACE = "replace"
    DONE = "done"


class Happening(StrEnum):
    PASSED = "passed"  # an OK in a pass before the last
    COMPLETED = "completed"
    FAILED = "failed"
    OVERSTRAINED = "overstrained"  # a NOK after which the bolt may have yielded
    LOOSENED = "loosened"
    REPLACED = "replaced"


# What the table does not list changes nothing.
TRANSITIONS = {
    (State.TIGHTEN, Happening.PASSED): State.TIGHTEN,
    (State.TIGHTEN, Happening.COMPLETED): State.DONE,
    (State.TIGHTEN, Happening.FAILED): State.LOOSEN,
    (State.TIGHTEN, Happening.OVERSTRAINED): State.REMOVE,
    (State.LOOSEN, Happening.LOOSENED): State.TIGHTEN,
    (State.LOOSEN, Happening.REPLACED): State.TIGHTEN,
    (State.REMOVE, Happening.LOOSENED): State.REPLACE,
    (State.REMOVE, Happening.REPLACED): State.TIGHTEN,
    (State.REPLACE, Happening.REPLACED): State.TIGHTEN,
}


class Status(StrEnum):
    WORKING = "working"
    HELD = "held"
    OK = "ok"
    SCRAPPED = "scrapped"

    @property
    def is_final(self) -> bool:
        return self in (Status.OK, Status.SCRAPPED)


@dataclass(frozen=True, slots=True)
class Progress:
    bolt: Bolt
    state: State = State.TIGHTEN
    passes_done: int = 0
    failures: int = 0  # since the part was started, or this bolt released

    def after(self, happening: Happening) -> Self:
        if (state := TRANSITIONS.get((self.state, happening))) is None:
            return self
        if happening in (Happening.PASSED, Happening.COMPLETED):
            return replace(self, state=state, passes_done=self.passes_done + 1)
        if happening in (Happening.FAILED, Happening.OVERSTRAINED):
            return replace(self, state=state, passes_done=0, failures=self.failures + 1)
        return replace(self, state=state, passes_done=0)


@dataclass(frozen=True, slots=True)
class Part:
    part_id: str
    job: Job
    bolts: tuple[Progress, ...]
    scrapped: bool = False
    announced: Status = Status.WORKING  # what the log's events say so far

    @classmethod
    def begin(cls, part_id: str, job: Job) -> Self:
        return cls(part_id, job, tuple(map(Progress, job.bolts)))

    @property
    def status(self) -> Status:
        if self.scrapped:
            return Status.SCRAPPED
        if all(progress.state is State.DONE for progress in self.bolts):
            return Status.OK
        return Status.HELD if self.exhausted else Status.WORKING

    @property
    def exhausted(self) -> list[Progress]:
        return [progress for progress in self.bolts if progress.failures > self.job.retries]

    @property
    def is_untouched(self) -> bool:
        return all(progress == Progress(progress.bolt) for progress in self.bolts)

    @property
    def due(self) -> list[Progress]:
        """A pass begins when every bolt has had the one before, also a bolt that was redone."""
        if self.status is not Status.WORKING:
            return []
        behind = min(progress.passes_done for progress in self.bolts)
        rework_first = sorted(self.bolts, key=lambda progress: progress.state is State.TIGHTEN)
        first_of_tool: dict[str, Progress] = {}
        for progress in rework_first:
            if progress.passes_done == behind:
                first_of_tool.setdefault(progress.bolt.tool, progress)
        due = list(first_of_tool.values())
        return due if self.job.together else due[:1]

    def progress(self, bolt: str) -> Progress | None:
        return next((progress for progress in self.bolts if progress.bolt.name == bolt), None)

    def tightened(self, bolt: str, pass_number: int, *, ok: bool, may_have_yielded: bool) -> Self:
        """Take a result. An OK counts only for the very pass that the bolt needs."""
        if not ok:
            failure = Happening.OVERSTRAINED if may_have_yielded else Happening.FAILED
            return self.after(bolt, failure)
        if (progress := self.progress(bolt)) is None or pass_number != progress.passes_done + 1:
            return self
        is_last = pass_number == len(self.job.passes)
        return self.after(bolt, Happening.COMPLETED if is_last else Happening.PASSED)

    def after(self, bolt: str, happening: Happening) -> Self:
        if self.status.is_final:
            return self
        bolts = (p.after(happening) if p.bolt.name == bolt else p for p in self.bolts)
        return replace(self, bolts=tuple(bolts))

    def released(self) -> Self:
        """A release grants more attempts. It never makes a bolt good."""
        bolts = (replace(p, failures=0) if p in self.exhausted else p for p in self.bolts)
        return replace(self, bolts=tuple(bolts))

    def scrap(self) -> Self:
        return self if self.status.is_final else replace(self, scrapped=True)
