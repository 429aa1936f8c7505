"""Results as lines of JSON or CSV, one at a time, with every digit that the verdict used."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from station.log import Signature, StoredResult

Signatures = Callable[[str], Signature | None]
"""Finds the signature of a `result_id`, as `LogReader.signature` does."""

_COLUMNS = (
    *("result_id", "station", "sequence", "time", "part_id", "job", "bolt", "pass_number"),
    *("operator", "tool", "tool_serial", "source_id", "program", "strategy", "evaluation"),
    *("reasons", "torque_nm", "angle_deg", "simulated", "notes", "measurements", "controller"),
    *("details", "program_id", "attempt_id", "log_id", "position", "hash"),
)
_IDENTITY = ("result_id", "station", "sequence", "part_id", "bolt", "evaluation", "simulated")
_CHANNELS = ("time_s", "angle_deg", "torque_nm")

# A spreadsheet set to another list separator starts a cell after a semicolon, tab or line end too.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")


def json_lines(
    results: Iterable[StoredResult], signatures: Signatures | None = None
) -> Iterator[str]:
    """Whole records, so that each line's hash can be checked once `signature` is taken off."""
    for result in results:
        added = {"signature": values_of(signatures(result["result_id"]))} if signatures else {}
        yield json.dumps({**result, **added}) + "\n"


def csv_lines(
    results: Iterable[StoredResult], signatures: Signatures | None = None
) -> Iterator[str]:
    """A heading and a row a result, or with `signatures` a row a sample."""
    if signatures is None:
        yield _lines([_COLUMNS])
        for result in results:
            yield _lines([[_cell(result.get(column)) for column in _COLUMNS]])
    else:
        yield _lines([(*_IDENTITY, *_CHANNELS, "other_channels")])
        for result in results:
            yield _lines(_sample_rows(result, signatures(result["result_id"])))


def values_of(signature: Signature | None) -> dict[str, Any] | None:
    if signature is None:
        return None
    return {name: signature.values(name) for name in signature.channels}


def _sample_rows(result: StoredResult, signature: Signature | None) -> Iterator[list[Any]]:
    """A result without a curve keeps one row, so that it is not taken for absent."""
    identity = [_cell(result.get(column)) for column in _IDENTITY]
    values = (values_of(signature) if signature else None) or {"torque_nm": [None]}
    for numbers in zip(*values.values(), strict=True):
        sample = dict(zip(values, numbers, strict=True))
        usual = [sample.pop(name, None) for name in _CHANNELS]
        yield [*identity, *usual, _cell(sample or None)]


def _cell(value: Any) -> Any:
    match value:
        case bool():
            return str(value).lower()
        case str():
            return _FORMULA.sub("'", value)
        case list():
            return _cell(" ".join(map(str, value)))
        case dict():
            return json.dumps(value, separators=(",", ":")).replace(";", r"\u003b")
    return value


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()
