"""A live tool, as the service sees it: attempt, arming, outcome, record."""

from array import array
from dataclasses import dataclass, field, replace

from drivers import Rating, Scales
from station.control import Program, Reason, ToolTiming, Verdict
from station.control_process.handle import ControlProcess
from station.core.assignment import Assignment
from station.core.messages import (
    Abort,
    Arm,
    Connected,
    Disconnected,
    Feedback,
    Finished,
    Outcome,
    Samples,
    Start,
    Uncommanded,
    Unused,
    Withdraw,
)
from station.errors import InputError
from station.log import Attempt, Channel, Result, Signature
from station.runtime._context import Context
from station.runtime._session import LONGEST_PAUSE_S, CommandError, Outlet, ToolSession
from station.settings import LiveSettings, ToolSetup
from station.system.backoff import Backoff

# A program is derived for the next of these, so that jitter does not make a new one for each bolt.
_DELAY_STEPS_S = [ms / 1000 for ms in (2, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 250, 500)]
_RETRY_S = 1.0
_STEADY_S = 10.0  # an arming that lasts this long has been taken
_FAILURES_TO_ALARM = 3


@dataclass
class Run:
    """The arming in progress, and the samples that it has brought so far."""

    program: Program
    scales: Scales
    counts: "array[int]" = field(default_factory=lambda: array("q"))
    start_sent: bool = False
    was_taken: bool = False  # the motor turned, or the tool held the arming for a while
    outcome: Outcome | None = None
    ran_again: bool = False  # by itself, before the outcome was logged

    def signature(self) -> Signature | None:
        channels = {
            name: Channel(scale, self.counts[offset :: len(self.scales)])
            for offset, (name, scale) in enumerate(self.scales._asdict().items())
        }
        return Signature(channels) if self.counts else None


class LiveSession(ToolSession):
    def __init__(
        self, setup: ToolSetup, context: Context, outlet: Outlet, control: ControlProcess
    ) -> None:
        super().__init__(setup, context, outlet)
        assert isinstance(setup.settings, LiveSettings)
        self.current: Run | None = None
        self._settings, self._control = setup.settings, control
        self._connection: Connected | None = None
        self._failed_armings, self._backoff = 0, Backoff(LONGEST_PAUSE_S)
        self._finished_runs = 0

    @property
    def is_running(self) -> bool:
        return self.current is not None and (self.current.start_sent or bool(self.current.counts))

    @property
    def starts_by_command(self) -> bool:
        """If not, it starts from its own trigger."""
        return self._settings.start == "command"

    @property
    def awaits_start(self) -> bool:
        return self.starts_by_command and self.current is not None and not self.is_running

    def start(self) -> None:
        if not self.starts_by_command:
            raise CommandError(f"{self.name} starts from its own trigger.")
        if self.current is None or self.is_running or self._wanted() != self.assignment:
            raise CommandError(f"{self.name} is not ready: {self.detail or f'it is {self.state}'}.")
        self.current.start_sent = True
        self._control.instruct(self.name, Start())
        self._context.changes.notify()

    def abort(self) -> None:
        if self.current:
            self._control.instruct(self.name, Abort())

    def on_feedback(self, feedback: Feedback) -> None:
        match feedback:
            case Connected():
                self._connection = feedback
                delay = f"Its delay is {1000 * feedback.delay_s:.1f} ms."
                self._go_online(feedback.identity, [delay])
                return  # it comes every second, and `_go_online` tells of the first
            case Disconnected(cause):
                self._go_offline(cause)
            case Samples(counts) if self.current:
                self.current.counts.extend(counts)
            case Finished() | Unused() if self.current:
                self.current.outcome = feedback
            case Uncommanded() if self.current and self.current.outcome:
                self.current.ran_again = True
            case Uncommanded():
                self._log_uncommanded_run()
        self._context.changes.notify()

    def on_control_lost(self) -> None:
        if not self._context.closing:
            self._go_offline("the control process has ended, and is being started again")
        if self.current and not self.current.outcome:
            unknown = Verdict((Reason.INTERRUPTED,), None, None, {})
            may_have_run = self.is_running or not self.starts_by_command
            self.on_feedback(
                Finished(unknown) if may_have_run else Unused("the control process ended")
            )

    async def run(self) -> None:
        context = self._context
        while assignment := await self._next_order():
            try:
                program, timing = self._derive(assignment)
            except InputError as error:
                self._set_alarm("program", str(error))
                await context.changes.within(_RETRY_S, lambda: context.closing)
                continue
            self._set_alarm("program", None)
            await self._serve(assignment, program, timing)

    async def _next_order(self) -> Assignment | None:
        """None when the service closes."""
        await self._context.changes.until(lambda: self._context.closing or self._wanted())
        return self._wanted()

    def _derive(self, assignment: Assignment) -> tuple[Program, ToolTiming]:
        assert self._connection
        timing = self._timing_of(self._connection)
        if (recipe := self.setup.recipes.get(assignment.recipe or "")) is None:
            raise InputError(
                f"the part needs '{assignment.recipe}', which is no longer configured."
            )
        program = recipe.derive(timing)
        _require_within(self._connection.rating, program)
        return (program.loosening() if assignment.loosen else program), timing

    def _timing_of(self, connection: Connected) -> ToolTiming:
        rating, most_rpm = connection.rating, self._settings.max_speed_rpm
        delay_s = connection.delay_s + self._settings.extra_delay_s
        return replace(
            self.setup.assumed_timing,
            delay_s=next((step_s for step_s in _DELAY_STEPS_S if step_s >= delay_s), delay_s),
            sample_rate_hz=rating.sample_rate_hz,
            max_speed_rpm=min(most_rpm, rating.max_speed_rpm or most_rpm),
        )

    async def _serve(self, assignment: Assignment, program: Program, timing: ToolTiming) -> None:
        attempt = Attempt(**self._fields(assignment, program))
        await self._context.journal.add_attempt(attempt, program.as_dict())
        if self._wanted() != assignment or not self._connection:
            await self._close_unused(attempt, "it was withdrawn")
            return
        run = Run(program, self._connection.rating.scales)
        self.current, self.assignment = run, assignment
        match await self._arm(run, timing):
            case Unused(cause):
                await self._close_unused(attempt, cause)
            case Finished(verdict) if assignment.loosen:
                await self._log_loosening(attempt, verdict)
            case Finished(verdict):
                await self._log_result(attempt, assignment, run, verdict)
        self.current = self.assignment = None
        self._finished_runs += isinstance(run.outcome, Finished)
        if run.ran_again:
            self._log_uncommanded_run()
        self._context.changes.notify()
        if not run.was_taken and not self.lock:
            await self._pause_after_failure(assignment)

    async def _pause_after_failure(self, assignment: Assignment) -> None:
        """A tool that drops every arming would otherwise fill the log as fast as it answers."""

        def is_moot() -> bool:
            return (
                self._context.closing
                or self.paused
                or self._outlet.assignment_for(self.name) != assignment
            )

        if is_moot():
            return
        self._failed_armings += 1
        if self._failed_armings >= _FAILURES_TO_ALARM:
            message = f"{self.name} does not stay armed. Check the tool, its link and watchdog_s."
            self._context.alarms.set(f"arming:{self.name}", message, self.name)
        await self._context.changes.within(self._backoff.next_s(), is_moot)

    def _note_taken(self, run: Run) -> None:
        run.was_taken, self._failed_armings = True, 0
        self._backoff.reset()
        self._set_alarm("arming", None)

    async def _arm(self, run: Run, timing: ToolTiming) -> Outcome:
        settings, changes = self._settings, self._context.changes
        by_trigger = not self.starts_by_command
        arm = Arm(run.program, timing, settings.extra_delay_s, settings.watchdog_s, by_trigger)
        self._control.instruct(self.name, arm)
        changes.notify()

        def is_over() -> bool:
            return bool(run.outcome) or self._wanted() != self.assignment

        has_news = await changes.within(_STEADY_S, lambda: run.counts or is_over())
        if run.counts or not has_news:
            self._note_taken(run)
        await changes.until(is_over)
        if not run.outcome:
            self._control.instruct(self.name, Withdraw())
        return await changes.until(lambda: run.outcome)

    def _log_uncommanded_run(self) -> None:
        """Damped afresh after each result, since the run may have undone that very bolt."""
        message = f"{self.name} ran without being armed. Have it checked, and the bolt it was on."
        part_id = self._outlet.part_touched(self.name, None, finished_too=True)
        event = self._context.event("uncommanded_run", message, part_id=part_id, tool=self.name)
        self._context.states.post(f"uncommanded:{self.name}:{self._finished_runs}", event)

    async def _log_loosening(self, attempt: Attempt, verdict: Verdict) -> None:
        reasons = [reason.value for reason in verdict.reasons]
        name = "loosening_failed" if reasons else "bolt_loosened"
        state = "not loose" if reasons else "loose"
        message = f"Bolt {attempt.bolt} of {attempt.part_id} is {state}."
        await self._close_by_event(
            attempt, name, message, reasons=reasons, torque_nm=verdict.torque_nm
        )

    async def _log_result(
        self, attempt: Attempt, assignment: Assignment, run: Run, verdict: Verdict
    ) -> None:
        result = Result(
            **self._fields(assignment, run.program),
            attempt_id=attempt.attempt_id,
            evaluation=verdict.evaluation,
            reasons=[reason.value for reason in verdict.reasons],
            notes=self._notes(assignment),
            torque_nm=verdict.torque_nm,
            angle_deg=verdict.angle_deg,
            measurements=verdict.measurements or None,
        )
        await self._add_result(result, run.signature(), run.program, assignment=assignment)


def _require_within(rating: Rating, program: Program) -> None:
    needed_nm = max(step.torque_limit_nm for step in program.steps)
    if rating.max_torque_nm and needed_nm > rating.max_torque_nm:
        raise InputError(
            f"'{program.name}' needs up to {needed_nm:.4g} N·m, and the tool gives "
            f"{rating.max_torque_nm:g}. Use a stronger tool."
        )
    slowest_rpm = min(step.speed_rpm for step in program.steps if step.speed_rpm)
    if rating.min_speed_rpm and slowest_rpm < rating.min_speed_rpm:
        raise InputError(
            f"'{program.name}' needs {slowest_rpm:.3g} rpm, and the tool's least is "
            f"{rating.min_speed_rpm:g}. Raise speed_rpm and the tolerance, or use a slower tool."
        )
