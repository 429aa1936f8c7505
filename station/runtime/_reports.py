"""Turns what a controller sends into records. A result carries its verdict and the station's."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from drivers import ControllerEvent, ControllerResult, Series, Trace
from station.control import Program, Reason, Verdict, review
from station.log import Channel, Event, Result, Signature
from station.runtime._targets import disagreement, is_outside_own_limits

_SAME_SNUG = 0.05  # snug torques within this share of each other start the angle at one place
_MAX_COUNT = 2**53  # the log holds no greater one


@dataclass(frozen=True, slots=True)
class Expectation:
    """The program that a report is judged by, and its number on the controller."""

    program: Program
    number: int | None
    downloaded: bool


def signature_of(trace: Trace | None) -> Signature | None:
    """None also for a curve that is empty, ragged or absurd: that must not cost the result."""
    if not trace or not all(map(_is_sound, trace.values())):
        return None
    if len({len(series.counts) for series in trace.values()}) > 1:
        return None
    return Signature({name: Channel(*series) for name, series in trace.items()})


def event_of(notice: ControllerEvent, tool: str, *, simulated: bool) -> Event:
    raw = {"raw": notice.raw.decode("latin-1")} if notice.raw else {}
    return Event(
        event="tool_alarm" if notice.event == "alarm" else notice.event,
        message=f"{tool}: {notice.message}",
        tool=tool,
        simulated=simulated,
        details={**notice.details, **raw} or None,
    )


def faults_in_curve(
    program: Program, torque_nm: float | None, signature: Signature
) -> list[Reason]:
    """For a curve that came after its result. That the angle is not given here is no fault."""
    verdict = review(program, torque_nm, None, _curve_of(signature))
    return [reason for reason in verdict.reasons if reason is not Reason.VALUE_MISSING]


def judge(
    report: ControllerResult,
    expected: Expectation | None,
    context: Mapping[str, Any],
    notes: Sequence[str],
) -> Result:
    """OK takes the controller's OK, and the station's too where it has a program to judge by."""
    signature = signature_of(report.trace)
    notes = [*notes, *_notes(report, signature)]
    if expected and not expected.program.compensate_prevailing:
        report = _with_whole_torque(report)
    own = _own_verdict(report, expected, signature) if expected else None
    reasons = [] if report.ok else [Reason.CONTROLLER_NOK.value]
    reasons += [reason.value for reason in own.reasons] if own else []
    known = {
        "part_id": context["part_id"] or report.part_id,
        "tool_serial": report.tool_serial or context["tool_serial"],
        "program": context["program"] or report.program_name or _text(report.program_number),
        "strategy": context["strategy"] or report.strategy,
        "details": {**(context["details"] or {}), "station_evaluation": own and own.evaluation},
    }
    return Result(
        **{**context, **known},
        source_id=report.source_id,
        evaluation="NOK" if reasons else "OK",
        reasons=reasons,
        notes=notes,
        torque_nm=report.torque_nm,
        angle_deg=report.angle_deg,
        measurements=own.measurements if own else None,
        controller=_controller(report),
    )


def _with_whole_torque(report: ControllerResult) -> ControllerResult:
    if report.torque_nm is None or not report.prevailing_torque_nm:
        return report
    return replace(report, torque_nm=round(report.torque_nm + report.prevailing_torque_nm, 6))


def _own_verdict(
    report: ControllerResult, expected: Expectation, signature: Signature | None
) -> Verdict:
    program = expected.program
    verdict = review(
        program,
        report.torque_nm,
        report.angle_deg if _counts_from_our_snug(report, program) else None,
        _curve_of(signature) if signature else [],
        peak_torque_nm=report.peak_torque_nm,
        whole_turn_deg=report.whole_turn_deg,
    )
    if _ran_another_program(report, expected):
        return Verdict((Reason.WRONG_PROGRAM, *verdict.reasons), None, None, verdict.measurements)
    return verdict


def _ran_another_program(report: ControllerResult, expected: Expectation) -> bool:
    """By its number or direction, or by the values of one that the station has downloaded."""
    turned_left = (report.torque_nm or 0) < 0 and (report.angle_deg or 0) < 0
    if turned_left and not expected.program.left_hand:
        return True
    theirs, ours = report.program_number, expected.number
    if theirs is not None and ours is not None and theirs != ours:
        return True
    if not expected.downloaded:
        return False
    return disagreement(report.targets, expected.program, downloaded=True) is not None


def _curve_of(signature: Signature) -> list[tuple[float, float]]:
    angles, torques = signature.values("angle_deg"), signature.values("torque_nm")
    return list(zip(angles, torques, strict=True)) if angles and torques else []


def _notes(report: ControllerResult, signature: Signature | None) -> list[str]:
    applies = {
        "outside_own_limits": report.ok and is_outside_own_limits(report),
        "no_curve": not signature,
        "fetched_late": report.fetched_late,
    }
    return [note for note in applies if applies[note]]


def _counts_from_our_snug(report: ControllerResult, program: Program) -> bool:
    """Under torque control many controllers count the angle from the trigger.

    Where a controller does not say, `station check` warns that the station has to trust it.
    """
    if report.angle_from_torque is False:
        return False
    if (snug_nm := report.targets.snug_torque_nm) is None:
        return program.strategy != "torque"
    return abs(snug_nm - program.snug_torque_nm) <= _SAME_SNUG * program.snug_torque_nm


def _controller(report: ControllerResult) -> dict[str, Any]:
    return {
        "evaluation": "OK" if report.ok else "NOK",
        "reasons": list(report.reasons),
        "time": report.controller_time,
        "part_id": report.part_id,
        "program_number": report.program_number,
        "program_name": report.program_name,
        "targets": {key: v for key, v in asdict(report.targets).items() if v is not None},
        "details": dict(report.details),
        "raw": report.raw.decode("latin-1") if _is_text(report.raw) else None,
        "raw_hex": None if _is_text(report.raw) else report.raw.hex(),
    }


def _is_text(raw: bytes) -> bool:
    return raw.isascii() and raw.decode().isprintable()


def _is_sound(series: Series) -> bool:
    if not series.counts:
        return False
    most = max(max(series.counts), -min(series.counts), 1)
    return most < _MAX_COUNT and abs(most * series.scale) < _MAX_COUNT


def _text(number: int | None) -> str | None:
    return None if number is None else str(number)
