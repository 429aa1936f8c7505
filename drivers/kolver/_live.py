"""A K-Ducer as a live tool: the station holds the remote lever, and decides when to let go.

The program that it runs under shuts off only at the limits, which nobody should reach by hand.
So the tool is locked at all times but between a start and its end, and is left locked.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from time import monotonic, perf_counter
from typing import Any, TypeVar

from drivers import (
    Ability,
    Endpoint,
    LinkError,
    LiveTool,
    Motion,
    Phase,
    ProtocolError,
    Rating,
    RefusedError,
    Sample,
    Scales,
    StopCause,
    ToolError,
    Update,
)
from drivers.kolver._client import BusyError, KolverClient
from drivers.kolver._controller import check_settings, open_controller
from drivers.kolver.program import as_backstop
from drivers.kolver.registers import RESULT_WORDS, Coil, Input, Since, program_count
from drivers.kolver.result import REASONS, ResultBlock
from drivers.timing import IDLE_POLL_S, LEAST_POLL_S, Pace, StopLag, polling_rate_hz

_LEVER_S = 0.02  # between two presses
_LAPSE_S = 0.15  # until an unpressed lever may have let go; the real time is not known
_START_S = 1.0
_FROZEN_S = 0.25  # the values also stand still for a moment at the downshift
_TIME_WRAP_MS = 1 << 16
_HALT = ((Coil.REMOTE_LEVER, False), (Coil.LOCK, True))
_CUT_SHORT = {"trigger_released", "angle_not_reached", "angle_low", "torque_low"}
_MAX_FINAL_SPEED_RPM = 50  # every screwdriver can turn this slowly
_READY_S = 1.0
_COME_TO_REST_S = 3.0
_REQUESTS_PER_SAMPLE = 2
T = TypeVar("T")


async def halt(client: KolverClient, on_let_go: Callable[[], None] = lambda: None) -> None:
    """Let go of the lever, and lock too: the lock is all that a hand on the real lever obeys."""
    try:
        for coil, on in _HALT:
            with suppress(BusyError):  # the caller repeats this until the motor is at rest
                await client.write_coil(coil, on, patiently=False)
                if coil is Coil.REMOTE_LEVER:
                    on_let_go()
    except (LinkError, ProtocolError):
        for coil, on in _HALT:
            await client.write_coil_blindly(coil, on)
        raise


@asynccontextmanager
async def halting_on_failure(client: KolverClient) -> AsyncIterator[None]:
    try:
        yield
    except ToolError:
        with suppress(ToolError):
            await halt(client)
        raise


class RemoteRun:
    """`hand` is 1 for clockwise and -1 otherwise: the controller reports magnitudes only."""

    def __init__(self, client: KolverClient, hand: int) -> None:
        self._client, self._hand = client, hand
        self._stopped = self._has_turned = self._has_result = False
        self._time_ms = 0
        self._stop_lag = StopLag()
        self.was_pressed = False

    async def start(self) -> None:
        await self._client.take_flag(with_curve=False)
        self._earlier = await self._read_result()
        self._started_at = self._changed_at = perf_counter()
        self.was_pressed = True
        await self._press_lever()

    async def stop(self) -> None:
        self._stopped = True
        await halt(self._client, self._stop_lag.acknowledged)

    async def poll(self) -> Update:
        turning = (await self._client.read_status())[Coil.MOTOR]
        self._has_turned |= turning
        starting = not self._has_turned and perf_counter() - self._started_at < _START_S
        if (turning or starting) and perf_counter() - self._pressed_at >= _LEVER_S:
            await self._keep_lever_pressed()
        asked_at = perf_counter()
        lag_s = self._stop_lag.take()
        time_ms, torque, angle_deg = await self._client.read_inputs(Input.LIVE, 3)
        samples = self._sample(time_ms, angle_deg, torque)
        if samples:
            self._stop_lag.sampled(asked_at)
        at_rest = not time_ms or perf_counter() - self._changed_at > _FROZEN_S
        if turning or (starting and not self._has_result) or not at_rest:
            return Update(Phase.RUNNING, samples, stop_lag_s=lag_s)
        return Update(Phase.DONE, samples, await self._stop_cause(), stop_lag_s=lag_s)

    async def _keep_lever_pressed(self) -> None:
        """Not once there is a result: the controller might take a press for the next start."""
        if not (self._stopped or self._has_result):
            self._has_result, _ = await self._client.take_flag(with_curve=False)
            # Nor after a stall: the lever may have lapsed, and then a press is a second start.
            if not self._has_result and perf_counter() - self._pressed_at < _LAPSE_S:
                await self._press_lever()

    async def _press_lever(self) -> None:
        self._pressed_at = perf_counter()
        await self._client.write_coil(Coil.REMOTE_LEVER, True, patiently=False)

    def _sample(self, time_ms: int, angle_deg: int, torque: int) -> list[Sample]:
        """Until the motor turns the values are the last run's, and at the end the time is 0."""
        elapsed_ms = (time_ms - self._time_ms) % _TIME_WRAP_MS
        if not (self._has_turned and time_ms and 0 < elapsed_ms < _TIME_WRAP_MS // 2):
            return []
        self._time_ms += elapsed_ms
        self._changed_at = perf_counter()
        return [Sample(self._time_ms, self._hand * angle_deg, self._hand * torque)]

    async def _stop_cause(self) -> StopCause:
        """The controller's own account comes first: it may have shut off just before our stop."""
        result = await self._read_result()
        if result.key == self._earlier.key:
            return StopCause.COMMAND if self._stopped else StopCause.FAULT
        reason = REASONS.get(result.code)
        if result.ok or reason == "torque_high":
            return StopCause.TORQUE_LIMIT
        if reason == "angle_high":
            return StopCause.ANGLE_LIMIT
        if reason in _CUT_SHORT:
            return StopCause.COMMAND if self._stopped else StopCause.WATCHDOG
        return StopCause.FAULT

    async def _read_result(self) -> ResultBlock:
        return ResultBlock.from_words(await self._client.read_inputs(Input.RESULT, RESULT_WORDS))


@dataclass(frozen=True, slots=True)
class KolverLiveDriver:
    """Needs firmware 41, and overwrites the program `program_number` until the next reboot."""

    endpoint: Endpoint
    program_number: int
    unit: int = 0
    timeout_s: float = 0.3

    # No WATCHDOG: the lever lapses by itself, but after a time that is not known or set.
    abilities = Ability.STREAM | Ability.TORQUE_LIMIT | Ability.ANGLE_LIMIT | Ability.SHIFT
    cautions = (
        "It is polled, so what happens between two polls is bounded and not measured. "
        "A late reply can reject a good bolt as link_late.",
        "A run that was started by hand is logged, but the lock is not known to stop it.",
    )

    def __post_init__(self) -> None:
        check_settings(self.endpoint, self.unit, self.timeout_s)
        count = program_count(Since.LIVE_VALUES)
        if not 1 <= self.program_number <= count:
            raise ValueError(f"A K-Ducer has programs 1 to {count}, not {self.program_number}.")

    def connect(self) -> LiveTool:
        with ExitStack() as on_failure:
            tool = _KolverLiveTool(self.program_number)
            on_failure.callback(tool.close)
            tool.open(self)
            on_failure.pop_all()
            return tool


class _KolverLiveTool:
    """Its calls block. They run the programmed driver's client on an event loop of their own."""

    def __init__(self, program_number: int) -> None:
        self._number = program_number
        self._loop = asyncio.new_event_loop()
        self._connection = AsyncExitStack()
        self._phase = Phase.IDLE
        self._ending = Update(Phase.IDLE)
        self._pace = Pace()
        self._run: RemoteRun | None = None  # of the latest arming
        self._was_turning = False  # when it was connected

    def open(self, driver: KolverLiveDriver) -> None:
        self._wait(self._open(driver))
        self.identity = self._controller.identity

    @property
    def rating(self) -> Rating:
        """With the present rate: a link that was slow at first may have recovered."""
        cycle_s = max(LEAST_POLL_S, _REQUESTS_PER_SAMPLE * self._round_trip_s)
        return Rating(
            scales=Scales(time_s=0.001, angle_deg=1.0, torque_nm=self._model.curve_step_nm),
            sample_rate_hz=polling_rate_hz(cycle_s),
            max_torque_nm=self._model.max_torque_nm,
            max_speed_rpm=self._model.max_speed_rpm,
            min_speed_rpm=self._model.min_speed_rpm,
        )

    @property
    def delay_s(self) -> float:
        """How long the motor takes to obey the lever is not known, and not included."""
        return self._round_trip_s + LEAST_POLL_S / 2

    @property
    def may_have_started(self) -> bool:
        return self._run is not None and self._run.was_pressed

    def arm(self, motion: Motion, *, by_trigger: bool) -> None:
        if self._phase is Phase.RUNNING:
            raise RefusedError("the tool is still running")
        self._run = None
        if by_trigger:
            raise RefusedError("the station cannot stop a K-Ducer that was started by hand")
        self._check_speeds(motion)
        self._phase = Phase.IDLE
        self._wait(self._download(motion))
        self._phase, self._motion = Phase.ARMED, motion

    def start(self) -> None:
        if self._phase is not Phase.ARMED:
            raise RefusedError("the tool is not armed")
        self._phase = Phase.IDLE  # the arming is spent, even if the start fails
        self._wait(self._start())

    def set_speed(self, speed_rpm: float) -> None:
        """The controller shifts by itself, and takes no other speed while the motor turns."""
        if self._phase is Phase.RUNNING and speed_rpm != _final_rpm(self._motion):
            self.stop()
            raise RefusedError(f"a K-Ducer cannot change to {speed_rpm:g} rpm while it turns")

    def stop(self) -> None:
        run = self._run if self._phase is Phase.RUNNING else None
        self._wait(run.stop() if run else halt(self._client))
        self.disarm()

    def disarm(self) -> None:
        if self._phase is Phase.ARMED:
            self._phase = Phase.IDLE

    def poll(self) -> Update:
        running = self._phase is Phase.RUNNING
        self._pace.wait(running=running)
        if running and self._run:
            return self._wait(self._poll_running(self._run))
        if self._wait(self._client.read_status())[Coil.MOTOR]:
            self._wait(halt(self._client))
            self._phase, self._ending = Phase.DONE, Update(Phase.DONE, (), StopCause.COMMAND)
            return Update(Phase.RUNNING, uncommanded=True)
        was_turning, self._was_turning = self._was_turning, False
        if self._phase is Phase.DONE:
            return self._ending
        return Update(self._phase, uncommanded=was_turning)

    def close(self) -> None:
        if self._loop.is_closed():
            return
        if self._phase is Phase.RUNNING:
            with suppress(ToolError):
                self.stop()
        self._wait(self._connection.aclose())
        self._loop.close()

    @property
    def _round_trip_s(self) -> float:
        return self._client.round_trips.typical_s

    def _wait(self, work: Coroutine[Any, Any, T]) -> T:
        return self._loop.run_until_complete(work)

    async def _open(self, driver: KolverLiveDriver) -> None:
        opening = open_controller(driver.endpoint, driver.unit, driver.timeout_s)
        self._controller = await self._connection.enter_async_context(opening)
        self._client = self._controller.client
        if self._controller.firmware < Since.LIVE_VALUES:
            found = self._controller.identity.model
            raise RefusedError(f"live values need firmware 41 or later, and this is {found}")
        self._model = await self._controller.attached_model()
        async with halting_on_failure(self._client):
            self._was_turning = (await self._client.read_status())[Coil.MOTOR]
        await halt(self._client)
        if not await self._comes_to(Coil.MOTOR, False, _COME_TO_REST_S):
            raise RefusedError("the motor keeps turning. Let go of the lever")
        await self._controller.set_locked(True)

    def _check_speeds(self, motion: Motion) -> None:
        model = self._model
        first_rpm = motion.speed_rpm
        final_rpm = _final_rpm(motion)
        if first_rpm * final_rpm <= 0:
            raise RefusedError("a K-Ducer turns one way in one run, and cannot hold a bolt")
        stages = {
            "final": (final_rpm, _MAX_FINAL_SPEED_RPM),
            "rundown": (first_rpm, model.max_speed_rpm),
        }
        for stage, (rpm, most) in stages.items():
            if not model.min_speed_rpm <= abs(rpm) <= most:
                raise RefusedError(
                    f"the {stage} speed is {abs(rpm):g} rpm, and under the station's control "
                    f"a {model.name} needs {model.min_speed_rpm} to {most} rpm"
                )

    async def _download(self, motion: Motion) -> None:
        await self._controller.select(self._number)
        edit = partial(as_backstop, motion=motion)
        self._program = await self._controller.edit_program(self._number, edit)

    async def _start(self) -> None:
        await self._check_limits_stand()
        if (await self._client.read_status())[Coil.LEVER]:
            raise RefusedError("someone is pressing the lever, which the station cannot let go")
        self._run = RemoteRun(self._client, -1 if self._motion.speed_rpm < 0 else 1)
        async with halting_on_failure(self._client):
            await self._client.write_coil(Coil.LOCK, False, patiently=False)
            if not await self._comes_to(Coil.READY, True, _READY_S):
                raise RefusedError("the controller is not ready. Look at its screen")
            await self._check_limits_stand()  # again, for the wait may have been a menu visit
            await self._run.start()
        self._phase = Phase.RUNNING

    async def _check_limits_stand(self) -> None:
        """Opening the menu restores the old program, and another tool has another curve unit."""
        if await self._controller.attached_model() != self._model:
            raise ToolError("the screwdriver was changed")
        if not await self._controller.would_run(self._number, self._program):
            raise RefusedError("the controller no longer has the limits that were downloaded")

    async def _poll_running(self, run: RemoteRun) -> Update:
        async with halting_on_failure(self._client):
            update = await run.poll()
        if update.phase is Phase.DONE:
            await halt(self._client)
            self._phase, self._ending = Phase.DONE, Update(Phase.DONE, (), update.stop_cause)
        return update

    async def _comes_to(self, coil: Coil, state: bool, within_s: float) -> bool:
        deadline = monotonic() + within_s
        while (await self._client.read_status())[coil] != state:
            if monotonic() > deadline:
                return False
            await asyncio.sleep(IDLE_POLL_S)
        return True


def _final_rpm(motion: Motion) -> float:
    return motion.speed_rpm if motion.shift_speed_rpm is None else motion.shift_speed_rpm
