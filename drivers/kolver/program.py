"""A program's 115 words. They are always read, modified and written, to keep the unknown ones."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from enum import IntEnum, IntFlag

from drivers import Motion, RefusedError, Targets
from drivers.kolver.registers import CNM_PER_NM, Model, Since

MAX_ANGLE_DEG = 30_000
PHASE_OFF = 2
BY_TORQUE, BY_ANGLE = 0, 1
FROM_THRESHOLD, FROM_LEVER = 0, 1


class Word(IntEnum):
    TARGET_TORQUE = 1
    MAX_TORQUE = 3
    MIN_TORQUE = 5
    TARGET_ANGLE = 7
    MAX_ANGLE = 9
    MIN_ANGLE = 11
    SNUG_TORQUE = 13
    FINAL_SPEED = 15
    RUNDOWN_SPEED = 17
    SHIFT_THRESHOLD = 19
    STRATEGY = 20
    ANGLE_START = 21
    FLAGS = 22
    FULL_POWER_MODE = 31
    REVERSE_BEFORE_MODE = 40
    REVERSE_AFTER_MODE = 47
    BATCH_SIZE = 67
    NAME = 68
    RUNNING_TORQUE_MODE = 85
    MIN_TOTAL_ANGLE = 94
    MAX_TOTAL_ANGLE = 95


class Option(IntFlag):
    SHIFT = 1 << 0
    RAMP = 1 << 1
    RUN_TIME = 1 << 2
    MIN_TIME = 1 << 3
    MAX_TIME = 1 << 4
    OK_PRESS = 1 << 8
    ESC_PRESS = 1 << 9
    LEVER_ERROR = 1 << 10
    LEFT_HAND = 1 << 12
    SHIFT_BY_ANGLE = 1 << 14


_TIMINGS = Option.RAMP | Option.RUN_TIME | Option.MIN_TIME | Option.MAX_TIME
_PRESSES = Option.OK_PRESS | Option.ESC_PRESS

# Limits round inwards, so that the controller never passes what the calculation would not.
_QUANTITIES: dict[str, tuple[Word, Callable[[float], int]]] = {
    "target_torque_nm": (Word.TARGET_TORQUE, round),
    "min_torque_nm": (Word.MIN_TORQUE, math.ceil),
    "max_torque_nm": (Word.MAX_TORQUE, math.floor),
    "target_angle_deg": (Word.TARGET_ANGLE, round),
    "min_angle_deg": (Word.MIN_ANGLE, math.ceil),
    "max_angle_deg": (Word.MAX_ANGLE, math.floor),
    "snug_torque_nm": (Word.SNUG_TORQUE, round),
    "shift_torque_nm": (Word.SHIFT_THRESHOLD, round),
}
_SPEEDS = {"rundown_speed_rpm": Word.RUNDOWN_SPEED, "final_speed_rpm": Word.FINAL_SPEED}
_WINDOWS = {
    "torque": (Word.MIN_TORQUE, Word.TARGET_TORQUE, Word.MAX_TORQUE),
    "angle": (Word.MIN_ANGLE, Word.TARGET_ANGLE, Word.MAX_ANGLE),
}


def with_targets(words: Sequence[int], model: Model, targets: Targets, firmware: int) -> list[int]:
    """The program with these targets and no other phase. A value that they leave open stays."""
    program = list(words)
    _clear_other_phases(program, keep_running_torque=bool(targets.compensate_prevailing))
    for word, count in _counts(targets, model).items():
        program[word] = count
    if targets.target_angle_deg is not None:
        program[Word.STRATEGY] = BY_ANGLE
    elif targets.target_torque_nm is not None:
        program[Word.STRATEGY] = BY_TORQUE
    if targets.snug_torque_nm is not None:
        program[Word.ANGLE_START] = FROM_THRESHOLD
    if targets.shift_torque_nm is not None:
        _switch(program, Option.SHIFT, on=targets.shift_torque_nm > 0)
        _switch(program, Option.SHIFT_BY_ANGLE, on=False)
    if targets.left_hand is not None:
        _switch(program, Option.LEFT_HAND, on=targets.left_hand)
    if firmware >= Since.TOTAL_ANGLE:
        least_deg = min(math.floor(targets.min_rundown_deg or 0), MAX_ANGLE_DEG - 1)
        program[Word.MIN_TOTAL_ANGLE], program[Word.MAX_TOTAL_ANGLE] = least_deg, MAX_ANGLE_DEG
    return program


def as_backstop(words: Sequence[int], model: Model, motion: Motion) -> list[int]:
    """The program for a run that the station stops: it shuts off only at the motion's limits."""
    targets = Targets(
        target_torque_nm=min(motion.torque_limit_nm, model.max_torque_nm),
        min_torque_nm=0,
        max_torque_nm=model.max_torque_nm,
        min_angle_deg=0,
        max_angle_deg=min(motion.angle_limit_deg, MAX_ANGLE_DEG),
        snug_torque_nm=0,
        shift_torque_nm=motion.shift_torque_nm or 0,
        rundown_speed_rpm=abs(motion.speed_rpm),
        final_speed_rpm=abs(motion.shift_speed_rpm or motion.speed_rpm),
        left_hand=motion.speed_rpm < 0,
    )
    program = with_targets(words, model, targets, Since.LIVE_VALUES)
    program[Word.ANGLE_START] = FROM_LEVER
    _switch(program, _PRESSES, on=False)
    _switch(program, Option.LEVER_ERROR, on=True)  # so that a stop by the lever leaves a result
    return program


def _clear_other_phases(program: list[int], *, keep_running_torque: bool) -> None:
    """What an earlier program left in the slot would act on the bolt, and show in no result."""
    for mode in (Word.FULL_POWER_MODE, Word.REVERSE_BEFORE_MODE, Word.REVERSE_AFTER_MODE):
        program[mode] = PHASE_OFF
    _switch(program, _TIMINGS, on=False)
    if not keep_running_torque:
        program[Word.RUNNING_TORQUE_MODE] = 0  # it adds the running torque to the target
    elif not program[Word.RUNNING_TORQUE_MODE]:
        raise RefusedError(
            "the program compensates the prevailing torque, and a download cannot say where to "
            "measure that. Switch on running torque for this program on the controller"
        )


def _counts(targets: Targets, model: Model) -> dict[Word, int]:
    counts = {}
    for name, value in asdict(targets).items():
        if value is None:
            continue
        if not 0 <= value < math.inf:
            raise RefusedError(f"{name} must be finite and not negative, and is {value}")
        if name in _SPEEDS:
            counts[_SPEEDS[name]] = model.nearest_speed(value)
        elif name in _QUANTITIES:
            word, rounding = _QUANTITIES[name]
            counts[word] = _count(name, value, model, rounding)
    _check_windows(counts)
    return counts


def _count(name: str, value: float, model: Model, rounding: Callable[[float], int]) -> int:
    most, scale = (model.max_torque_nm, CNM_PER_NM) if name.endswith("_nm") else (MAX_ANGLE_DEG, 1)
    if value > most:
        raise RefusedError(f"{name} is {value:g}, and a {model.name} allows {most:g} at most")
    count = rounding(round(value * scale, 6))  # 1.1 * 100 is a little over 110
    if not count and name.startswith(("target", "max")):
        raise RefusedError(f"{name} is {value:g}, which the controller would take as zero")
    return count


def _check_windows(counts: Mapping[Word, int]) -> None:
    for quantity, words in _WINDOWS.items():
        given = [counts[word] for word in words if word in counts]
        if given != sorted(given):
            raise RefusedError(
                f"the {quantity}'s minimum, target and maximum are not in rising order "
                "at the controller's resolution of 0.01 N·m and 1°"
            )


def _switch(program: list[int], options: Option, *, on: bool) -> None:
    others = program[Word.FLAGS] & ~int(options)
    program[Word.FLAGS] = others | int(options) if on else others
