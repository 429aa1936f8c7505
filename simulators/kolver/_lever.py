"""A run on the remote lever. Unlike the operator's, it takes real time, and can be cut short."""

from collections.abc import Sequence

from drivers import Motion, StopCause
from drivers.kolver.program import MAX_ANGLE_DEG, Option, Word
from drivers.kolver.registers import CNM_PER_NM
from simulators.controller import Controller, Cycle, Progress
from simulators.physics import Bolt


class LeverRun:
    """Samples are magnitudes, whichever way the motor turns."""

    def __init__(
        self, controller: Controller, bolt: Bolt, program: Sequence[int], lapse_s: float
    ) -> None:
        pset = controller.psets[controller.selected]
        # Without a snug torque, the angle counts from the lever.
        self.progress = Progress(pset, snug_deg=None if pset.snug_torque_nm else 0.0)
        self._controller, self._bolt, self._spindle = controller, bolt, controller.spindle
        self._hand = -1 if program[Word.FLAGS] & Option.LEFT_HAND else 1
        motion = Motion(
            speed_rpm=self._hand * pset.rundown_speed_rpm,
            torque_limit_nm=pset.max_torque_nm,
            angle_limit_deg=2.0 * MAX_ANGLE_DEG,
            watchdog_s=lapse_s,
            shift_torque_nm=program[Word.SHIFT_THRESHOLD] / CNM_PER_NM,
            shift_speed_rpm=self._hand * pset.final_speed_rpm,
        )
        self._spindle.start(bolt, motion)

    @property
    def cut_short(self) -> bool:
        """Whether the lever was let go or has lapsed."""
        return self._spindle.stop_cause in (StopCause.TRIGGER, StopCause.WATCHDOG)

    @property
    def turning(self) -> bool:
        spindle = self._spindle
        return spindle.stop_cause is None or bool(spindle.speed_rpm)

    def press(self) -> None:
        self._spindle.feed_watchdog()

    def let_go(self) -> None:
        self._spindle.stop(StopCause.TRIGGER)

    def tick(self) -> Cycle | None:
        """The cycle, once the motor is at rest."""
        time_s, angle_deg, torque_nm = self._spindle.tick()
        progress = self.progress
        progress.add(time_s, self._hand * angle_deg, self._hand * torque_nm)
        if progress.has_reached_target or progress.past_snug_deg > progress.pset.max_angle_deg:
            self._spindle.stop(StopCause.COMMAND)
        if self.turning:
            return None
        while self._spindle.active:  # the spring-back is not in the curve
            self._spindle.tick()
        return self._controller.finish(self._bolt, progress)
