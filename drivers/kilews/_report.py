"""A result and its live frames, in the station's terms."""

from collections.abc import Sequence
from decimal import Decimal

from drivers import (
    Bookmark,
    ControllerEvent,
    ControllerResult,
    Series,
    Trace,
)
from drivers.kilews.codec import COUNTS_PER_UNIT, NM_PER_UNIT, Live, Result

_STEP_DEG = 36  # whether the turns are rounded or cut is not known
_GOOD = {"OK", "OKALL"}
_REASONS = {
    "NGQ": "torque_out_of_limits",
    "NGC": "turns_out_of_limits",
    "NG-F": "sequence_unfinished",
    "NS-F": "awaiting_confirmation",
}


def news_of(
    result: Result, key: str, bookmark: Bookmark | None, curve: Sequence[Live], *, late: bool
) -> ControllerResult | ControllerEvent:
    """Only a sign could tell a loosening."""
    made = report(result, key, bookmark, curve, late=late)
    return made.as_loosening() if result.torque < 0 or result.turns < 0 else made


def report(
    result: Result, key: str, bookmark: Bookmark | None, curve: Sequence[Live], *, late: bool
) -> ControllerResult:
    nm_per_unit, ok = NM_PER_UNIT.get(result.unit), result.status in _GOOD
    turn_deg = float(result.turns * 360)
    return ControllerResult(
        key=key,
        bookmark=bookmark,
        source_id=result.counter,
        ok=ok,
        reasons=() if ok else (_REASONS.get(result.status, "unknown_status"),),
        torque_nm=float(result.torque * nm_per_unit) if nm_per_unit else None,
        angle_deg=turn_deg,
        angle_from_torque=False,
        whole_turn_deg=(max(turn_deg - _STEP_DEG, 0), turn_deg + _STEP_DEG),
        program_number=result.program,
        program_name=result.program_name or None,
        tool_serial=result.tool_serial or None,
        controller_time=result.time,
        fetched_late=late,
        trace=_trace(curve, nm_per_unit) if curve and nm_per_unit else None,
        raw=result.raw,
        details={
            "status": result.status,
            "step": result.step,
            "stop_state": result.stop_state,
            "unit_code": result.unit,
            "duration_s": result.duration_s,
            "turns": float(result.turns),
            "batch_remaining": result.remaining,
            "batch_size": result.batch_size,
            "job": result.job,
            "sequence": result.sequence,
            "device_id": result.device_id,
            "controller_serial": result.serial,
        },
    )


def _trace(curve: Sequence[Live], nm_per_unit: Decimal) -> Trace:
    return {
        "time_s": Series(0.001, [live.time_ms for live in curve]),
        "torque_nm": Series(float(nm_per_unit / COUNTS_PER_UNIT), [live.torque for live in curve]),
    }
