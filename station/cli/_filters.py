"""The options that choose a log and the results in it, alike in every command."""

from functools import partial
from pathlib import Path
from typing import Annotated

from station.audit import parse_filter
from station.cli._options import Command, option, with_options
from station.cli._urls import is_database_url
from station.log import LogReader
from station.plant import open_plant

Db = Annotated[
    str, option("FILE|URL", "A station's log, or a plant's postgresql://", "--db", "--database")
]
Heads = Annotated[
    list[str] | None,
    option(
        "POSITION:HASH",
        "A head kept elsewhere, which the chain must contain. May be repeated.",
        "--head",
    ),
]

_OPTIONS = {
    "part": ("ID", "Only this part."),
    "since": ("TIME", "From this day or time on: 2026-03-01, 2026-03-01T06:00+01:00, or 8h ago."),
    "until": ("TIME", "Through this day, or before this time. A time without an offset is UTC."),
    "tool": ("NAME", "Only this tool."),
    "program": ("NAME", "Only this program."),
    "job": ("NAME", "Only this job."),
    "bolt": ("NAME", "Only this bolt position."),
    "evaluation": ("OK|NOK", "Only this verdict."),
    "reason": ("CODE", "Only results with this reason, such as torque_high."),
    "station": ("NAME", "Only this station."),
}


def open_log(db: str) -> LogReader:
    """The one place where `--db` becomes a connection."""
    return open_plant(db) if is_database_url(db) else LogReader(Path(db))


def with_filter(command: Command) -> Command:
    """Give a command the filter's options. They reach it as one `Filter`, named `wanted`."""
    gather = partial(parse_filter, prefix="--")
    return with_options(command, "wanted", "Which results", _OPTIONS, gather)
