"""`station import`: curve files and folders into a log."""

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, TypeVar
from zoneinfo import ZoneInfo, available_timezones

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from station.cli._options import BAD_INPUT, inform, json_option, option, with_hints
from station.curves import Hints
from station.errors import InputError
from station.imports import NO_VERDICT, Found, RecordedFile, Tally, find_files, read_files, store
from station.log import LogWriteError, LogWriter, StoredResult
from station.wording import printable

_FILES_PER_LINE = 500
_REPEATS_SHOWN = 3
_LACKING = "For files that do not say"
_ADVICE = {
    NO_VERDICT: "Files without a verdict are logged as NOK, with the reason no_verdict.",
    "utc_assumed": "The controller's times were taken as UTC, as no --timezone was given.",
}

_Item = TypeVar("_Item")


class Evaluation(StrEnum):
    OK = "OK"
    NOK = "NOK"


@with_hints
def command(
    *,
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH", help="Curve files, or folders to search.")
    ],
    db: Annotated[str, option("FILE", "The log. It is created if need be.")],
    station: Annotated[str, option("NAME", "The station's name, if the log is new.")] = "import",
    timezone: Annotated[
        str | None,
        option(
            "ZONE",
            "Of the controller's clock, such as Europe/Berlin. By default UTC.",
            panel=_LACKING,
        ),
    ] = None,
    evaluation: Annotated[
        Evaluation | None,
        typer.Option(
            case_sensitive=False,
            help="Your verdict. Without any, a result is NOK with the reason no_verdict.",
            rich_help_panel=_LACKING,
        ),
    ] = None,
    program: Annotated[str | None, option("NAME", "The program.", panel=_LACKING)] = None,
    tool: Annotated[str | None, option("NAME", "The tool.", panel=_LACKING)] = None,
    as_json: Annotated[bool, json_option("Print the counts as JSON.")] = False,
    hints: Hints,
) -> None:
    """Put curve files into a log, one result a file. Importing again adds nothing."""
    if not station.strip():
        raise InputError("--station is empty. Give a name, or leave the option out.")
    zone = _zone(timezone)
    files = find_files(paths)
    with LogWriter(Path(db), station, adopt=True) as log:
        keep = partial(store, log, zone=zone, evaluation=evaluation, program=program, tool=tool)
        tally = _import(files, hints, keep)
    for mark, advice in _ADVICE.items():
        if tally.marks[mark]:
            inform(advice)
    print(json.dumps(tally.as_json()) if as_json else printable(f"{db}: {tally.describe()}"))
    if tally.bad or tally.passed_over == len(files):
        raise typer.Exit(BAD_INPUT)


def _zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    for known in available_timezones():
        if known.casefold() == name.strip().casefold():
            return ZoneInfo(known)
    raise InputError(f"--timezone: {name!r:.60} is unknown. Give a name such as Europe/Berlin.")


def _import(
    files: Sequence[Found | InputError],
    hints: Hints,
    keep: Callable[[RecordedFile], StoredResult | None],
) -> Tally:
    tally = Tally()
    said = Counter[str]()

    def remark(name: str, text: str) -> None:
        said[text] += 1
        if said[text] <= _REPEATS_SHOWN:
            more = " Not repeated for further files." if said[text] == _REPEATS_SHOWN else ""
            inform(f"{name}: note: {text}{more}")

    for entry in read_files(_with_progress(files), hints):
        match entry:
            case RecordedFile():
                try:
                    stored = keep(entry)
                except LogWriteError as error:
                    raise InputError(
                        f"{error}. So far {tally.describe()} Check the free space and the "
                        "permissions, then run the same command to go on."
                    ) from error
                tally.count(stored)
                if stored:
                    for text in entry.remarks:
                        remark(entry.name, text)
            case Found():
                tally.passed_over += 1
                remark(entry.name, "passed over, as it is no curve file.")
            case InputError():
                tally.bad += 1
                inform(str(entry))
    return tally


def _with_progress(files: Sequence[_Item]) -> Iterator[_Item]:
    """A bar on a terminal, and elsewhere a line now and then."""
    if sys.stderr.isatty():
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
            yield from progress.track(files, description="Importing")
        return
    for done, file in enumerate(files, start=1):
        yield file
        if done % _FILES_PER_LINE == 0:
            inform(f"{done:,} of {len(files):,} files")
