"""A programmed tool: logs all that it reports, and enables it only for what is wanted.

Two tasks share a connection. `_listen` logs what the controller reports, and then acknowledges it.
`_gate` enables the tool for one order at a time. They meet in the open `Enabling`: the gate makes
it, and either a report claims it or the gate gives it up.
"""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import replace
from time import monotonic
from typing import Any, cast

from drivers import (
    Ability,
    ControllerEvent,
    ControllerResult,
    LateTrace,
    ProgrammedDriver,
    ProgrammedTool,
    RefusedError,
    ToolError,
)
from station.control import Reason
from station.core.assignment import Assignment
from station.errors import first_of
from station.jobs import UNDOING_EVENTS
from station.log import Attempt, Document, LogWriteError, Receipt, Result, Signature
from station.runtime._context import Context
from station.runtime._enabling import Enabling
from station.runtime._reports import Expectation, event_of, faults_in_curve, judge, signature_of
from station.runtime._session import LONGEST_PAUSE_S, CommandError, Outlet, ToolSession
from station.runtime._steering import Steering
from station.runtime._targets import disagreement
from station.settings import ProgrammedSettings, ToolSetup
from station.system.backoff import Backoff
from station.system.loop import is_done_within

_STEADY_S = 2.0  # a link that lasts this long has recovered
_SETTLE_S = 0.5  # for a report that was under way when the tool was locked
_RETRY_S = 1.0
_ROAMING_S = 15.0  # for a controller to come back, and show that nothing ran meanwhile
_FAREWELL_S = 0.7  # for locking the tool when the service closes
_LAST_ACKNOWLEDGEMENT_S = 0.05
_logger = logging.getLogger(__name__)


class ControllerSession(ToolSession):
    def __init__(self, setup: ToolSetup, context: Context, outlet: Outlet) -> None:
        super().__init__(setup, context, outlet)
        assert isinstance(setup.settings, ProgrammedSettings)
        self._settings, self._driver = setup.settings, cast(ProgrammedDriver, setup.driver)
        self._programs = {name: r.derive(setup.assumed_timing) for name, r in setup.recipes.items()}
        self._enabling: Enabling | None = None
        self._stranded: tuple[Enabling, float] | None = None  # by a link that failed, and when
        self._may_be_cleared = False  # the controller can show that it ran nothing while away
        self._spent = False  # the present enabling has had its result, or must be set up again

    def start(self) -> None:
        raise CommandError(f"{self.name} starts from its own trigger.")

    def abort(self) -> None:
        """A controller finishes what it has begun."""

    async def run(self) -> None:
        backoff, context = Backoff(), self._context
        while not context.closing:
            began = monotonic()
            try:
                await self._until_closing(self._serve())
            except* Exception as errors:  # noqa: BLE001 - one odd controller must not end the rest
                self._note_failure(errors)
            await self._settle_the_log()
            if monotonic() - began > _STEADY_S:
                backoff.reset()
            await context.changes.within(backoff.next_s(), lambda: context.closing)
        await self._give_up_stranded()

    def _note_failure(self, errors: BaseException) -> None:
        error = first_of(errors)
        is_foreseen = isinstance(error, ToolError | LogWriteError)
        cause = str(error) if is_foreseen else f"the station has a defect ({error!r}). Report it"
        if not is_foreseen and cause != self._offline:
            _logger.error("%s: %s.", self.name, cause, exc_info=error)
        self._go_offline(cause)

    async def _until_closing(self, work: Coroutine[Any, Any, None]) -> None:
        """Run `work` to its end, or until shortly after the service closes."""
        context = self._context
        async with asyncio.TaskGroup() as tasks:
            task = tasks.create_task(work)
            task.add_done_callback(lambda _: context.changes.notify())
            await context.changes.until(lambda: context.closing or task.done())
            await asyncio.wait([task], timeout=0 if self._offline else _FAREWELL_S)
            task.cancel()

    async def _settle_the_log(self) -> None:
        """Close what the connection left open. A log that fails meanwhile must lock the tool."""
        context = self._context
        settling = asyncio.create_task(self._give_up_and_flush())
        while not await is_done_within(_RETRY_S, settling):
            if context.journal.problem and not context.closing:
                with suppress(ExceptionGroup):
                    await self._until_closing(self._lock_only())
        await settling

    async def _give_up_and_flush(self) -> None:
        if self._may_be_cleared and self._enabling and self._enabling.is_sent:
            self._stranded, self._enabling, self.assignment = (
                (self._enabling, monotonic()),
                None,
                None,
            )
        await self._give_up_enabling()
        if self._stranded and monotonic() - self._stranded[1] > _ROAMING_S:
            await self._give_up_stranded()
        await self._context.journal.flushed()  # a record in the queue may still move the bookmark

    async def _give_up_stranded(self, unused_because: str | None = None) -> None:
        if self._stranded:
            self._enabling, self._stranded = self._stranded[0], None
            await self._give_up_enabling(unused_because)

    async def _lock_only(self) -> None:
        if Ability.LOCK in self._driver.abilities and not self._settings.listen_only:
            async with self._driver.connect(None, look_only=True) as tool:
                await Steering(tool, self._settings, self._programs).disable()

    async def _serve(self) -> None:
        journal = self._context.journal
        bookmark = await journal.read(lambda log: log.bookmark(self.name))
        async with self._driver.connect(bookmark) as tool, asyncio.TaskGroup() as tasks:
            missed_nothing = getattr(tool, "missed_nothing", None)
            self._may_be_cleared = missed_nothing is not None
            is_unused = self._stranded and missed_nothing and await missed_nothing()
            await self._give_up_stranded(
                "its link failed, and it ran nothing" if is_unused else None
            )
            self._go_online(tool.identity, tool.notes)
            listening = tasks.create_task(self._listen(tool))
            await self._gate(Steering(tool, self._settings, self._programs))
            await journal.flushed()
            await asyncio.sleep(_LAST_ACKNOWLEDGEMENT_S)
            listening.cancel()

    async def _listen(self, tool: ProgrammedTool) -> None:
        context = self._context
        while not context.closing or self._enabling:
            match news := await tool.receive():
                case ControllerResult() if context.results_left == 0:
                    return  # unacknowledged, so that the next run gets it
                case ControllerResult():
                    await self._log_report(news)
                case ControllerEvent():
                    await self._log_notice(news)
                case LateTrace():
                    await self._log_late_trace(news)
            await tool.acknowledge(news)

    async def _gate(self, steering: Steering) -> None:
        backoff = Backoff(LONGEST_PAUSE_S)
        while not self._context.closing:
            assignment = self._wanted()
            try:
                await (self._allow(steering, assignment) if assignment else steering.disable())
            except RefusedError as error:
                self._set_alarm("command", str(error))
                await self._pause_after_refusal(assignment, backoff)
                continue
            backoff.reset()
            self._set_alarm("command", None)
            await self._hold(steering, assignment)
        with suppress(RefusedError):
            await steering.disable()

    async def _pause_after_refusal(self, assignment: Assignment | None, backoff: Backoff) -> None:
        """Ever longer where each try costs an attempt, which would otherwise flood the log."""
        wait_s = _RETRY_S + (backoff.next_s() if self._enabling else 0)
        await self._give_up_enabling("the controller refused")
        context = self._context
        await context.changes.within(
            wait_s, lambda: context.closing or self._wanted() != assignment
        )

    async def _allow(self, steering: Steering, assignment: Assignment) -> None:
        program = self._programs.get(assignment.recipe or "")
        if assignment.part_id and program is None:
            raise RefusedError(
                f"the part needs '{assignment.recipe}', which is no longer configured"
            )
        if assignment.part_id or self._settings.download:
            await steering.disable()
        await steering.prepare(assignment.recipe)
        is_named = await steering.name_part(assignment.part_id) if assignment.part_id else False
        self._spent = False
        if assignment.part_id and program:
            attempt = Attempt(**self._fields(assignment, program))
            self._enabling = Enabling(assignment, program, attempt, is_named)
            await self._context.journal.add_attempt(attempt, program.as_dict())
        if (
            self._wanted() != assignment
        ):  # a lock, say, came while the controller or the disk was busy
            return
        if self._enabling:
            self._enabling.is_sent = True
        await steering.enable()

    async def _hold(self, steering: Steering, assignment: Assignment | None) -> None:
        """Keep things as they are until something else is wanted."""
        context = self._context
        self.assignment = assignment
        context.changes.notify()
        await context.changes.until(
            lambda: context.closing or self._wanted() != assignment or (assignment and self._spent)
        )
        self.assignment = None
        if assignment and assignment.part_id:
            await steering.disable()
            await context.changes.within(_SETTLE_S, lambda: self._enabling is None)
            await self._give_up_enabling("it was withdrawn")
            await context.journal.flushed()  # the next order follows from the result

    async def _give_up_enabling(self, unused_because: str | None = None) -> None:
        """Close an open attempt. Without a cause, nobody knows what the tool did with it."""
        enabling, self._enabling, self.assignment = self._enabling, None, None
        if enabling and (unused_because or not enabling.is_sent):
            await self._close_unused(enabling.attempt, unused_because or "the link failed first")
        elif enabling:
            reason = Reason.INTERRUPTED if self._context.closing else Reason.LINK_LOST
            result = Result(
                **self._fields(enabling.assignment, enabling.program),
                attempt_id=enabling.attempt.attempt_id,
                evaluation="NOK",
                reasons=[reason.value],
            )
            await self._add_result(result, None, enabling.program)

    async def _log_report(self, report: ControllerResult) -> None:
        journal = self._context.journal
        is_resend = await journal.read(lambda log: log.received(self.name, report.key))
        enabling = None if is_resend else self._claim(report)
        assignment = enabling.assignment if enabling else None
        expected = self._expectation(report, enabling)
        program = expected.program if expected else None
        result = judge(report, expected, self._fields(assignment, program), self._notes(assignment))
        if enabling:
            result = self._as_the_answer(result, report, enabling)
        else:
            part_id = self._outlet.part_touched(self.name, result.part_id, finished_too=False)
            result = replace(result, part_id=part_id)
        receipt = Receipt(self.name, report.key, report.bookmark)
        if expected and not is_resend:
            self._warn_of_disagreement(report, expected)
        await self._add_result(result, signature_of(report.trace), program, receipt, assignment)

    def _claim(self, report: ControllerResult) -> Enabling | None:
        """Use up the open enabling, if this report is its answer."""
        if (enabling := self._enabling) is None or not enabling.may_have_made(report):
            return None
        self._enabling, self._spent = None, True
        return enabling

    def _as_the_answer(
        self, result: Result, report: ControllerResult, enabling: Enabling
    ) -> Result:
        """One under another part's id spends the attempt too, or the tool would stay enabled."""
        mismatch = enabling.mismatch(report)
        self._set_alarm("part", mismatch)
        if mismatch:
            reasons = [Reason.WRONG_PART.value, *result.reasons]
            result = replace(result, evaluation="NOK", reasons=reasons)
        return replace(result, attempt_id=enabling.attempt.attempt_id)

    def _expectation(
        self, report: ControllerResult, enabling: Enabling | None
    ) -> Expectation | None:
        numbers = self._settings.numbers
        numbered = (name for name, number in numbers.items() if number == report.program_number)
        name = enabling.assignment.recipe if enabling else next(numbered, self._settings.program)
        if name is None:
            return None
        return Expectation(self._programs[name], numbers.get(name), self._settings.download)

    def _warn_of_disagreement(self, report: ControllerResult, expected: Expectation) -> None:
        name = expected.program.name
        found = disagreement(report.targets, expected.program, downloaded=expected.downloaded)
        message = found and f"{self.name}: its program for '{name}' has {found}. Correct it."
        self._context.alarms.set(f"program:{self.name}:{name}", message, self.name)
        if found and expected.downloaded:
            self._spent = True  # so that it is downloaded again

    async def _log_notice(self, notice: ControllerEvent) -> None:
        event = event_of(notice, self.name, simulated=self.simulated)
        if event.event in UNDOING_EVENTS:
            named, is_loosening = notice.details.get("part_id") or None, event.event == "loosening"
            part_id = self._outlet.part_touched(self.name, named, finished_too=is_loosening)
            event = replace(event, part_id=part_id)
        await self._context.journal.add_event(
            event, Receipt(self.name, notice.key, notice.bookmark)
        )

    async def _log_late_trace(self, late: LateTrace) -> None:
        journal = self._context.journal
        result = await journal.read(lambda log: log.received(self.name, late.key))
        if result and result["kind"] == "result" and (signature := signature_of(late.trace)):
            await journal.add_signature(result, signature)
            self._review_late(dict(result), signature)

    def _review_late(self, result: Document, signature: Signature) -> None:
        """A logged verdict stands, so a curve that contradicts an OK can only raise an alarm."""
        program = self._programs.get(result["program"]) if result["program_id"] else None
        if program is None or result["evaluation"] != "OK":
            return
        if reasons := faults_in_curve(program, result["torque_nm"], signature):
            message = (
                f"{self.name}: result {result['sequence']} is logged as OK, but its curve came "
                f"later and shows {', '.join(reasons)}. Check that bolt."
            )
            self._context.alarms.set(f"late_curve:{self.name}", message, self.name, limited=False)
