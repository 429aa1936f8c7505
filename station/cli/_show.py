"""`station show`: one tightening, with its limits and its curve."""

import json
from pathlib import Path
from typing import Annotated

import typer

from station import audit
from station.cli._filters import Db, open_log
from station.cli._options import inform, json_option, page_option
from station.pages import write_page


def command(
    name: Annotated[
        str, typer.Argument(metavar="ID", help="A result's number, its id, or the start of its id.")
    ],
    *,
    db: Db,
    plot: Annotated[Path | None, page_option("Also write a page with the curve.")] = None,
    as_json: Annotated[
        bool, json_option("Print the result, its program and its curve as JSON.")
    ] = False,
) -> None:
    """Print one result and plot its curve."""
    with open_log(db) as log:
        tightening = audit.read_tightening(log, audit.find_result(log, name))
    if as_json:
        print(json.dumps(tightening.as_json()))
    else:
        _print(tightening)
    if plot:
        write_page(audit.result_page(tightening), plot)
        inform(f"{plot}: written.")


def _print(tightening: audit.LoggedTightening) -> None:
    facts = audit.facts(tightening)
    width = max(len(label) for label, _ in facts)
    for label, text in facts:
        print(f"{label:<{width}}  {text}")
    if figures := audit.figures(tightening):
        print("", *audit.text_plot(figures[-1]), sep="\n")
