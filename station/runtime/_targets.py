"""A station's program in a controller's terms."""

import math

from drivers import ControllerResult, Targets
from station.control import Action, Program

_ROUNDING = 0.01  # of the value
_LEAST_STEP = {"nm": 0.011, "deg": 1.01}  # controllers keep cN·m and whole degrees
_ECHOED = {
    "target_torque_nm": "a target torque",
    "min_torque_nm": "a least torque",
    "max_torque_nm": "a greatest torque",
    "target_angle_deg": "a target angle",
}


def targets_of(program: Program) -> Targets:
    first, final = program.steps[0], program.final_step
    runs_down = first.action is Action.RUNDOWN
    return Targets(
        target_torque_nm=final.target_torque_nm,
        min_torque_nm=final.min_torque_nm,
        max_torque_nm=final.max_torque_nm or final.torque_limit_nm,
        target_angle_deg=final.target_angle_deg,
        min_angle_deg=final.min_angle_deg or 0.0,
        max_angle_deg=final.max_angle_deg or final.angle_limit_deg,
        snug_torque_nm=program.snug_torque_nm,
        shift_torque_nm=first.target_torque_nm if runs_down else None,
        rundown_speed_rpm=first.speed_rpm if runs_down else None,
        final_speed_rpm=final.speed_rpm,
        left_hand=program.left_hand,
        min_rundown_deg=first.min_angle_deg if runs_down else None,
        compensate_prevailing=program.compensate_prevailing,
    )


def disagreement(echoed: Targets, program: Program, *, downloaded: bool) -> str | None:
    """What is wrong with the program that a controller says it ran.

    One that we downloaded must be ours. Any other may aim anywhere within the calculated window.
    """
    ours = targets_of(program)
    for key, what in _ECHOED.items():
        theirs, value, unit = getattr(echoed, key), getattr(ours, key), key.rpartition("_")[2]
        if value is None or theirs is None:
            continue
        if theirs == 0 and not downloaded:  # the controller's way to say "not set"
            continue
        low, high = (value, value) if downloaded else _window(ours, unit)
        slack = max(_ROUNDING * value, _LEAST_STEP[unit])
        if not low - slack <= theirs <= high + slack:
            symbol = " N·m" if unit == "nm" else "°"
            wanted = f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
            return f"{what} of {theirs:g}{symbol}, where the station's gives {wanted}{symbol}"
    return None


def is_outside_own_limits(report: ControllerResult) -> bool:
    """By the limits that the controller sent with the result. It sends zero for "not set"."""
    for unit, value in (("nm", report.torque_nm), ("deg", report.angle_deg)):
        low, high = sorted(map(abs, _window(report.targets, unit)))
        slack = _LEAST_STEP[unit]
        if value is not None and not low - slack <= abs(value) <= high + slack:
            return True
    return False


def _window(targets: Targets, unit: str) -> tuple[float, float]:
    if unit == "nm":
        return targets.min_torque_nm or 0.0, targets.max_torque_nm or math.inf
    return targets.min_angle_deg or 0.0, targets.max_angle_deg or math.inf
