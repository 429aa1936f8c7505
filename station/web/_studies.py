"""The content of the SPC page."""

import json
from typing import Any

from station.analysis.spc import Limits, Settings, Study, series_from_results, study
from station.analysis.spc._figures import MAX_STUDIES, studies_figure
from station.analysis.spc._results import GROUP_FIELDS
from station.analysis.spc._text import describe
from station.log import LogReader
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
    by = ["program"] if limits.is_open else []  # each program brings its own limits
    if form.get("by") and (chosen := form.choice("by", GROUP_FIELDS)) not in by:
        by.append(chosen)
    newest = list(log.results(wanted, newest_first=True, limit=MAX_RESULTS + 1))
    found = series_from_results(
        reversed(newest[:MAX_RESULTS]),
        log.program,
        column=form.get("column") or "torque_nm",
        by=by,
        limits=None if limits.is_open else limits,
    )
    for series in found:
        if series.outcomes and (wanted.evaluation or wanted.reason):
            series.outcomes.forget_first_attempts()
    studies = [study(series, settings) for series in found[:MAX_STUDIES]]
    return {
        "studies": [(list(describe(each)), _figure(each)) for each in studies],
        "groups_left_out": len(found) - len(studies),
        "cut_at": MAX_RESULTS if len(newest) > MAX_RESULTS else None,
    }


def _figure(found: Study) -> Any:
    return json.loads(studies_figure([found]).to_json()) if found.sigma_overall else None
