"""A spindle, a supply of bolts and an operator: what every simulated live tool is made of."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from drivers import Motion, Phase, Sample, Scales, StopCause
from simulators.physics import Bolt, RecordedBolt, SimulatedBolt, Spindle

_TIME_STEP_S = 0.0001


@dataclass(frozen=True, slots=True)
class Truth:
    """What really happened in one run of the motor."""

    run: int
    stop_cause: StopCause | None
    peak_torque_nm: float
    turned_deg: float
    clamp_force_n: float | None
    recorded_angle_deg: float | None  # how far a recorded joint was played, on its own axis

    @classmethod
    def of(
        cls, bolt: Bolt, run: int, cause: StopCause | None, peak_torque_nm: float, turned_deg: float
    ) -> Self:
        return cls(
            run=run,
            stop_cause=cause,
            peak_torque_nm=peak_torque_nm,
            turned_deg=turned_deg,
            clamp_force_n=bolt.clamp_force_n if isinstance(bolt, SimulatedBolt) else None,
            recorded_angle_deg=bolt.recorded_angle_deg if isinstance(bolt, RecordedBolt) else None,
        )


class Operator:
    """Pulls the trigger a while after the tool is ready, and lets go when it has stopped."""

    def __init__(self, reaction_s: float) -> None:
        self.pulling = False
        self._reaction_s = reaction_s
        self._wait_s: float | None = None

    def get_ready(self) -> None:
        self.pulling, self._wait_s = False, self._reaction_s

    def let_go(self) -> None:
        self.pulling, self._wait_s = False, None

    def advance(self, period_s: float) -> None:
        if self._wait_s is not None:
            self._wait_s -= period_s
            self.pulling = self._wait_s <= 0


class VirtualTool:
    """Allows one start for each arming, and puts a fresh bolt under the spindle for it."""

    def __init__(
        self,
        spindle: Spindle,
        bolts: Iterator[Bolt],
        operator: Operator,
        on_finish: Callable[[Truth], None],
    ) -> None:
        self.spindle = spindle
        self.operator = operator
        self.phase = Phase.IDLE
        self.period_s = 1 / spindle.spec.sample_rate_hz
        self.scales = Scales(
            _TIME_STEP_S, spindle.spec.angle_resolution_deg, spindle.spec.torque_resolution_nm
        )
        self._bolts = bolts
        self._on_finish = on_finish
        self._runs = 0
        self._unfed_s = 0.0

    @property
    def stop_cause(self) -> StopCause | None:
        return self.spindle.stop_cause if self.phase in (Phase.RUNNING, Phase.DONE) else None

    def arm(self, motion: Motion, *, by_trigger: bool) -> None:
        self.phase = Phase.ARMED
        self._motion = motion
        self._by_trigger = by_trigger
        self.feed_watchdog()
        if by_trigger:
            self.operator.get_ready()

    def start(self) -> None:
        if self.phase is Phase.ARMED:
            self.phase, self._bolt = Phase.RUNNING, next(self._bolts)
            self._peak_torque_nm = self._turned_deg = 0.0
            self.spindle.start(self._bolt, self._motion)

    def set_speed(self, speed_rpm: float) -> None:
        if self.phase is Phase.RUNNING:
            self.spindle.set_speed(speed_rpm)

    def stop(self) -> None:
        self.spindle.stop()
        self.disarm()

    def disarm(self) -> None:
        if self.phase is Phase.ARMED:
            self.phase = Phase.IDLE
        if self.phase is not Phase.RUNNING:
            self.operator.let_go()

    def feed_watchdog(self) -> None:
        self._unfed_s = 0.0
        self.spindle.feed_watchdog()

    def tick(self) -> Sample | None:
        self.operator.advance(self.period_s)
        if self.phase is Phase.ARMED:
            self._unfed_s += self.period_s
            if self._unfed_s > self._motion.watchdog_s:
                self.disarm()
            elif self._by_trigger and self.operator.pulling:
                self.start()
        return self._turn() if self.phase is Phase.RUNNING else None

    def _turn(self) -> Sample:
        time_s, angle_deg, torque_nm = self.spindle.tick()
        self._peak_torque_nm = max(self._peak_torque_nm, abs(torque_nm))
        self._turned_deg = max(self._turned_deg, abs(angle_deg))
        if not self.spindle.active:
            self._finish()
        step_s, step_deg, step_nm = self.scales
        return Sample(
            round(time_s / step_s), round(angle_deg / step_deg), round(torque_nm / step_nm)
        )

    def _finish(self) -> None:
        self.phase = Phase.DONE
        self.operator.let_go()
        self._runs += 1
        self._on_finish(
            Truth.of(
                self._bolt, self._runs, self.stop_cause, self._peak_torque_nm, self._turned_deg
            )
        )
