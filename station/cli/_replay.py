"""`station replay`: where would a criterion have stopped these recorded tightenings?"""

import json
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from station.cli._options import (
    BAD_INPUT,
    Strategy,
    first_given,
    inform,
    json_option,
    option,
    page_option,
    with_hints,
)
from station.curves import Hints
from station.errors import InputError
from station.replay import (
    AngleFrom,
    Criterion,
    Entry,
    NoCurve,
    Recording,
    Replay,
    ReplayPlot,
    Selection,
    describe_replay,
    from_files,
    from_log,
    replay,
)
from station.wording import printable

_stop = partial(option, panel="When to stop, in N·m and degrees whatever the file's units")
_log = partial(option, panel="Logged results, in place of files")


@with_hints
def command(
    *,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE", help="Tables of samples, or Rexroth JSON results."),
    ] = None,
    strategy: Annotated[Strategy, _stop(None, "The criterion.", case_sensitive=False)],
    snug: Annotated[float | None, _stop("NM", "Where angle and yield control begin.")] = None,
    torque: Annotated[float | None, _stop("NM", "The target of torque control.")] = None,
    angle: Annotated[float | None, _stop("DEG", "The target of angle control.")] = None,
    angle_from: Annotated[
        AngleFrom | None,
        _stop(None, "Count from snug (default) or the elastic origin.", case_sensitive=False),
    ] = None,
    ratio: Annotated[
        float | None, _stop("SHARE", "The share of the peak gradient that marks the knee.")
    ] = None,
    window: Annotated[
        float | None, _stop("DEG", "The gradient's window. By default it adapts.")
    ] = None,
    further_angle: Annotated[float | None, _stop("DEG", "Turn on after yield is found.")] = None,
    hints: Hints,
    db: Annotated[str | None, _log("FILE", "A station's log.")] = None,
    result: Annotated[str | None, _log("ID", "Only this result_id or sequence number.")] = None,
    part: Annotated[str | None, _log("ID", "Only this part's results.")] = None,
    program: Annotated[str | None, _log("NAME", "Only this program's results.")] = None,
    last: Annotated[int | None, _log("N", "Only the newest N of them.", min=1)] = None,
    as_json: Annotated[bool, json_option("Print one JSON line a curve.")] = False,
    plot: Annotated[Path | None, page_option("Also draw the curves and their stops.")] = None,
) -> None:
    """Find where a stop criterion would have ended recorded tightenings."""
    criterion = Criterion(
        strategy=strategy,
        snug_torque_nm=snug,
        target_torque_nm=torque,
        angle_deg=angle,
        angle_from=angle_from,
        ratio=ratio,
        window_deg=window,
        further_angle_deg=further_angle,
    )
    selection = Selection(result=result, part=part, program=program, last=last)
    if db is None:
        _check_for_files(files, selection, criterion)
        entries = from_files(files or [], hints)
    else:
        _check_for_log(files, hints)
        entries = from_log(db, selection, needs_snug=criterion.lacks_snug)
    _replay_all(entries, criterion, as_json, plot)


def _check_for_files(files: list[str] | None, selection: Selection, criterion: Criterion) -> None:
    if given := first_given(vars(selection)):
        raise InputError(f"{given} selects logged results. Name the log with --db.")
    if not files:
        raise InputError("Nothing to replay. Name one or more curve files, or a log with --db.")
    if criterion.lacks_snug:
        raise InputError(
            f"--strategy {criterion.strategy} needs --snug, a torque in N·m at which the joint "
            "is seated. About 30 % of the final torque serves."
        )


def _check_for_log(files: list[str] | None, hints: Hints) -> None:
    if files:
        raise InputError(f"--db cannot be combined with {files[0]}. Replay them one at a time.")
    if given := first_given(vars(hints)):
        raise InputError(f"{given} describes a curve file, not a log. Leave it out.")


def _replay_all(
    entries: Iterable[Entry], criterion: Criterion, as_json: bool, plot_path: Path | None
) -> None:
    plot = ReplayPlot(criterion)
    failed = False
    for entry in entries:
        match entry:
            case Recording():
                replayed = replay(entry, criterion)
                _report(replayed, criterion, as_json)
                if plot_path:
                    plot.add(replayed)
            case NoCurve(message):
                inform(message)
            case InputError():
                inform(str(entry))
                failed = True
    if plot_path:
        inform(f"{plot_path}: {plot.write(plot_path)}")
    if failed:
        raise typer.Exit(BAD_INPUT)


def _report(replayed: Replay, criterion: Criterion, as_json: bool) -> None:
    for note in replayed.notes:
        inform(f"{replayed.recording.name}: note: {note}")
    if as_json:
        print(json.dumps(replayed.as_json(), allow_nan=False), flush=True)
    else:
        print(printable(describe_replay(replayed, criterion)), flush=True)
