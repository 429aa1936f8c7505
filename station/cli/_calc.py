"""`station calc`: check a joint, and derive its tightening programs."""

import json
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from station.calc import Calculation, Joint, Units, calculate
from station.cli._options import FAILED_CHECK, Strategy, first_given, json_option, page_option
from station.errors import InputError, within
from station.files.examples import EXAMPLES
from station.files.toml import load_model

_QUICK = "Quick form: hexagon head, medium hole, 90 % of yield"


def command(
    joint_file: Annotated[
        Path | None, typer.Argument(metavar="JOINT.toml", help="The joint to calculate.")
    ] = None,
    thread: Annotated[
        str | None, typer.Option(help='M10, M12x1.25, "1/2-13 UNC".', rich_help_panel=_QUICK)
    ] = None,
    grade: Annotated[
        str | None, typer.Option(help='10.9, A2-70, "SAE 8".', rich_help_panel=_QUICK)
    ] = None,
    friction: Annotated[
        str | None, typer.Option(help='0.12, 0.08-0.16, B, "machine oil".', rich_help_panel=_QUICK)
    ] = None,
    strategy: Annotated[
        Strategy | None,
        typer.Option(case_sensitive=False, help="Check for this, not for the file's technique."),
    ] = None,
    units: Annotated[
        Units, typer.Option(case_sensitive=False, help="Of the reports. JSON is always metric.")
    ] = Units.METRIC,
    as_json: Annotated[bool, json_option("Print every value as JSON.")] = False,
    report: Annotated[
        Path | None,
        page_option("Also write a page with formulas and diagrams.", "--report", "--out"),
    ] = None,
) -> None:
    """Check a bolted joint and derive its tightening programs. Exits 1 if a check fails."""
    quick = {"thread": thread, "grade": grade, "friction": friction}
    if joint_file:
        calculation = _from_file(joint_file, quick, strategy)
    else:
        calculation = _from_options(quick, strategy)
    if report:
        from station.calc_report.page import write_report  # it brings Jinja, which is slow

        write_report(calculation, units, report)
    if as_json:
        print(json.dumps(calculation.as_json(), indent=2, allow_nan=False))
    else:
        from station.calc_report.text import print_report

        print_report(calculation, units)
    if not calculation.passed:
        raise typer.Exit(FAILED_CHECK)


def _from_file(path: Path, quick: dict[str, str | None], strategy: str | None) -> Calculation:
    if given := first_given(quick):
        raise InputError(f"{given} cannot be combined with {path}. Set it in the file.")
    joint = load_model(path, Joint)
    with within(path):
        return calculate(joint, strategy)


def _from_options(quick: dict[str, str | None], strategy: str | None) -> Calculation:
    if missing := [f"--{name}" for name, value in quick.items() if value is None]:
        raise InputError(
            f"Missing {', '.join(missing)}. Try --thread M10 --grade 8.8 --friction 0.12, "
            f"or name a joint file. There are examples in {EXAMPLES / 'joints'}."
        )
    try:
        return calculate(Joint.model_validate(quick), strategy)
    except ValidationError as error:
        problems = (f"--{e['loc'][0]}: {e['ctx']['error']}" for e in error.errors())
        raise InputError("\n".join(problems)) from error
