"""Keeps the current part, and says which tool is wanted for what.

Commands only write events. The part changes when the journal reports a commit, so what the tools
act on is never ahead of the log.
"""

import asyncio
from collections.abc import Callable, Collection
from typing import Any

from station.core.assignment import Assignment
from station.jobs import Part, Progress, State, Status, follow, recall
from station.log import Document, Event, LogReader, LogWriteError
from station.runtime._context import Context
from station.runtime._session import CommandError
from station.settings import LiveSettings, Setup, pass_name

MAX_PART_ID = 128
MAX_TEXT = 500

_GROUP_SEPARATOR = "\x1d"  # GS1 codes have it between their fields
_STILL_TIGHT = (State.FIND, State.LOOSEN, State.REMOVE)
_REPLACEABLE = (*_STILL_TIGHT, State.REPLACE)


class JobSequencer:
    def __init__(self, setup: Setup, context: Context, is_busy: Callable[[], bool]) -> None:
        self.part: Part | None = None
        self._setup, self._context, self._is_busy = setup, context, is_busy
        self._one_command = asyncio.Lock()
        self._last: Part | None = None  # one that was finished before the service started
        self._resuming: Part | None = None  # becomes `part` when its part_resumed is committed

    @property
    def has_jobs(self) -> bool:
        return bool(self._setup.jobs)

    @property
    def is_between_parts(self) -> bool:
        return self.part is None or self.part.announced.is_final

    def recall(self, log: LogReader) -> None:
        """Take up the part that was at the station when the service last ended."""
        started = next(log.events("part_started", newest_first=True), None)
        resumed = next(log.events("part_resumed", newest_first=True), None)
        if arrivals := [event for event in (started, resumed) if event]:
            part_id = max(arrivals, key=lambda event: event["position"])["part_id"]
            part = recall(log.history(part_id or ""))
            is_over = part is None or (part.status.is_final and part.announced.is_final)
            self.part, self._last = (None, part) if is_over else (part, None)

    def hear(self, record: Document) -> None:
        if record.get("event") == "part_resumed":
            self.part = self._resuming
        self.part = follow(self.part, record)
        self._last = None if self.part else follow(self._last, record)
        if self._last and not self._last.status.is_final:
            self.part, self._last = self._last, None
        if self._resuming:
            self._resuming = follow(self._resuming, record)

    def assignment_for(self, tool: str) -> Assignment | None:
        setup = self._setup.tools[tool]
        if not setup.in_jobs:
            return Assignment(recipe=setup.settings.program)
        return self._due_order(self.part, tool) if self.part else None

    def part_touched(self, tool: str, named: str | None, *, finished_too: bool) -> str | None:
        """The part that a tool has worked on without being asked. `named` is by its controller."""
        part = self.part or self._last
        if part is None or not any(p.bolt.tool == tool for p in part.bolts):
            return named
        if part.status is Status.SCRAPPED or (part.status is Status.OK and not finished_too):
            return named
        return part.part_id if part.in_reach(tool) else named or part.part_id

    async def run(self) -> None:
        """Announce each hold and each verdict, also one that a crash kept out of the log."""
        context = self._context
        while await context.changes.until(lambda: self._has_news() or context.closing):
            async with self._one_command:
                if self.part and self._has_news():
                    await self._announce(self.part)
                elif context.closing:
                    return

    async def scan(self, text: str) -> None:
        part_id = text.strip().replace(_GROUP_SEPARATOR, "<GS>")
        async with self._one_command:
            self._require_log()
            if self.part and self.part.part_id == part_id and not self.part.status.is_final:
                return
            try:
                await self._take_in(part_id)
            except CommandError as error:
                self._note_refusal(str(error), part_id[:MAX_PART_ID])
                raise
            except LogWriteError as error:
                raise CommandError(str(error)) from error

    async def confirm(self, bolt: str, *, replaced: bool) -> None:
        """The operator has loosened a bolt by hand, or has put in a new one."""
        async with self._one_command:
            part = self._require_part(Status.WORKING)
            allowed = _REPLACEABLE if replaced else _STILL_TIGHT
            if (progress := part.progress(bolt)) is None or progress.state not in allowed:
                raise CommandError(f"Bolt {bolt} does not need that now.")
            if progress.state is State.FIND and part.has_work_beside(bolt):
                raise CommandError(
                    f"The tool may have been on a finished bolt. Put it on bolt {bolt}. "
                    "If that is tight too, the station asks for a supervisor."
                )
            done = "replaced" if replaced else "loosened"
            message = f"Bolt {bolt} of {part.part_id} was {done} by hand."
            await self._log(f"bolt_{done}", message, part.part_id, bolt=bolt)

    async def release(self, supervisor: str, reason: str, vouched: Collection[str] = ()) -> None:
        """Bolts in doubt are done again, except those that the supervisor has found good."""
        await self._override("released", supervisor, reason, Status.HELD, vouched=vouched)

    async def scrap(self, supervisor: str, reason: str) -> None:
        await self._override("scrapped", supervisor, reason, Status.HELD, Status.WORKING)

    def _due_order(self, part: Part, tool: str) -> Assignment | None:
        progress = next((due for due in part.due if due.bolt.tool == tool), None)
        if progress is None or not self._takes_the_tool(progress):
            return None
        loosen, passes = progress.state.loosens, part.job.passes
        index = len(passes) - 1 if loosen else progress.passes_done
        return Assignment(
            recipe=pass_name(progress.bolt.program, passes, index),
            loosen=loosen,
            part_id=part.part_id,
            job=part.job.name,
            bolt=progress.bolt.name,
            pass_number=None if loosen else index + 1,
            earlier=part.earlier(progress),
        )

    def _takes_the_tool(self, progress: Progress) -> bool:
        """The station cannot make a programmed tool loosen. There the operator does and says so."""
        is_live = isinstance(self._setup.tools[progress.bolt.tool].settings, LiveSettings)
        return progress.state.tightens or (is_live and progress.state.loosens)

    async def _take_in(self, part_id: str) -> None:
        if not 0 < len(part_id) <= MAX_PART_ID or not part_id.isprintable():
            raise CommandError(
                f"A part id has 1 to {MAX_PART_ID} printable characters. Scan again."
            )
        known = recall(await self._context.journal.read(lambda log: log.history(part_id)))
        if known and known.status.is_final:
            verdict = "OK" if known.status is Status.OK else "scrapped"
            raise CommandError(f"{part_id} is finished already: {verdict}. Scan the next part.")
        self._require_room()
        if known:
            self._resuming = known
            await self._log("part_resumed", f"{part_id} is back at the station.", part_id)
            self._resuming = None
        elif job := self._setup.job_for(part_id):
            message = f"{part_id} is started, with job {job.name}."
            await self._log("part_started", message, part_id, job=job.as_dict())
        else:
            raise CommandError(f"No job fits '{part_id}'. Check that this is the part's own code.")

    def _require_room(self) -> None:
        """A part that is held, or not begun, may be set aside. Scanning it again resumes it."""
        part = self.part
        if part is None:
            return
        at_work = part.status is Status.WORKING and not part.is_untouched
        if at_work or self._has_news() or (self._is_busy() and not part.status.is_final):
            raise CommandError(f"{part.part_id} is not finished. Finish it, or have it scrapped.")

    async def _override(
        self,
        done: str,
        supervisor: str,
        reason: str,
        *allowed: Status,
        vouched: Collection[str] = (),
    ) -> None:
        reason = " ".join(reason.split())
        if not 0 < len(reason) <= MAX_TEXT:
            raise CommandError(f"Give a reason, of up to {MAX_TEXT} characters.")
        async with self._one_command:
            part = self._require_part(*allowed)
            if strays := [bolt for bolt in vouched if bolt not in part.in_doubt]:
                raise CommandError(f"Bolt {strays[0]:.70} is not in doubt. Look again.")
            details: dict[str, Any] = {"supervisor": supervisor, "reason": reason}
            if good := [bolt for bolt in part.in_doubt if bolt in vouched]:
                details["vouched"] = good
                supervisor += f", who vouches for bolt {', '.join(good)}"
            message = f"{part.part_id} was {done} by {supervisor}: {reason}"
            await self._log(f"part_{done}", message, part.part_id, **details)

    def _has_news(self) -> bool:
        """Whether the part is held or finished, and the log does not say so yet."""
        return self.part is not None and self.part.status is not self.part.announced

    async def _announce(self, part: Part) -> None:
        if part.status is Status.HELD:
            bolts = [progress.bolt.name for progress in part.held]
            doubt = {"in_doubt": part.in_doubt} if part.in_doubt else {}
            message = f"{part.part_id} is held: {part.why_held}."
            await self._log("part_held", message, part.part_id, bolts=bolts, **doubt)
        else:
            evaluation = "OK" if part.status is Status.OK else "NOK"
            message = f"{part.part_id} is finished: {evaluation}."
            await self._log("part_finished", message, part.part_id, evaluation=evaluation)

    def _require_log(self) -> None:
        if problem := self._context.journal.problem:
            raise CommandError(f"{problem}. Call maintenance.")
        if self._context.closing:
            raise CommandError("The station is stopping. Try again when it is back.")

    def _require_part(self, *allowed: Status) -> Part:
        self._require_log()
        if self.part is None or self.part.status not in allowed:
            raise CommandError(f"No part at the station is {' or '.join(allowed)}.")
        return self.part

    def _note_refusal(self, message: str, part_id: str) -> None:
        """Damped, since a scanner at the wrong baud rate sends nonsense without end."""
        self._context.refusals.post("scan", self._event("scan_refused", message, part_id))

    async def _log(self, name: str, message: str, part_id: str, **details: Any) -> None:
        await self._context.journal.add_event(self._event(name, message, part_id, **details))

    def _event(self, name: str, message: str, part_id: str, **details: Any) -> Event:
        context = self._context
        return context.event(name, message, part_id=part_id, operator=context.operator, **details)
