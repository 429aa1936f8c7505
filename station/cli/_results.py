"""`station results`: find tightenings."""

import sys
from typing import Annotated

from rich.cells import cell_len

from station.audit import json_lines, result_row
from station.cli._filters import Db, open_log, with_filter
from station.cli._options import inform, json_option, option
from station.log import Filter

_LISTED = 50
_NUMBERS = ("No.", "N·m", "°")


@with_filter
def command(
    *,
    db: Db,
    last: Annotated[
        int | None,
        option(
            "N", f"Only the newest N. Without --part or --json, the default is {_LISTED}.", min=1
        ),
    ] = None,
    as_json: Annotated[bool, json_option("Print one JSON line a result.")] = False,
    wanted: Filter,
) -> None:
    """List results, oldest first."""
    if last is None and not as_json and wanted.part is None:
        last = _LISTED
    with open_log(db) as log:
        if last is None:
            results, has_more = log.results(wanted), False
        else:
            newest = list(log.results(wanted, newest_first=True, limit=last + 1))
            results, has_more = reversed(newest[:last]), len(newest) > last
        if as_json:
            sys.stdout.writelines(json_lines(results))
        elif rows := [result_row(result) for result in results]:
            _print_table(rows)
        else:
            nothing = "no results are logged yet" if wanted == Filter() else "no result matches"
            inform(f"{log.name}: {nothing}.")
    if has_more and not as_json:
        sys.stdout.flush()
        inform(f"These are the newest {last}. Raise --last to see older ones.")


def _print_table(rows: list[dict[str, str]]) -> None:
    """One line a result and nothing cut short, so that `grep` and a pager work."""
    headings = list(rows[0])
    if len({row["Station"] for row in rows}) == 1:
        headings.remove("Station")
    lines = [{heading: heading for heading in headings}, *rows]
    widths = {heading: max(cell_len(line[heading]) for line in lines) for heading in headings}
    for line in lines:
        cells = (_padded(line[h], widths[h], right=h in _NUMBERS) for h in headings)
        print("  ".join(cells).rstrip())


def _padded(text: str, width: int, *, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding
