"""Judges a tightening that a controller ran by itself, from its final values and its curve."""

import math
from collections.abc import Iterator, Sequence

from station.control._criteria import turn_from
from station.control._program import Action, Program, Step
from station.control._reasons import Reason, causes_first
from station.control._rise import Rise
from station.control._verdict import Verdict, judge_gradient, judge_knee, measure_rise

_LEAST_SAMPLES_PAST_SNUG = 20  # a coarser curve says nothing sure of gradient or angle
_PEAK_TOLERANCE = 0.25  # beyond this the curve is another bolt's, or in another unit


def review(
    program: Program,
    torque_nm: float | None,
    angle_deg: float | None,
    curve: Sequence[tuple[float, float]],
) -> Verdict:
    """`angle_deg` counts from the program's snug torque. The curve is (angle, torque), or empty."""
    step = program.final_step
    torque_nm, angle_deg = _finite(torque_nm), _finite(angle_deg)
    torque_nm = None if torque_nm is None else abs(torque_nm)
    reasons: set[Reason | None] = set()
    rise = None
    if _is_credible(curve, torque_nm):
        rise = _final_rise(program, curve)
    else:
        reasons.add(Reason.DATA_DAMAGED)
    if rise:
        reasons.update([judge_knee(step, rise), *judge_gradient(step, rise)])
        angle_deg = turn_from(rise, step.angle_from)
    elif step.angle_from != "snug":
        angle_deg = None
    reasons.update(_windows(program, torque_nm, angle_deg))
    found = measure_rise(rise) if rise else {}
    found["may_have_yielded"] = _may_have_yielded(step, torque_nm, rise)
    return Verdict(causes_first(reasons), torque_nm, angle_deg, found)


def _finite(value: float | None) -> float | None:
    """NaN lies outside no window, so it must count as missing."""
    return value if value is not None and math.isfinite(value) else None


def _is_credible(curve: Sequence[tuple[float, float]], torque_nm: float | None) -> bool:
    if not all(math.isfinite(angle + torque) for angle, torque in curve):
        return False
    if not (curve and torque_nm):
        return True
    peak_nm = max(abs(torque) for _, torque in curve)
    return abs(peak_nm / torque_nm - 1) <= _PEAK_TOLERANCE


def _may_have_yielded(step: Step, torque_nm: float | None, rise: Rise | None) -> bool:
    if step.action is not Action.TORQUE or torque_nm is None or (rise and rise.knee):
        return True
    return torque_nm > (step.max_torque_nm or step.torque_limit_nm)


def _final_rise(program: Program, curve: Sequence[tuple[float, float]]) -> Rise | None:
    """The rise to the peak, from where it last passed snug: spikes in the rundown do not count."""
    if not curve:
        return None
    peak = max(range(len(curve)), key=lambda index: abs(curve[index][1]))
    snug_nm = program.snug_torque_nm
    first = next((i for i in range(peak, -1, -1) if abs(curve[i][1]) < snug_nm), None)
    if first is None or peak - first < _LEAST_SAMPLES_PAST_SNUG:
        return None
    direction = math.copysign(1, curve[peak][0] - curve[first][0])
    rise = Rise(snug_nm, program.yield_ratio, program.yield_window_deg)
    for angle_deg, torque_nm in curve[first:]:
        rise.feed(direction * angle_deg, abs(torque_nm))
    return rise


def _windows(
    program: Program, torque_nm: float | None, angle_deg: float | None
) -> Iterator[Reason]:
    step = program.final_step
    if torque_nm is None or (angle_deg is None and step.action is not Action.TORQUE):
        yield Reason.VALUE_MISSING
    if torque_nm is not None and torque_nm > (step.max_torque_nm or step.torque_limit_nm):
        yield Reason.TORQUE_HIGH
    if torque_nm is not None and torque_nm < (step.min_torque_nm or program.snug_torque_nm):
        yield Reason.TORQUE_LOW
    if angle_deg is not None and abs(angle_deg) > (step.max_angle_deg or math.inf):
        yield Reason.ANGLE_HIGH
    if angle_deg is not None and abs(angle_deg) < (step.min_angle_deg or 0):
        yield Reason.ANGLE_LOW
