"""One run of the motor on the remote lever, followed through the live values."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from time import perf_counter

from drivers import LinkError, Phase, ProtocolError, Sample, StopCause, ToolError, Update
from drivers.kolver._client import BusyError, Client
from drivers.kolver.registers import RESULT_WORDS, Coil, Input
from drivers.kolver.result import REASONS, Result
from drivers.timing import StopLag

_LEVER_S = 0.02  # between two presses
_LAPSE_S = 0.15  # until an unpressed lever may have let go; the real time is not known
_START_S = 1.0
_FROZEN_S = 0.25  # the values also stand still for a moment at the downshift
_TIME_WRAP_MS = 1 << 16
_HALT = ((Coil.REMOTE_LEVER, False), (Coil.LOCK, True))
_CUT_SHORT = {"trigger_released", "angle_not_reached", "angle_low", "torque_low"}


async def halt(client: Client, on_let_go: Callable[[], None] = lambda: None) -> None:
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
async def halting_on_failure(client: Client) -> AsyncIterator[None]:
    try:
        yield
    except ToolError:
        with suppress(ToolError):
            await halt(client)
        raise


class Run:
    """`hand` is 1 for clockwise and -1 otherwise: the controller reports magnitudes only."""

    def __init__(self, client: Client, hand: int) -> None:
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
        asked_at, lag_s = perf_counter(), self._stop_lag.take()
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

    async def _read_result(self) -> Result:
        return Result.from_words(await self._client.read_inputs(Input.RESULT, RESULT_WORDS))
