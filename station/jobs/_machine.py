"""The state machine of a part.

Invariants:
- A part is OK only when every bolt is done and none is held.
- A bolt is done only by an OK in each pass, in order, since it was last loose.
- The station knows which bolt is due, not where the socket is. So whatever may have undone
  another bolt holds that bolt, and only a supervisor lifts a hold.
- A bolt that is found tight may have had any earlier run of its tool.
- A tool has at most one bolt due, and none while the part is held.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

from station.jobs._job import Bolt, Job
from station.jobs._rehit import Earlier

# The torque that frees a bolt, as a share of the torque that tightened it.
_LEAST_BREAKAWAY, _MOST_BREAKAWAY = 0.4, 1.0


class State(StrEnum):
    """What a bolt needs next."""

    TIGHTEN = "tighten"
    FIND = "find"  # tighten, after the tool met a tight bolt: probably another one
    LOOSEN = "loosen"
    REMOVE = "remove"  # loosen, and then replace
    REPLACE = "replace"
    DONE = "done"

    @property
    def tightens(self) -> bool:
        return self in (State.TIGHTEN, State.FIND)

    @property
    def loosens(self) -> bool:
        return self in (State.LOOSEN, State.REMOVE)


class Happening(StrEnum):
    PASSED = "passed"  # an OK in a pass before the last
    COMPLETED = "completed"
    FOUND_TIGHT = "found_tight"
    FAILED = "failed"
    OVERSTRAINED = "overstrained"  # a NOK after which the bolt may have yielded
    LOOSENED = "loosened"
    REPLACED = "replaced"


# What the table does not list changes nothing.
TRANSITIONS = {
    (State.TIGHTEN, Happening.PASSED): State.TIGHTEN,
    (State.TIGHTEN, Happening.COMPLETED): State.DONE,
    (State.TIGHTEN, Happening.FOUND_TIGHT): State.FIND,
    (State.TIGHTEN, Happening.FAILED): State.LOOSEN,
    (State.TIGHTEN, Happening.OVERSTRAINED): State.REMOVE,
    (State.FIND, Happening.PASSED): State.TIGHTEN,
    (State.FIND, Happening.COMPLETED): State.DONE,
    (State.FIND, Happening.FAILED): State.LOOSEN,
    (State.FIND, Happening.OVERSTRAINED): State.REMOVE,
    (State.FIND, Happening.LOOSENED): State.TIGHTEN,
    (State.FIND, Happening.REPLACED): State.TIGHTEN,
    (State.LOOSEN, Happening.LOOSENED): State.TIGHTEN,
    (State.LOOSEN, Happening.REPLACED): State.TIGHTEN,
    (State.REMOVE, Happening.LOOSENED): State.REPLACE,
    (State.REMOVE, Happening.REPLACED): State.TIGHTEN,
    (State.REPLACE, Happening.REPLACED): State.TIGHTEN,
}


class Hold(StrEnum):
    """Why a bolt waits for a supervisor. Each reads on from the bolt's name."""

    ATTEMPTS = "has had all its attempts"
    TIGHT = "seems tight already, and loosening could undo a finished bolt"
    LOOSE = "may be loose"  # a bolt that is due was tight, perhaps in its place
    LOOSENED = "may have been loosened"
    TURNED = "may have been turned further"
    CURVE = "has a curve that contradicts its OK"
    UNSEEN = "may have been worked on unseen"

    @property
    def is_doubt(self) -> bool:
        """Whether the bolt was good, and may still be."""
        return self not in (Hold.ATTEMPTS, Hold.TIGHT)


class Status(StrEnum):
    WORKING = "working"
    HELD = "held"
    OK = "ok"
    SCRAPPED = "scrapped"

    @property
    def is_final(self) -> bool:
        return self in (Status.OK, Status.SCRAPPED)


@dataclass(frozen=True, slots=True, kw_only=True)
class Run:
    """What a job needs to know of one result."""

    ok: bool
    pass_number: int | None
    already_tight: bool = False
    may_have_yielded: bool = False
    peak_nm: float = math.inf  # the most that the bolt can have had
    shown_nm: float = 0.0  # the same, but of a run that was cut off only what was seen
    turn_deg: float | None = None
    free_turn_deg: float | None = None  # in a later pass
    gradient_nm_per_deg: float | None = None
    rehit_limit_nm: float = 0.0  # a later run up to this torque leaves the bolt good


@dataclass(frozen=True, slots=True)
class Progress:
    bolt: Bolt
    state: State = State.TIGHTEN
    passes: tuple[Run, ...] = ()  # its OKs since it was last loose
    held_nm: float = 0.0  # the torque that it was shown to hold
    failed_turn_deg: float | None = None  # of its latest NOK
    failures: int = 0  # since the part was started, or this bolt released
    hold: Hold | None = None

    @property
    def passes_done(self) -> int:
        return len(self.passes)

    def after(self, happening: Happening, run: Run | None = None) -> Self:
        if (state := TRANSITIONS.get((self.state, happening))) is None:
            return self
        if run is None:
            return replace(self, state=state, passes=(), held_nm=0.0)
        if happening is Happening.FOUND_TIGHT:
            return replace(self, state=state)
        held_nm = math.inf if run.already_tight else max(self.held_nm, run.shown_nm)
        after = replace(self, state=state, held_nm=held_nm)
        if run.ok:
            return replace(after, passes=(*self.passes, run))
        return replace(after, passes=(), failures=self.failures + 1, failed_turn_deg=run.turn_deg)

    def holding(self, hold: Hold) -> Self:
        """One doubt must not hide another, which may call for a new bolt."""
        if self.hold and self.hold.is_doubt and self.hold is not hold:
            return replace(self, hold=Hold.UNSEEN)
        return replace(self, hold=self.hold or hold)

    def released(self, *, vouched: bool) -> Self:
        """A bolt in doubt is done again, unless the supervisor vouches for it."""
        if self.hold is None or not self.hold.is_doubt:
            return replace(self, hold=None, failures=0 if self.hold else self.failures)
        if vouched or not self.passes:
            return replace(self, hold=None)
        if self.hold not in (Hold.LOOSE, Hold.LOOSENED):
            return replace(self, hold=None, passes=(), state=State.REMOVE, held_nm=math.inf)
        state = State.REMOVE if self.passes[-1].may_have_yielded else State.LOOSEN
        return replace(self, hold=None, passes=(), state=state)


@dataclass(frozen=True, slots=True)
class Part:
    part_id: str
    job: Job
    bolts: tuple[Progress, ...]
    scrapped: bool = False
    announced: Status = Status.WORKING  # what the log's events say so far
    straining: frozenset[str] = frozenset()  # the tools that may have yielded a bolt, on any run

    @classmethod
    def begin(cls, part_id: str, job: Job) -> Self:
        return cls(part_id, job, tuple(map(Progress, job.bolts)))

    @property
    def status(self) -> Status:
        if self.scrapped:
            return Status.SCRAPPED
        if self.held:
            return Status.HELD
        is_done = all(progress.state is State.DONE for progress in self.bolts)
        return Status.OK if is_done else Status.WORKING

    @property
    def held(self) -> list[Progress]:
        return [progress for progress in self.bolts if progress.hold]

    @property
    def in_doubt(self) -> list[str]:
        return [p.bolt.name for p in self.bolts if p.hold and p.hold.is_doubt]

    @property
    def why_held(self) -> str:
        """Such as "bolt A, B may have been loosened"."""
        names = {hold: [p.bolt.name for p in self.bolts if p.hold is hold] for hold in Hold}
        return "; ".join(f"bolt {', '.join(names[hold])} {hold}" for hold in Hold if names[hold])

    @property
    def is_untouched(self) -> bool:
        return all(progress == Progress(progress.bolt) for progress in self.bolts)

    @property
    def due(self) -> list[Progress]:
        """A pass begins when every bolt has had the one before, also a bolt that was redone."""
        if self.status is not Status.WORKING:
            return []
        behind = min(progress.passes_done for progress in self.bolts)
        rework_first = sorted(self.bolts, key=lambda progress: progress.state.tightens)
        first_of_tool: dict[str, Progress] = {}
        for progress in rework_first:
            if progress.passes_done == behind:
                first_of_tool.setdefault(progress.bolt.tool, progress)
        due = list(first_of_tool.values())
        return due if self.job.together else due[:1]

    def progress(self, bolt: str) -> Progress | None:
        return next((progress for progress in self.bolts if progress.bolt.name == bolt), None)

    def in_reach(self, tool: str) -> list[Progress]:
        """The bolts with good work on them that this tool could undo."""
        return [p for p in self.bolts if p.bolt.tool == tool and p.passes]

    def has_work_beside(self, bolt: str) -> bool:
        return any(p.passes and p.bolt.name != bolt for p in self.bolts)

    def earlier(self, due: Progress) -> Earlier:
        """What the runs so far show of the joint, for a later pass to be held against."""
        alike = [p for p in self.in_reach(due.bolt.tool) if p.bolt.program == due.bolt.program]
        gradients = (run.gradient_nm_per_deg for p in alike for run in p.passes[: due.passes_done])
        turns = (p.passes[due.passes_done].turn_deg for p in alike if p.passes[due.passes_done :])
        free_turns = (p.passes[-1].free_turn_deg for p in alike if p.state is State.DONE)
        firsts = [] if due.passes else [p.passes[0] for p in alike]
        rises = ((run.peak_nm, gradient) for run in firsts if (gradient := run.gradient_nm_per_deg))
        return Earlier(
            torque_nm=due.passes[-1].peak_nm if due.passes else 0.0,
            gradient_nm_per_deg=max(filter(None, gradients), default=None),
            turn_deg=min(filter(None, turns), default=None),
            free_turn_deg=max((deg for deg in free_turns if deg is not None), default=None),
            failed_turn_deg=due.failed_turn_deg,
            first_rise=max(rises, key=lambda rise: rise[1], default=None),
        )

    def tightened(self, bolt: str, run: Run) -> Self:
        """Take a result. An OK counts only for the very pass that the bolt needs."""
        if (before := self.progress(bolt)) is None or not before.state.tightens:
            return self
        if run.ok and run.pass_number != before.passes_done + 1:
            return self
        tool = before.bolt.tool
        after = before.after(self._happening(before, run), run)
        if _may_be_tight(before, run) and after.state.loosens and self.has_work_beside(bolt):
            after = replace(after, hold=Hold.TIGHT)
        elif after.failures > self.job.retries:
            after = replace(after, hold=Hold.ATTEMPTS)
        part = self._with(lambda progress: after if progress is before else progress)
        if after.hold is Hold.TIGHT:  # it may have had another bolt's run, or missed its loosening
            part = part._holding([p for p in part.bolts if p.passes], Hold.LOOSE)
        part = part._strained_by(tool) if run.may_have_yielded else part
        return part.rehit(tool, run.peak_nm) if run.already_tight else part

    def rehit(self, tool: str, peak_nm: float) -> Self:
        """The tool has run forward, perhaps on a finished bolt."""
        done = [p for p in self.in_reach(tool) if p.state is State.DONE]
        turned = [p for p in done if peak_nm > p.passes[-1].rehit_limit_nm]
        return self._holding(turned, Hold.TURNED)._strained_by(tool) if turned else self

    def reversed(self, tool: str, breakaway_nm: float, armed_for: str | None) -> Self:
        """The tool has loosened something. That is tied to a bolt that waits for it, if it fits.

        A controller reverses unasked, so there each bolt accounts for one loosening only.
        """
        waiting = (p for p in self.bolts if p.bolt.tool == tool and p.state.loosens and p.held_nm)
        meant = self.progress(armed_for) if armed_for else next(waiting, None)
        others = self.in_reach(tool)
        if meant is None:
            return self._holding(others, Hold.LOOSENED)
        if breakaway_nm > _MOST_BREAKAWAY * meant.held_nm:
            fitting = [p for p in others if breakaway_nm > _LEAST_BREAKAWAY * p.held_nm]
            return self._holding(fitting, Hold.LOOSENED)
        if armed_for:
            return self
        return self._with(lambda p: replace(p, held_nm=0.0) if p is meant else p)

    def unseen(self, tool: str) -> Self:
        """The tool has run, and nobody knows how, or when."""
        return self._holding(self.in_reach(tool), Hold.UNSEEN)._strained_by(tool)

    def refuted(self, bolt: str) -> Self:
        """Its curve came after its OK, and shows a fault."""
        passed = [p for p in self.bolts if p.bolt.name == bolt and p.passes]
        return self._holding(passed, Hold.CURVE)

    def after(self, bolt: str, happening: Happening) -> Self:
        def change(progress: Progress) -> Progress:
            if progress.state is State.FIND and progress.bolt.tool in self.straining:
                progress = replace(progress, state=State.REMOVE)
            return progress.after(happening)

        return self._with(lambda p: change(p) if p.bolt.name == bolt else p)

    def released(self, vouched: Collection[str] = ()) -> Self:
        """A release grants more attempts. It never makes a NOK bolt good."""
        return self._with(lambda p: p.released(vouched=p.bolt.name in vouched))

    def scrap(self) -> Self:
        """Also if its last OK was logged first: that was on its way when the supervisor decided."""
        return replace(self, scrapped=True)

    def announced_held(self, bolts: Collection[str]) -> Self:
        """The log says so. A hold by an earlier release's rules needs its supervisor too."""
        named = [] if self.held else [p for p in self.bolts if p.bolt.name in bolts]
        return replace(self._holding(named, Hold.ATTEMPTS), announced=Status.HELD)

    def finished(self) -> Self:
        """The log says so, and an earlier release may have judged by other rules than these."""
        if self.scrapped:
            return replace(self, announced=Status.SCRAPPED)
        if self.in_doubt:  # the doubt was logged while the verdict was on its way
            return replace(self, announced=Status.OK)
        part = self._with(lambda progress: replace(progress, state=State.DONE, hold=None))
        return replace(part, announced=Status.OK)

    def _happening(self, due: Progress, run: Run) -> Happening:
        if run.ok:
            is_last = run.pass_number == len(self.job.passes)
            return Happening.COMPLETED if is_last else Happening.PASSED
        if run.already_tight and due.state is State.TIGHTEN and math.isfinite(run.peak_nm):
            return Happening.FOUND_TIGHT
        was_strained = _may_be_tight(due, run) and due.bolt.tool in self.straining
        return Happening.OVERSTRAINED if run.may_have_yielded or was_strained else Happening.FAILED

    def _strained_by(self, tool: str) -> Self:
        return self if self.scrapped else replace(self, straining=self.straining | {tool})

    def _holding(self, bolts: Collection[Progress], hold: Hold) -> Self:
        return self._with(lambda p: p.holding(hold) if p in bolts else p)

    def _with(self, change: Callable[[Progress], Progress]) -> Self:
        return self if self.scrapped else replace(self, bolts=tuple(map(change, self.bolts)))


def _may_be_tight(due: Progress, run: Run) -> bool:
    """The run met a tight bolt, or was cut off after one that did."""
    return run.already_tight or (due.state is State.FIND and math.isinf(run.peak_nm))
