"""`station reference`: learn what good curves look like, and find the odd ones."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated

import typer

from station.cli._filters import open_log, with_filter
from station.cli._options import (
    BAD_INPUT,
    first_given,
    inform,
    json_option,
    option,
    page_option,
    with_hints,
)
from station.curves import Hints
from station.errors import InputError
from station.imports import Found, find_files
from station.log import Filter
from station.plots import write_figure
from station.reference import Assessment, Reference, load_reference
from station.reference.reference import MAX_CURVES, check_destination, save_reference
from station.reference.score import score_trace, unscorable
from station.reference.trace import Trace, UnusableCurveError
from station.training import Candidate, TrainingSet, from_files, from_log, good_in_log
from station.training.plot import ScorePlot
from station.wording import counted, printable

_Files = Annotated[
    list[str] | None, typer.Argument(metavar="FILE", help="Curve files, or folders to search.")
]
_Db = Annotated[
    str | None, option("FILE|URL", "A log or a plant, not files.", "--db", "--database")
]
_Last = Annotated[
    int | None, option("N", "Only the newest N results of the log.", min=1, max=10**9)
]

command = typer.Typer(no_args_is_help=True, help="Learn good curves, and find the odd ones.")


@command.command()
@with_hints
@with_filter
def learn(
    *,
    files: _Files = None,
    out: Annotated[Path, option("REF", "The file to write.")],
    db: _Db = None,
    last: _Last = None,
    wanted: Filter,
    hints: Hints,
) -> None:
    """Build a reference from good curves of one program."""
    source = _Source(files or [], hints, db, wanted, last)
    check_destination(out)
    training_set = TrainingSet()
    for candidate in source.good_curves():
        training_set.add(candidate)
    reference, warnings = training_set.finish()
    save_reference(reference, out)
    for warning in warnings:
        inform(warning)
    curves = counted(reference.curves, "simulated curve" if reference.simulated else "curve")
    print(printable(f"{out}: learned from {curves}; digest {reference.digest[:12]}."))
    if source.has_bad_file:
        raise typer.Exit(BAD_INPUT)


@command.command()
@with_hints
@with_filter
def score(
    *,
    ref: Annotated[Path, typer.Argument(metavar="REF", help="A file written by `learn`.")],
    files: _Files = None,
    db: _Db = None,
    last: _Last = None,
    as_json: Annotated[bool, json_option("Print one JSON line a curve.")] = False,
    plot: Annotated[Path | None, page_option("Also draw the oddest curves.")] = None,
    wanted: Filter,
    hints: Hints,
) -> None:
    """Flag curves that are unlike the good ones, and say where. A score above 1 is anomalous."""
    reference = load_reference(ref)
    source = _Source(files or [], hints, db, wanted, last)
    drawing = ScorePlot(reference)
    scored = anomalous = 0
    for candidate in source.curves():
        assessment = _assess(reference, candidate, drawing)
        scored += 1
        anomalous += assessment.anomalous
        print(_line(candidate, assessment, as_json), flush=True)
    if not scored and not source.has_bad_file:
        raise InputError("There is no curve to score. Check the paths, or the filters of --db.")
    if scored > 1 and not as_json:
        inform(f"{anomalous:,} of {scored:,} curves are anomalous.")
    if reference.simulated:
        inform(f"{ref}: note: learned from simulated curves.")
    if plot:
        _draw(drawing, plot)
    if source.has_bad_file:
        raise typer.Exit(BAD_INPUT)


@dataclass
class _Source:
    """The curves that the options name: files, or else results in a log."""

    files: list[str]
    hints: Hints
    db: str | None
    wanted: Filter
    last: int | None
    has_bad_file: bool = False

    def __post_init__(self) -> None:
        if bool(self.files) == (self.db is not None):
            raise InputError("Name either curve files and folders, or a log with --db.")
        if self.files and (given := first_given({**vars(self.wanted), "last": self.last})):
            raise InputError(f"{given} applies only to a log, given with --db. Leave it out.")
        if not self.files and (given := first_given(vars(self.hints))):
            raise InputError(f"{given} applies only to curve files. Leave it out.")

    def curves(self) -> Iterator[Candidate]:
        if self.db is None:
            yield from self._read(find_files(self.files))
            return
        with open_log(self.db) as log:
            yield from from_log(log, self.wanted, self.last)

    def good_curves(self) -> Iterator[Candidate]:
        """No more than a reference holds."""
        if self.db is None:
            yield from self._read(_evenly_spread(find_files(self.files)))
            return
        if self.wanted.evaluation == "NOK" or self.wanted.reason:
            raise InputError("A reference is learned from OK results. Leave out the NOK filter.")
        with open_log(self.db) as log:
            yield from good_in_log(log, self.wanted, min(self.last or MAX_CURVES, MAX_CURVES))

    def _read(self, files: list[Found | InputError]) -> Iterator[Candidate]:
        """Reports those that are no curve. A remark is made once, as files tend to share it."""
        remarked: set[str] = set()
        for entry in from_files(files, self.hints):
            match entry:
                case Candidate():
                    for remark in sorted({*entry.remarks} - remarked):
                        inform(f"{entry.name}: note: {remark}")
                    remarked.update(entry.remarks)
                    yield entry
                case Found():
                    inform(f"{entry.name}: note: passed over, as it is no curve file.")
                case InputError():
                    self.has_bad_file = True
                    inform(str(entry))


def _evenly_spread(files: list[Found | InputError]) -> list[Found | InputError]:
    if len(files) <= MAX_CURVES:
        return files
    inform(f"Reading {MAX_CURVES:,} of the {len(files):,} files, evenly spread.")
    return [files[number * len(files) // MAX_CURVES] for number in range(MAX_CURVES)]


def _assess(reference: Reference, candidate: Candidate, drawing: ScorePlot) -> Assessment:
    try:
        trace = Trace.from_signature(candidate.signature, reference.axis)
    except UnusableCurveError as error:
        return unscorable(error)
    assessment = score_trace(reference, trace)
    drawing.add(candidate.name, trace, assessment)
    return assessment


def _line(candidate: Candidate, assessment: Assessment, as_json: bool) -> str:
    if as_json:
        return json.dumps(candidate.identity | asdict(assessment), allow_nan=False)
    score = "" if assessment.score is None else f", score {assessment.score:.3f}"
    verdict = (
        f"ANOMALOUS{score}: {assessment.message}" if assessment.anomalous else f"normal{score}"
    )
    return printable(f"{candidate.name}: {verdict}")


def _draw(drawing: ScorePlot, path: Path) -> None:
    if drawing.offered:
        write_figure(drawing.figure(), path)
        inform(f"{path}: plotted {drawing.describe()}.")
    else:
        inform(f"{path}: not written, as no curve could be scored.")
