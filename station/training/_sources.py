"""The curves to learn from or to score: files, or the signatures in a log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Final

from station.curves import Hints
from station.errors import InputError
from station.imports import Found, RecordedFile, read_files
from station.log import Filter, LogReader, Signature, StoredResult
from station.wording import result_name

_IDENTITY: Final = ("result_id", "sequence", "part_id", "bolt", "evaluation", "simulated")


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A curve, and what is known of it. `identity` names it in JSON."""

    name: str
    identity: dict[str, Any]
    signature: Signature | None
    is_rejected: bool
    program: str | None
    simulated: bool = False
    remarks: Sequence[str] = ()


def from_files(
    files: Sequence[Found | InputError], hints: Hints
) -> Iterator[Candidate | Found | InputError]:
    for entry in read_files(files, hints):
        if isinstance(entry, RecordedFile):
            yield Candidate(
                name=entry.name,
                identity={"file": entry.name},
                signature=entry.signature,
                is_rejected=entry.has_verdict and entry.result.evaluation != "OK",
                program=entry.result.program,
                remarks=entry.remarks,
            )
        else:
            yield entry


def good_in_log(log: LogReader, wanted: Filter, last: int) -> Iterator[Candidate]:
    """The newest OK tightenings that have a curve."""
    results = log.results(replace(wanted, evaluation="OK"), newest_first=True)
    found = (_candidate(log, result) for result in results if "loosening" not in result["notes"])
    return islice((candidate for candidate in found if candidate.signature is not None), last)


def from_log(log: LogReader, wanted: Filter, last: int | None) -> Iterator[Candidate]:
    """Oldest first."""
    if last is None:
        results = log.results(wanted)
    else:
        results = reversed(list(log.results(wanted, newest_first=True, limit=last)))
    return (_candidate(log, result) for result in results)


def _candidate(log: LogReader, result: StoredResult) -> Candidate:
    return Candidate(
        name=result_name(log.name, result),
        identity={"file": log.name, **{key: result[key] for key in _IDENTITY}},
        signature=log.signature(result["result_id"]),
        is_rejected=False,  # the filter has chosen the verdict
        program=result["program"],
        simulated=result["simulated"],
    )
