"""Keeps the current part, and says which tool is wanted for what.

Commands only write events. The part changes when the journal reports a commit, so what the tools
act on is never ahead of the log.
"""

import asyncio
from collections.abc import Callable
from typing import Any

from station.jobs import Part, Progress, State, Status, follow, recall
from station.log import Document, Event, LogReader, LogWriteError
from station.runtime._channel import CommandError
from station.runtime._desk import Desk
from station.runtime._order import Order
from station.settings import LiveSettings, Setup, pass_name

MAX_PART_ID = 128
MAX_TEXT = 500

_GROUP_SEPARATOR = "\x1d"  # GS1 codes have it between their fields
_STILL_TIGHT = (State.LOOSEN, State.REMOVE)
_REPLACEABLE = (*_STILL_TIGHT, State.REPLACE)


class Foreman:
    def __init__(self, setup: Setup, desk: Desk, is_busy: Callable[[], bool]) -> None:
        self.part: Part | None = None
        self._setup, self._desk, self._is_busy = setup, desk, is_busy
        self._one_command = asyncio.Lock()
        self._resuming: Part | None = None  # becomes `part` when its part_resumed is committed

    @property
    def is_between_parts(self) -> bool:
        return self.part is None or self.part.announced.is_final

    def recall(self, log: LogReader) -> None:
        """Take up the part that was at the station when the service last ended."""
        started = next(log.events("part_started", newest_first=True), None)
        resumed = next(log.events("part_resumed", newest_first=True), None)
        if arrivals := [event for event in (started, resumed) if event]:
            part_id = max(arrivals, key=lambda event: event["position"])["part_id"]
            part = recall(log.history(part_id))
            self.part = None if part is None or part.announced.is_final else part

    def hear(self, record: Document) -> None:
        if record.get("event") == "part_resumed":
            self.part = self._resuming
        self.part = follow(self.part, record)
        if self._resuming:
            self._resuming = follow(self._resuming, record)

    def order_for(self, tool: str) -> Order | None:
        setup = self._setup.tools[tool]
        if not setup.in_jobs:
            return Order(recipe=setup.settings.program)
        return self._due_order(self.part, tool) if self.part else None

    async def run(self) -> None:
        """Announce each hold and each verdict, also one that a crash kept out of the log."""
        desk = self._desk
        while await desk.changes.until(lambda: self._has_news() or desk.closing):
            async with self._one_command:
                if self.part and self._has_news():
                    await self._announce(self.part)
                elif desk.closing:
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
            done = "replaced" if replaced else "loosened"
            message = f"Bolt {bolt} of {part.part_id} was {done} by hand."
            await self._log(f"bolt_{done}", message, part.part_id, bolt=bolt)

    async def release(self, supervisor: str, reason: str) -> None:
        await self._override("released", supervisor, reason, Status.HELD)

    async def scrap(self, supervisor: str, reason: str) -> None:
        await self._override("scrapped", supervisor, reason, Status.HELD, Status.WORKING)

    def _due_order(self, part: Part, tool: str) -> Order | None:
        progress = next((due for due in part.due if due.bolt.tool == tool), None)
        if progress is None or not self._takes_the_tool(progress):
            return None
        loosen, passes = progress.state is not State.TIGHTEN, part.job.passes
        index = len(passes) - 1 if loosen else progress.passes_done
        return Order(
            recipe=pass_name(progress.bolt.program, passes, index),
            loosen=loosen,
            part_id=part.part_id,
            job=part.job.name,
            bolt=progress.bolt.name,
            pass_number=None if loosen else index + 1,
        )

    def _takes_the_tool(self, progress: Progress) -> bool:
        """The station cannot make a programmed tool loosen. There the operator does and says so."""
        is_live = isinstance(self._setup.tools[progress.bolt.tool].settings, LiveSettings)
        return progress.state is State.TIGHTEN or (is_live and progress.state is not State.REPLACE)

    async def _take_in(self, part_id: str) -> None:
        if not 0 < len(part_id) <= MAX_PART_ID or not part_id.isprintable():
            raise CommandError(
                f"A part id has 1 to {MAX_PART_ID} printable characters. Scan again."
            )
        known = recall(await self._desk.journal.read(lambda log: log.history(part_id)))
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

    async def _override(self, done: str, supervisor: str, reason: str, *allowed: Status) -> None:
        reason = " ".join(reason.split())
        if not 0 < len(reason) <= MAX_TEXT:
            raise CommandError(f"Give a reason, of up to {MAX_TEXT} characters.")
        async with self._one_command:
            part_id = self._require_part(*allowed).part_id
            message = f"{part_id} was {done} by {supervisor}: {reason}"
            await self._log(f"part_{done}", message, part_id, supervisor=supervisor, reason=reason)

    def _has_news(self) -> bool:
        """Whether the part is held or finished, and the log does not say so yet."""
        return self.part is not None and self.part.status is not self.part.announced

    async def _announce(self, part: Part) -> None:
        if part.status is Status.HELD:
            bolts = [progress.bolt.name for progress in part.exhausted]
            message = f"{part.part_id} is held: bolt {', '.join(bolts)} has had all its attempts."
            await self._log("part_held", message, part.part_id, bolts=bolts)
        else:
            evaluation = "OK" if part.status is Status.OK else "NOK"
            message = f"{part.part_id} is finished: {evaluation}."
            await self._log("part_finished", message, part.part_id, evaluation=evaluation)

    def _require_log(self) -> None:
        if problem := self._desk.journal.problem:
            raise CommandError(f"{problem}. Call maintenance.")
        if self._desk.closing:
            raise CommandError("The station is stopping. Try again when it is back.")

    def _require_part(self, *allowed: Status) -> Part:
        self._require_log()
        if self.part is None or self.part.status not in allowed:
            raise CommandError(f"No part at the station is {' or '.join(allowed)}.")
        return self.part

    def _note_refusal(self, message: str, part_id: str) -> None:
        """Damped, since a scanner at the wrong baud rate sends nonsense without end."""
        self._desk.refusals.post("scan", self._event("scan_refused", message, part_id))

    async def _log(self, name: str, message: str, part_id: str, **details: Any) -> None:
        await self._desk.journal.add_event(self._event(name, message, part_id, **details))

    def _event(self, name: str, message: str, part_id: str, **details: Any) -> Event:
        desk = self._desk
        return desk.event(name, message, part_id=part_id, operator=desk.operator, **details)
