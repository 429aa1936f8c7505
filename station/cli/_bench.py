"""`station bench`: compare the strategies on virtual bolts of one joint."""

import json
import math
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from simulators.physics import Fault
from station.bench import Comparison, print_comparison
from station.bench.plot import write_comparison
from station.calc import Joint
from station.cli._options import Strategy, inform, json_option, page_option
from station.control import ToolTiming
from station.errors import within
from station.files.toml import load_model

_TOOL = "The tool"
_PROGRESS_LINES = 5


def _a_number(value: float) -> float:
    if math.isnan(value):
        raise typer.BadParameter("nan is not a number.")
    return value


def command(
    joint_file: Annotated[Path, typer.Argument(metavar="JOINT.toml", help="The joint to try.")],
    bolts: Annotated[int, typer.Option(min=2, max=100_000, help="For each strategy.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Another seed draws other bolts.")] = 0,
    strategy: Annotated[
        list[Strategy] | None,
        typer.Option(case_sensitive=False, help="Try only this one. May be repeated."),
    ] = None,
    faults: Annotated[
        bool, typer.Option("--faults", help="Also try every fault, on a tenth as many bolts.")
    ] = False,
    delay_ms: Annotated[
        float,
        typer.Option(
            min=0, max=1000, callback=_a_number, help="Sample to command.", rich_help_panel=_TOOL
        ),
    ] = 5.0,
    sample_rate_hz: Annotated[
        int, typer.Option(min=10, max=10_000, help="Samples a second.", rich_help_panel=_TOOL)
    ] = 1000,
    shifts_itself: Annotated[
        bool,
        typer.Option(
            "--tool-shifts/--station-shifts",
            help="Which of them ends the fast rundown.",
            rich_help_panel=_TOOL,
        ),
    ] = True,
    plot: Annotated[Path | None, page_option("Also write a plot.")] = None,
    as_json: Annotated[bool, json_option("Print the figures as JSON.")] = False,
) -> None:
    """Tighten virtual bolts by each strategy, and compare their true clamp force."""
    joint = load_model(joint_file, Joint)
    timing = ToolTiming(delay_ms / 1000, sample_rate_hz=sample_rate_hz, shifts_itself=shifts_itself)
    names = [chosen.value for chosen in strategy or Strategy]
    with within(joint_file):
        comparison = Comparison(joint, timing, names, tuple(Fault) if faults else (), bolts, seed)
    _run_with_progress(comparison)
    if as_json:
        print(json.dumps(comparison.as_json(), indent=2, allow_nan=False))
    else:
        print_comparison(comparison.as_json())
    if plot:
        write_comparison(comparison, plot)
        inform(f"Wrote {plot}")


def _run_with_progress(comparison: Comparison) -> None:
    console = Console(stderr=True)
    total = comparison.tightenings
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Tightening", total=total)

        def count() -> None:
            progress.advance(task)
            done = int(progress.tasks[task].completed)
            if not console.is_terminal and done % math.ceil(total / _PROGRESS_LINES) == 0:
                inform(f"Tightened {done} of {total}")

        comparison.run(count)
