"""The content of the SPC page."""

import json
from typing import Any

from station.log import LogReader
from station.spc import GROUP_FIELDS, Limits, Settings, Study, describe, series_of_selection, study
from station.spc.figures import MAX_STUDIES, studies_figure
from station.web._form import Form

MAX_RESULTS = 2000


def studies_of(log: LogReader, form: Form) -> dict[str, Any]:
    """As `station spc --db`, on the newest results that match."""
    wanted, limits = form.filter(), Limits(form.number("lsl"), form.number("usl"))
    subgroup = form.integer("subgroup")
    settings = Settings(
        subgroup=1 if subgroup is None else subgroup,
        baseline=form.integer("baseline"),
        tool_study=bool(form.get("tool-study")),
    )
    by = [form.choice("by", GROUP_FIELDS)] if form.get("by") else []
    column = form.get("column") or "torque_nm"
    newest = list(log.results(wanted, newest_first=True, limit=MAX_RESULTS + 1))
    found = series_of_selection(
        reversed(newest[:MAX_RESULTS]), log.program, wanted, column=column, by=by, limits=limits
    )
    studies = [study(series, settings) for series in found[:MAX_STUDIES]]
    return {
        "studies": [(list(describe(each)), _figure(each)) for each in studies],
        "groups_left_out": len(found) - len(studies),
        "cut_at": MAX_RESULTS if len(newest) > MAX_RESULTS else None,
    }


def _figure(found: Study) -> Any:
    return json.loads(studies_figure([found]).to_json()) if found.sigma_overall else None
