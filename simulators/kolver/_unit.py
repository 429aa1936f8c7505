"""The state of a K-Ducer's control unit: its quirks, its latest result, its lever and its lock.

A run on the remote lever, unlike the operator's, takes real time and can be cut short.
"""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from drivers import Motion, StopCause
from drivers.kolver.program import MAX_ANGLE_DEG, Option, Word
from drivers.kolver.registers import CNM_PER_NM, STATUS_COILS, Coil
from drivers.kolver.result import ResultBlock
from simulators.controller import Controller, Cycle, CycleProgress
from simulators.kolver import _outcome as outcome
from simulators.kolver._programs import Programs, word
from simulators.physics import Bolt

_LATEST_FIRMWARE = 41
_LEVER_LAPSE_S = 0.25
_SLOW_LEVER_LAPSE_S = 2.0


class Quirk(StrEnum):
    FIRMWARE_37 = "firmware-37"
    FIRMWARE_38 = "firmware-38"
    FIRMWARE_39 = "firmware-39"
    FIRMWARE_40 = "firmware-40"
    TWO_DOT_VERSION = "two-dot-version"
    SEQUENCE_MODE = "sequence-mode"
    IGNORES_SELECTION = "ignores-selection"  # the remote program source is not CN5 TCP
    BUSY = "busy"  # answers every second command with exception 6
    SECOND_POLLER = "second-poller"  # someone else clears the flag
    SLOW_CURVE = "slow-curve"  # the 1 ms curve trickles in
    EMPTY_CURVE = "empty-curve"
    REBOOTS = "reboots"
    MENU_VISITS = "menu-visits"  # downloaded programs are undone after each result
    SLOW_LEVER = "slow-lever"


def firmware_of(quirks: Collection[Quirk]) -> int:
    """Of several, the oldest."""
    named = (int(quirk[-2:]) for quirk in quirks if quirk.startswith("firmware-"))
    return min(named, default=_LATEST_FIRMWARE)


class LeverRun:
    """Samples are magnitudes, whichever way the motor turns."""

    def __init__(
        self, controller: Controller, bolt: Bolt, program: Sequence[int], lapse_s: float
    ) -> None:
        pset = controller.psets[controller.selected]
        # Without a snug torque, the angle counts from the lever.
        self.progress = CycleProgress(pset, snug_deg=None if pset.snug_torque_nm else 0.0)
        self._controller = controller
        self._bolt = bolt
        self._spindle = controller.spindle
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


class Unit:
    def __init__(self, controller: Controller, quirks: Collection[str]) -> None:
        self.controller, self.quirks = controller, frozenset(map(Quirk, quirks))
        self.firmware = firmware_of(self.quirks)
        self.programs = Programs(controller, self.firmware)
        self.clock_offset = timedelta()
        self.sequence = 1
        self.sequence_mode = Quirk.SEQUENCE_MODE in self.quirks
        self.run: LeverRun | None = None
        self._lapse_s = _SLOW_LEVER_LAPSE_S if Quirk.SLOW_LEVER in self.quirks else _LEVER_LAPSE_S
        self.switch_on()

    def switch_on(self) -> None:
        self.result, self.curves = ResultBlock(), outcome.Curves()
        self.flag = self.fine_left_on = False
        self._lever_s = 0.0  # until the remote lever lapses
        self.programs.restore()

    @property
    def now(self) -> datetime:
        return datetime.now(UTC).astimezone() + self.clock_offset

    @property
    def is_ready(self) -> bool:
        return self.controller.enabled and self.programs.runnable and self.run is None

    def status(self) -> list[bool]:
        result, idle = self.result, self.run is None
        judged = idle and not result.is_blank
        good = judged and result.ok
        batch_done = good and result.ok_count >= result.batch_size
        coils: dict[int, bool] = {
            Coil.MOTOR: not idle,
            Coil.SCREW_OK: good,
            Coil.SCREW_NOK: judged and not good,
            Coil.BATCH_DONE: batch_done,
            Coil.LOCKED: not self.controller.enabled,
            Coil.READY: self.is_ready,
        }
        return [coils.get(address, False) for address in range(STATUS_COILS)]

    def live_values(self) -> list[int]:
        if not (self.run and self.run.progress.samples):
            return [0, 0, 0]
        time_s, angle_deg, torque_nm = self.run.progress.samples[-1]
        torque = word(torque_nm / self.programs.model.curve_step_nm)
        return [round(time_s * 1000) & 0xFFFF, torque, word(angle_deg)]

    def set_lever(self, pressed: bool) -> None:
        """Only a fresh press starts the motor."""
        fresh = self._lever_s <= 0
        self._lever_s = self._lapse_s if pressed else 0.0
        if self.run and pressed:
            self.run.press()
        elif self.run:
            self.run.let_go()
        elif pressed and fresh and self.is_ready and (bolt := next(self.controller.bolts, None)):
            self.run = LeverRun(self.controller, bolt, self.programs.selected, self._lapse_s)

    def advance(self, period_s: float) -> None:
        """The lock prevents a start. It is not known to stop a motor, so here it does not."""
        self._lever_s -= period_s
        by_hand = self._lever_s <= 0 and self.programs.runnable
        if run := self.run:
            if cycle := run.tick():
                self.run = None
                self._finish_run(cycle, run.cut_short)
        elif by_hand and (cycle := self.controller.advance(period_s)):
            self._show(cycle, outcome.code_of(cycle))

    def _finish_run(self, cycle: Cycle, cut_short: bool) -> None:
        if not cut_short:
            self._show(cycle, outcome.code_of(cycle))
        elif self.programs.selected[Word.FLAGS] & Option.LEVER_ERROR:
            self._show(cycle, outcome.LEVER_RELEASED)

    def _show(self, cycle: Cycle, code: int) -> None:
        earlier, model_id = self.result, self.programs.model_id
        result = outcome.measured(cycle, code, model_id, earlier.number + 1, self.now)
        result = outcome.with_echoes(result, self.programs.selected, self.firmware)
        so_far = earlier.ok_count if earlier.ok_count < earlier.batch_size else 0
        self.result = result._replace(ok_count=so_far + result.verdict)
        self.curves = outcome.curves(cycle, model_id)
        self.flag = Quirk.SECOND_POLLER not in self.quirks
        if Quirk.MENU_VISITS in self.quirks:
            self.programs.restore()
