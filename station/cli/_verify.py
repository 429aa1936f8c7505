"""`station verify`: is the log as the station wrote it?"""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from station.audit import describe_verification, parse_heads
from station.cli._filters import Db, Heads, open_log
from station.cli._options import FAILED_CHECK, json_option, option
from station.cli._urls import is_database_url
from station.errors import InputError
from station.log import Head, Verification
from station.plant import open_plant
from station.wording import printable

if TYPE_CHECKING:
    from station.plant.reader import Checked


def command(
    *,
    db: Db,
    heads: Heads = None,
    station: Annotated[str | None, option("NAME", "In a plant, only this station's logs.")] = None,
    as_json: Annotated[bool, json_option()] = False,
) -> None:
    """Check every record against the hash chain. Exits 1, naming the first bad one."""
    kept = parse_heads(heads or [], "--head")
    if is_database_url(db):
        with open_plant(db) as plant:
            passed = _report_plant(plant.name, plant.verify_all(kept, station), as_json=as_json)
    elif station is None:
        passed = _verify_file(db, kept, as_json=as_json)
    else:
        raise InputError("--station chooses among a plant's logs. A file has one: leave it out.")
    if not passed:
        raise typer.Exit(FAILED_CHECK)


def _verify_file(db: str, kept: list[Head], *, as_json: bool) -> bool:
    with open_log(db) as log:
        found = log.verify(kept)
    if as_json:
        print(json.dumps(_as_json(found)))
    else:
        print(printable(f"{log.name}: {describe_verification(found)}."))
        print(_advice(found, kept))
    return found.intact


def _report_plant(name: str, checks: Iterable["Checked"], *, as_json: bool) -> bool:
    """A plant passes when every log is intact and complete."""
    logs = []
    for station, log_id, found in checks:
        gaps = [gap._asdict() for gap in found.lacking]
        logs.append({"station": station, "log_id": log_id, **_as_json(found), "gaps": gaps})
        if not as_json:
            subject = f"{station}, log {log_id}" if log_id else "--head"
            head = f" Head: {found.head}" if found.intact else ""
            print(printable(f"{subject}: {describe_verification(found)}.{head}"), flush=True)
    altered = sum(not log["intact"] for log in logs)
    incomplete = sum(bool(log["gaps"]) for log in logs)
    if as_json:
        print(json.dumps({"intact": not altered, "complete": not incomplete, "logs": logs}))
    else:
        sound = len(logs) - altered - incomplete
        print(f"{name}: {sound} intact, {incomplete} incomplete, {altered} altered.")
    return not (altered or incomplete)


def _as_json(found: Verification) -> dict[str, Any]:
    return {
        "intact": found.intact,
        "records": found.head.position,
        "head": str(found.head) if found.intact else None,
        "problem": found.problem,
        "position": found.position,
        "kind": found.kind,
        "result_id": found.result_id,
    }


def _advice(found: Verification, kept: list[Head]) -> str:
    if not found.intact:
        return "Keep this file as it is, and compare it with a backup or the plant's records."
    if kept:
        return (
            f"Head: {found.head}\nThe kept head vouches for it up to record {max(kept).position:,}."
        )
    return (
        f"Head: {found.head}\n"
        "Keep the head elsewhere. Given as --head, it also reveals a cut tail or a rewritten log."
    )
