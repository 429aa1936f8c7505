"""Reads the log's records as inputs of the state machine."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from station.control import Reason
from station.jobs._job import Job
from station.jobs._machine import Happening, Part, Run, Status
from station.jobs._rehit import gradient_of

Record = Mapping[str, Any]

UNDOING_EVENTS = ("loosening", "uncommanded_run", "gap")
"""What a tool did without being asked, and which may have undone a bolt."""

# After these, the bolt may have had more torque than the result says.
_BLIND = {
    Reason.INTERRUPTED,
    Reason.UNCOMMANDED_RUN,
    Reason.LINK_LOST,
    Reason.SAMPLES_MISSING,
    Reason.DATA_DAMAGED,
    Reason.STOP_UNCONFIRMED,
}


def recall(history: Iterable[Record]) -> Part | None:
    """The part that these records, all of one part id, describe. None if it was never started."""
    return reduce(follow, history, None)


def follow(part: Part | None, record: Record) -> Part | None:
    """The station's current part after one more record."""
    if record.get("event") == "part_started":
        return Part.begin(record["part_id"], Job.from_dict(record["details"]["job"]))
    if part is None or record.get("part_id") != part.part_id:
        return part
    if record["kind"] == "result":
        return _after_result(part, record)
    return _after_event(part, record) if record["kind"] == "event" else part


def _after_result(part: Part, result: Record) -> Part:
    run = _run(part, result)
    if result["pass_number"]:
        part = part.tightened(result["bolt"], run)
    # A stored result may not say whether it was a tightening or a loosening.
    if "fetched_late" in result["notes"] or Reason.UNCOMMANDED_RUN in result["reasons"]:
        return part.unseen(result["tool"])
    is_stray = "outside_job" in result["notes"]
    return part.rehit(result["tool"], run.peak_nm) if is_stray else part


def _run(part: Part, result: Record) -> Run:
    measured, torque_nm = result["measurements"] or {}, result["torque_nm"]
    is_blind = torque_nm is None or not _BLIND.isdisjoint(result["reasons"])
    # Where nothing was measured, only a pass that stays well below the target is harmless.
    in_last_pass = result["pass_number"] == len(part.job.passes)
    is_ok, peak_nm = result["evaluation"] == "OK", math.inf if is_blind else abs(torque_nm)
    return Run(
        ok=is_ok,
        pass_number=result["pass_number"],
        already_tight=Reason.ALREADY_TIGHT in result["reasons"],
        may_have_yielded=measured.get("may_have_yielded", in_last_pass),
        peak_nm=peak_nm if is_ok else max(peak_nm, measured.get("max_possible_torque_nm", 0)),
        turn_deg=result["angle_deg"] and abs(result["angle_deg"]),
        gradient_nm_per_deg=gradient_of(measured, torque_nm, result["angle_deg"]),
        rehit_limit_nm=measured.get("rehit_limit_nm", math.inf),
    )


def _after_event(part: Part, event: Record) -> Part:
    details, tool = event["details"] or {}, event["tool"]
    breakaway_nm = abs(details.get("torque_nm") or 0.0)
    if event["event"] in ("bolt_loosened", "loosening_failed") and tool:
        part = part.reversed(tool, breakaway_nm, details["bolt"])
    match event["event"]:
        case "bolt_loosened":
            return part.after(details["bolt"], Happening.LOOSENED)
        case "bolt_replaced":
            return part.after(details["bolt"], Happening.REPLACED)
        case "loosening":
            return part.reversed(tool, breakaway_nm, None)
        case name if name in UNDOING_EVENTS:
            return part.unseen(tool)
        case "part_held":
            return replace(part, announced=Status.HELD)
        case "part_released":
            return replace(part.released(details.get("vouched", ())), announced=Status.WORKING)
        case "part_scrapped":
            return part.scrap()
        case "part_finished":
            return part.finished()
    return part
