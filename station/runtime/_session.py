"""What the service knows of a tool of either kind, and when it lets that tool run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from typing import Any, Protocol

from drivers import Identity
from station.control import Program, Reason
from station.core.assignment import Assignment
from station.jobs import is_rehit, rehit_limit_nm
from station.log import Attempt, Receipt, Result, Signature
from station.runtime._calibration import Calibration
from station.runtime._context import Context
from station.runtime._likeness import compare
from station.settings import ToolSetup

LONGEST_PAUSE_S = 30.0
"""Between two attempts that come to nothing. Each costs two records."""


class CommandError(Exception):
    """A command cannot be carried out now. The message tells its sender why."""


class ToolState(StrEnum):
    OFFLINE = "offline"
    LOCKED = "locked"
    IDLE = "idle"  # no bolt is due for it
    READY = "ready"
    RUNNING = "running"


class Outlet(Protocol):
    """Where a channel gets its orders."""

    @property
    def has_jobs(self) -> bool: ...

    def assignment_for(self, tool: str) -> Assignment | None: ...

    def part_touched(self, tool: str, named: str | None, *, finished_too: bool) -> str | None: ...


class ToolSession(ABC):
    def __init__(self, setup: ToolSetup, context: Context, outlet: Outlet) -> None:
        self.name = setup.name
        self.setup = setup
        self.calibration = Calibration(setup, context)
        self.locked_by: str | None = None
        self.paused = False  # while a changed configuration waits for the tools to come to rest
        self.assignment: Assignment | None = None  # what the tool is armed or enabled for
        self._context, self._outlet = context, outlet
        self._identity = Identity()
        self._offline: str | None = "not connected yet"  # the cause; None while online

    @abstractmethod
    async def run(self) -> None:
        """Serve the tool until the service closes."""

    @abstractmethod
    def start(self) -> None:
        """Start the armed tool, or raise CommandError."""

    @abstractmethod
    def abort(self) -> None:
        """Stop the tool now, where the station can."""

    @property
    def is_running(self) -> bool:
        return False

    @property
    def lock(self) -> str | None:
        """Why the tool may not run, if so."""
        if self._context.journal.problem:
            return "the log cannot be written"
        if self.locked_by is not None:
            return f"locked by {self.locked_by}"
        return self.calibration.lock

    @property
    def state(self) -> ToolState:
        if self._offline:
            return ToolState.OFFLINE
        if self.is_running:
            return ToolState.RUNNING
        if self.lock:
            return ToolState.LOCKED
        return ToolState.READY if self.assignment else ToolState.IDLE

    @property
    def detail(self) -> str | None:
        """Why the tool is offline or locked, if it is."""
        return self._offline or self.lock

    @property
    def simulated(self) -> bool:
        return self._identity.simulated or self.setup.simulated

    def raise_findings(self) -> None:
        """A program that would spoil its joint runs, since the drawing has the last word."""
        for program in dict.fromkeys(recipe.program for recipe in self.setup.recipes.values()):
            recipes = (r for r in self.setup.recipes.values() if r.program == program)
            found = " ".join(dict.fromkeys(f.message for r in recipes for f in r.open_findings))
            message = f"{self.name}: '{program}' may spoil its joint. {found}" if found else None
            self._context.alarms.set(f"joint:{self.name}:{program}", message, self.name)

    def _wanted(self) -> Assignment | None:
        """The order that the tool may run for at this moment."""
        halted = self._offline or self.lock or self.paused or self._context.closing
        return None if halted else self._outlet.assignment_for(self.name)

    def _go_online(self, identity: Identity, notes: Sequence[str] = ()) -> None:
        was_offline, self._offline, self._identity = self._offline, None, identity
        if not was_offline:
            return
        self._context.simulated |= self.simulated
        who = " ".join(filter(None, (identity.model, identity.serial_number))) or "unnamed device"
        message = " ".join([f"{self.name} is connected: {who}.", *notes])
        self._post_link("tool_online", message, model=identity.model, serial=identity.serial_number)

    def _go_offline(self, cause: str) -> None:
        if cause != self._offline:
            self._offline = cause
            self._post_link("tool_offline", f"{self.name} is not connected: {cause}")

    def _post_link(self, event: str, message: str, **details: Any) -> None:
        context = self._context
        context.states.post(
            f"link:{self.name}", context.event(event, message, tool=self.name, **details)
        )
        context.changes.notify()

    def _set_alarm(self, kind: str, problem: str | None) -> None:
        """Raise this tool's alarm of a kind, or with None clear it."""
        message = None if problem is None else f"{self.name}: {problem}"
        self._context.alarms.set(f"{kind}:{self.name}", message, self.name)

    def _fields(self, assignment: Assignment | None, program: Program | None) -> dict[str, Any]:
        """The fields that an attempt and its result share."""
        settings, assignment = self.setup.settings, assignment or Assignment(recipe=None)
        return {
            "part_id": assignment.part_id,
            "job": assignment.job,
            "bolt": assignment.bolt,
            "pass_number": assignment.pass_number,
            "operator": self._context.operator,
            "tool": self.name,
            "tool_serial": self._identity.serial_number or settings.serial_number,
            "program": program.name if program else None,
            "strategy": program.strategy if program else None,
            "simulated": self.simulated,
            "details": self.calibration.details,
        }

    def _notes(self, assignment: Assignment | None) -> list[str]:
        notes = []
        if self._outlet.has_jobs and not (assignment and assignment.part_id):
            notes.append("outside_job")
        if self.calibration.overdue:
            notes.append("calibration_due")
        return notes

    async def _add_result(
        self,
        result: Result,
        signature: Signature | None,
        program: Program | None,
        receipt: Receipt | None = None,
        assignment: Assignment | None = None,
    ) -> None:
        if assignment and assignment.part_id and program:
            result = _as_a_pass(result, signature, program, assignment)
        recipe = self.setup.recipes[program.name] if program else None
        result = compare(result, signature, recipe)
        if recipe and (names := [found.name for found in recipe.open_findings]):
            details = {**(result.details or {}), "findings": names}
            result = replace(result, notes=[*result.notes, "joint_at_risk"], details=details)
        definition = program.as_dict() if program else None
        await self._context.journal.add_result(result, signature, definition, receipt)

    async def _close_unused(self, attempt: Attempt, cause: str) -> None:
        message = f"{self.name} was armed and not used: {cause}."
        await self._close_by_event(attempt, "arming_unused", message)

    async def _close_by_event(self, attempt: Attempt, name: str, text: str, **details: Any) -> None:
        about = {"part_id": attempt.part_id, "tool": self.name, "attempt_id": attempt.attempt_id}
        details |= {"bolt": attempt.bolt, "operator": self._context.operator}
        await self._context.journal.add_event(self._context.event(name, text, **about, **details))


def _as_a_pass(
    result: Result, signature: Signature | None, program: Program, assignment: Assignment
) -> Result:
    """Hold a job's result against the part's earlier runs, and prepare it for the later ones."""
    angles, torques = (signature and signature.values(name) for name in ("angle_deg", "torque_nm"))
    curve = list(zip(angles, torques, strict=True)) if angles and torques else []
    earlier = assignment.earlier if program.steps[0].breakaway_torque_nm else None
    if earlier and is_rehit(earlier, result.torque_nm, result.angle_deg, curve):
        reasons = list(dict.fromkeys([Reason.ALREADY_TIGHT.value, *result.reasons]))
        measured = (result.measurements or {}).items()
        sound = {key: value for key, value in measured if not key.startswith("estimated_")}
        return replace(result, evaluation="NOK", reasons=reasons, measurements=sound or None)
    if result.evaluation != "OK" or result.torque_nm is None:
        return result
    found = result.measurements or {}
    limit_nm = rehit_limit_nm(program, result.torque_nm, found.get("net_torque_nm"))
    return replace(result, measurements={**found, "rehit_limit_nm": limit_nm})
