"""What the service knows of a tool of either kind, and when it lets that tool run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from drivers import Identity
from station.control import Program
from station.log import Attempt, Receipt, Result, Signature
from station.runtime._calibration import Calibration
from station.runtime._desk import Desk
from station.runtime._likeness import compare
from station.runtime._order import Order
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


@dataclass(frozen=True, slots=True)
class Outlet:
    """Where a channel gets its orders."""

    order_for: Callable[[str], Order | None]
    has_jobs: bool = False


class Channel(ABC):
    def __init__(self, setup: ToolSetup, desk: Desk, outlet: Outlet) -> None:
        self.name = setup.name
        self.setup = setup
        self.calibration = Calibration(setup, desk)
        self.locked_by: str | None = None
        self.paused = False  # while a changed configuration waits for the tools to come to rest
        self.order: Order | None = None  # what the tool is armed or enabled for
        self._desk, self._outlet = desk, outlet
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
        if self._desk.journal.problem:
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
        return ToolState.READY if self.order else ToolState.IDLE

    @property
    def detail(self) -> str | None:
        """Why the tool is offline or locked, if it is."""
        return self._offline or self.lock

    @property
    def simulated(self) -> bool:
        return self._identity.simulated or self.setup.simulated

    def _wanted(self) -> Order | None:
        """The order that the tool may run for at this moment."""
        halted = self._offline or self.lock or self.paused or self._desk.closing
        return None if halted else self._outlet.order_for(self.name)

    def _go_online(self, identity: Identity, notes: Sequence[str] = ()) -> None:
        was_offline, self._offline, self._identity = self._offline, None, identity
        if not was_offline:
            return
        self._desk.simulated |= self.simulated
        who = " ".join(filter(None, (identity.model, identity.serial_number))) or "unnamed device"
        message = " ".join([f"{self.name} is connected: {who}.", *notes])
        self._post_link("tool_online", message, model=identity.model, serial=identity.serial_number)

    def _go_offline(self, cause: str) -> None:
        if cause != self._offline:
            self._offline = cause
            self._post_link("tool_offline", f"{self.name} is not connected: {cause}")

    def _post_link(self, event: str, message: str, **details: Any) -> None:
        desk = self._desk
        desk.states.post(f"link:{self.name}", desk.event(event, message, tool=self.name, **details))
        desk.changes.notify()

    def _set_alarm(self, kind: str, problem: str | None) -> None:
        """Raise this tool's alarm of a kind, or with None clear it."""
        message = None if problem is None else f"{self.name}: {problem}"
        self._desk.set_alarm(f"{kind}:{self.name}", message, self.name)

    def _context(self, order: Order | None, program: Program | None) -> dict[str, Any]:
        """The fields that an attempt and its result share."""
        settings, order = self.setup.settings, order or Order(recipe=None)
        return {
            "part_id": order.part_id,
            "job": order.job,
            "bolt": order.bolt,
            "pass_number": order.pass_number,
            "operator": self._desk.operator,
            "tool": self.name,
            "tool_serial": self._identity.serial_number or settings.serial_number,
            "program": program.name if program else None,
            "strategy": program.strategy if program else None,
            "simulated": self.simulated,
            "details": self.calibration.details,
        }

    def _notes(self, order: Order | None) -> list[str]:
        notes = []
        if self._outlet.has_jobs and not (order and order.part_id):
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
    ) -> None:
        result = compare(result, signature, self.setup.recipes[program.name] if program else None)
        definition = program.as_dict() if program else None
        await self._desk.journal.add_result(result, signature, definition, receipt)

    async def _close_unused(self, attempt: Attempt, cause: str) -> None:
        message = f"{self.name} was armed and not used: {cause}."
        await self._close_by_event(attempt, "arming_unused", message)

    async def _close_by_event(self, attempt: Attempt, name: str, text: str, **details: Any) -> None:
        about = {"part_id": attempt.part_id, "tool": self.name, "attempt_id": attempt.attempt_id}
        details |= {"bolt": attempt.bolt, "operator": self._desk.operator}
        await self._desk.journal.add_event(self._desk.event(name, text, **about, **details))
