"""`station republish`: sends a range of the log to the broker again."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from station.audit import parse_filter
from station.cli._options import json_option, option
from station.errors import InputError
from station.log import LogReader
from station.mqtt import Broker, Republication
from station.settings import load_setup, parse_broker
from station.system.loop import run

_LISTED = 10


def command(
    config: Annotated[
        Path | None, Argument(help="The station's TOML file, for its log and its broker.")
    ] = None,
    *,
    db: Annotated[Path | None, option("FILE", "This log instead.")] = None,
    broker: Annotated[
        str | None, option("HOST:PORT", "This broker instead, without credentials.")
    ] = None,
    first: Annotated[int, option("POSITION", "From this position in the chain.", min=1)] = 1,
    last: Annotated[
        int | None, option("POSITION", "Through this one; by default the end.", min=1)
    ] = None,
    since: Annotated[
        str | None, option("TIME", "From the results of this time on: 2026-03-01, 8h.")
    ] = None,
    rate: Annotated[int, Option(min=1, max=10**9, help="Records a second, at most.")] = 500,
    as_json: Annotated[bool, json_option()] = False,
) -> None:
    """Send records to the broker again. The station may keep running."""
    path, target = _ends(config, db, broker)
    with LogReader(path) as log:
        head = log.head().position
        first, last = max(first, _start_of(log, since)), min(last or head, head)
        if first > last:
            raise InputError(
                f"{path}: no records from position {first} through {last}. "
                f"The log has {head}. Check --first and --last."
            )
        job = Republication(first, last, rate)
        try:
            run(job.run(log, target, next(log.records(1, after=first - 1))["station"]))
        except InputError as error:
            raise InputError(f"{error} Then go on with --first {job.next}.") from error
    _report(job, target, as_json=as_json)


def _ends(config: Path | None, db: Path | None, address: str | None) -> tuple[Path, Broker]:
    path, broker = db, None
    if config:
        setup = load_setup(config)
        path, broker = db or setup.log_path, setup.broker
    if address:
        other = parse_broker(address).broker(Path())
        broker = replace(other, prefix=broker.prefix) if broker else other
    if path is None:
        raise InputError("No log is named. Give the station's TOML file, or --db FILE.")
    if broker is None:
        raise InputError("No broker is named. Give a TOML file with [mqtt], or --broker HOST:PORT.")
    return path, broker


def _start_of(log: LogReader, since: str | None) -> int:
    """Just after the last earlier result, so that the first one comes with its attempt."""
    if since is None:
        return 1
    found = list(log.results(parse_filter({"since": since}, prefix="--"), limit=1))
    if not found:
        raise InputError(f"--since: {log.name} has no result that late. Give an earlier time.")
    earlier = list(log.results(newest_first=True, limit=1, before=found[0]["position"]))
    return earlier[0]["position"] + 1 if earlier else 1


def _report(job: Republication, broker: Broker, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps({key: getattr(job, key) for key in ("first", "last", "sent", "too_big")}))
    else:
        print(f"{broker} acknowledged {job.sent} records of positions {job.first} to {job.last}.")
    if job.too_big:
        listed = ", ".join(map(str, job.too_big[:_LISTED]))
        if len(job.too_big) > _LISTED:
            listed += ", …"
        raise InputError(
            f"Too big for the broker, and not sent: {listed}. Raise its size limit, and run again."
        )
