"""Everything that a log holds about one part, and how far it can be trusted."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from station.audit._run import JobRun, PartFinding, PartVerdict, overall, split_into_runs
from station.audit._tightening import LoggedTightening, read_tightening, without_nesting
from station.audit._words import describe_gaps, describe_verification, marks
from station.errors import InputError
from station.log import (
    EventName,
    Gap,
    Head,
    LogReader,
    Record,
    StoredAttempt,
    StoredEvent,
    StoredResult,
    Verification,
    matches_its_hash,
)
from station.log.records import event_name
from station.wording import counted

Verify = Callable[[str], Verification | None]
"""Verifies the chain of a `log_id`, or says how it last went. None says that it was not."""

_WARNING_EVENTS = {
    EventName.PART_RELEASED: ("override", "by a supervisor"),
    EventName.LOOSENING: ("loosening", "reported by a controller"),
    EventName.UNCOMMANDED_RUN: ("run", "that a tool began by itself"),
    EventName.LATE_CURVE: ("curve", "that came after its result, with a fault"),
    EventName.GAP: ("gap", "in a controller's results"),
}
_LAST_ZONE = timezone(timedelta(hours=-12))  # where a day ends last


class Proof(NamedTuple):
    """One station's chain. `covered` says that the part's records lie in what was verified."""

    station: str
    log_id: str
    head: Head
    verification: Verification | None
    covered: bool

    @property
    def is_broken(self) -> bool:
        return self.verification is not None and not self.verification.intact

    @property
    def lacking(self) -> list[Gap]:
        return self.verification.lacking if self.verification else []

    @property
    def statement(self) -> str:
        if self.verification is None:
            return "not verified"
        if self.is_broken or self.lacking:
            return describe_verification(self.verification)
        if self.covered:
            return f"verified: {describe_verification(self.verification)}"
        return f"verified only up to record {self.verification.head.position:,}"


class ToolUsed(NamedTuple):
    station: str
    name: str | None
    serial: str | None
    calibrated_on: str | None
    calibration_due: str | None
    overdue: bool


@dataclass(frozen=True)
class Certificate:
    part_id: str
    finding: PartFinding
    runs: list[JobRun]
    tightenings: dict[str, LoggedTightening]  # by result_id
    events: list[StoredEvent]
    open_attempts: list[StoredAttempt]
    proofs: list[Proof]

    @property
    def tools(self) -> list[ToolUsed]:
        return list(dict.fromkeys(_tool(each.result) for each in self.tightenings.values()))

    @property
    def is_simulated(self) -> bool:
        return any(record["simulated"] for record in self.events) or bool(self._marked("simulated"))

    def warnings(self) -> Iterator[str]:
        """What qualifies the verdict, and so belongs beside it."""
        if self.is_simulated:
            yield "SIMULATED: records of this part come from a simulation, not from real bolts."
        if count := self._marked("imported"):
            yield f"IMPORTED: {counted(count, 'result')} came from files, not from a tool."
        yield from self._warnings_of_the_logs()
        if count := len(self.open_attempts):
            yield f"{counted(count, 'attempt')} with no outcome: under way, or cut off by a crash."
        if any(tool.overdue for tool in self.tools):
            yield "A tool was used past its calibration."
        if count := self._marked("joint_at_risk"):
            yield f"{counted(count, 'tightening')} by a program that may spoil its joint."
        for name, (noun, rest) in _WARNING_EVENTS.items():
            if count := sum(event["event"] == name for event in self.events):
                yield f"{counted(count, noun)} {rest}: see the events."
        if count := self._outside_jobs():
            yield f"{counted(count, 'tightening')} outside the job, not covered by the verdict."

    def as_json(self) -> dict[str, Any]:
        return {
            "part_id": self.part_id,
            "verdict": self.finding.verdict.value,
            "grounds": self.finding.grounds,
            "simulated": self.is_simulated,
            "warnings": list(self.warnings()),
            "chains": [
                {
                    "station": proof.station,
                    "log_id": proof.log_id,
                    "head": str(proof.head),
                    "verified": proof.covered,
                    "problem": proof.verification and proof.verification.problem,
                }
                for proof in self.proofs
            ],
            "results": [each.result for each in self.tightenings.values()],
            "events": self.events,
            "open_attempts": self.open_attempts,
        }

    def _warnings_of_the_logs(self) -> Iterator[str]:
        for proof in self.proofs:
            if proof.lacking:
                yield f"INCOMPLETE: of the log of {proof.station}, {describe_gaps(proof.lacking)}."
        if not all(proof.covered or proof.is_broken or proof.lacking for proof in self.proofs):
            yield "NOT VERIFIED: the hash chain was not checked over all records of this part."
        for station, count in Counter(proof.station for proof in self.proofs).items():
            if count > 1:
                yield f"The part is in {count} logs of {station}, and none knew of the others."
        if any("clock_behind" in (t.result["details"] or {}) for t in self.tightenings.values()):
            yield "The station's clock was behind its own log: the times may be wrong."

    def _marked(self, mark: str) -> int:
        return sum(mark in marks(each.result) for each in self.tightenings.values())

    def _outside_jobs(self) -> int:
        if not any(run.job for run in self.runs):
            return 0
        return sum(r["bolt"] not in run.planned for run in self.runs for r in run.results)


def read_certificate(log: LogReader, part_id: str, verify: Verify | None = None) -> Certificate:
    """By default each station's whole chain is verified, which takes time on a large log."""
    # In this order, so that an attempt which closes meanwhile is in one of the two, or in both.
    attempts = log.open_attempts(part_id)
    history = log.history(part_id)
    closed = {record["attempt_id"] for record in history}
    attempts = [attempt for attempt in attempts if attempt["attempt_id"] not in closed]
    if not history and not attempts:
        raise InputError(
            f"{log.name}: no record of the part {part_id!r}. Ids match exactly; "
            "`station results` lists them."
        )
    results = (record for record in history if record["kind"] == "result")
    tightenings = {result["result_id"]: read_tightening(log, result) for result in results}
    check = verify or (lambda log_id: log.verify(log_id=log_id))
    logs = list(_by_log([*history, *attempts]))
    proofs = [_proof(log, records, tightenings, check) for records in logs]
    history = [r if matches_its_hash(r) else without_nesting(r) for r in history]
    runs = split_into_runs(history)
    finding = overall(runs)
    if any(map(_has_gap_amid, proofs, logs)):
        finding = PartFinding(
            PartVerdict.NOT_PROVEN, "Records are missing among those of this part."
        )
    if any(proof.is_broken for proof in proofs):
        finding = PartFinding(
            PartVerdict.NOT_PROVEN, "The log was altered. Nothing below can be trusted."
        )
    events = [record for record in history if record["kind"] == "event"]
    return Certificate(part_id, finding, runs, tightenings, events, attempts, proofs)


def _by_log(records: list[Record]) -> Iterator[list[Record]]:
    for log_id in dict.fromkeys(record["log_id"] for record in records):
        yield [record for record in records if record["log_id"] == log_id]


def _has_gap_amid(proof: Proof, records: list[Record]) -> bool:
    """Where the part's start or its end is not on record, it may lie in any gap on that side."""
    events = {record["position"]: event_name(record) for record in records}
    first, last = min(events), max(events)
    has_start = events[first] == EventName.PART_STARTED
    has_end = events[last] in (EventName.PART_FINISHED, EventName.PART_SCRAPPED)
    for gap in proof.verification.gaps if proof.verification else ():
        is_before, is_after = gap.last <= first, gap.first >= last
        is_outside = (is_before and has_start) or (is_after and has_end)
        is_yet_to_come = is_after and gap.state == "arriving"
        if not (is_outside or is_yet_to_come):
            return True
    return False


def _proof(
    log: LogReader, records: list[Record], tightenings: dict[str, LoggedTightening], verify: Verify
) -> Proof:
    """What is shown is hashed again here, as the verification may be an earlier one."""
    station, log_id = records[0]["station"], records[0]["log_id"]
    own = [tightenings[record["result_id"]] for record in records if record["kind"] == "result"]
    last = max([*(r["position"] for r in records), *(each.last_position for each in own)])
    altered = [record["position"] for record in records if not matches_its_hash(record)]
    altered += [position for each in own for position in each.altered]
    found = verify(log_id)
    head = log.head(log_id)
    if altered and (found is None or found.intact):
        found = Verification(head, f"record {min(altered)} does not match its hash", min(altered))
    if found and found.intact and not found.lacking and last <= found.head.position:
        return Proof(station, log_id, found.head, found, covered=True)
    return Proof(station, log_id, head, found, covered=False)


def _tool(result: StoredResult) -> ToolUsed:
    details = result["details"] or {}
    dates = (details.get("calibrated_on"), details.get("calibration_due"))
    on, due = (None if date is None else str(date) for date in dates)
    overdue = "calibration_due" in result["notes"] or bool(due and _is_past(result["time"], due))
    return ToolUsed(result["station"], result["tool"], result["tool_serial"], on, due, overdue)


def _is_past(time: str, day: str) -> bool:
    """In every time zone. Only the station knows its own, and it says so by a note."""
    with suppress(ValueError, OverflowError):
        return datetime.fromisoformat(time).astimezone(_LAST_ZONE).date().isoformat() > day
    return False
