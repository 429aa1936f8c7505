"""A study in words, and as JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from station.spc._charts import RULES, ControlChart
from station.spc._series import Limits, Outcomes, Settings, Sigma
from station.spc._study import Study
from station.wording import counted

CHART_NAMES = {
    "xbar": "X-bar",
    "range": "Range",
    "individuals": "Individuals",
    "moving_range": "Moving range",
}

_WITH_INTERVALS = ("cp", "cpk", "pp", "ppk", "cm", "cmk")
_PLAIN = ("cpl", "cpu", "cpm", "ppl", "ppu")
_POINTS_LISTED = 6


def studies_as_json(studies: Sequence[Study]) -> dict[str, Any]:
    """One study as it is. Several share no indices, and stand under `groups`."""
    if len(studies) == 1:
        return _study_as_json(studies[0])
    return {**dict.fromkeys(_WITH_INTERVALS), "groups": [*map(_study_as_json, studies)]}


def _study_as_json(study: Study) -> dict[str, Any]:
    series, found = study.series, study.indices
    return {
        "column": series.column,
        "group": dict(series.group),
        "simulated": series.simulated,
        "n": study.count,
        "subgroup": study.settings.subgroup,
        **vars(series.limits),
        "mean": study.mean,
        "sigma_within": study.sigma_within,
        "sigma_overall": study.sigma_overall,
        "out_of_tolerance": study.out_of_tolerance,
        **{k: found[k].value if k in found else None for k in (*_WITH_INTERVALS, *_PLAIN)},
        **{f"{k}_ci95": found[k].interval if k in found else None for k in _WITH_INTERVALS},
        "charts": {
            chart.name: _lines(chart) | {"signals": chart.signals} for chart in study.charts
        },
        "histogram": dict(zip(("counts", "edges"), study.histogram, strict=True)),
        **_outcomes_as_json(series.outcomes or Outcomes()),
        "warnings": study.warnings,
    }


def _lines(chart: ControlChart) -> dict[str, Any]:
    """Those of a full subgroup, which has the largest range and the narrowest limits of a mean."""
    lines = {"centre": chart.centre, "lcl": chart.lower, "ucl": chart.upper}
    fullest = np.argmax(chart.centre) if "range" in chart.name else np.argmin(chart.upper)
    return {name: float(line[fullest]) for name, line in lines.items()}


def _outcomes_as_json(outcomes: Outcomes) -> dict[str, Any]:
    return {
        "first_pass_yield": outcomes.first_pass_yield,
        "part_first_pass_yield": outcomes.part_first_pass_yield,
        "pareto": [{"reason": r, "count": count} for r, count in outcomes.reasons.most_common()],
    }


def describe(study: Study) -> Iterator[str]:
    size = study.settings.subgroup
    subgroups = f" in subgroups of {size}" if size > 1 else ""
    yield f"{study.series.title}: {counted(study.count, 'value')}{subgroups}"
    rows = (*_summary(study), *_indices(study), *_charts(study), *_outcomes(study.series.outcomes))
    yield from (f"  {label:<14}{text}" for label, text in rows)
    yield from (f"  Warning: {warning}" for warning in study.warnings)


def _show(value: float, study: Study) -> str:
    """To three digits of the spread, which is what the reader compares."""
    if not (sigma := study.sigma_within or study.sigma_overall):
        return f"{value:.7g}"
    return f"{value:.{max(0, 2 - math.floor(math.log10(sigma)))}f}"


def _summary(study: Study) -> Iterator[tuple[str, str]]:
    if not study.series.limits.is_open:
        yield "Tolerance", f"{_tolerance(study.series.limits)}; {study.out_of_tolerance:,} outside"
    if study.mean is not None:
        yield "Mean", _show(study.mean, study)
    if study.sigma_overall:
        estimator = _estimator(study.settings)
        within = f"{study.sigma_within:.4g} within ({estimator}), " if study.sigma_within else ""
        yield "Sigma", f"{within}{study.sigma_overall:.4g} overall"


def _estimator(settings: Settings) -> str:
    if settings.sigma is Sigma.POOLED:
        return "pooled / c4"
    return "mean range / d2" if settings.subgroup > 1 else "moving range / d2"


def _tolerance(limits: Limits) -> str:
    if limits.lsl is None:
        return f"up to {limits.usl:.7g}"
    return f"{limits.lsl:.7g} " + ("or more" if limits.usl is None else f"to {limits.usl:.7g}")


def _indices(study: Study) -> Iterator[tuple[str, str]]:
    for name in (*_WITH_INTERVALS, "cpm"):
        if index := study.indices.get(name):
            text = f"{index.value:.3f}"
            if index.interval:
                low, high = index.interval
                text += f"  (95 %: {low:.3f} to {high:.3f})"
            yield name.capitalize(), text


def _charts(study: Study) -> Iterator[tuple[str, str]]:
    for chart in study.charts:
        centre, lower, upper = (_show(line, study) for line in _lines(chart).values())
        fired = {rule: numbers for rule, numbers in chart.signals.items() if numbers}
        quiet = "" if fired else "; no signals"
        yield CHART_NAMES[chart.name], f"centre {centre}, limits {lower} to {upper}{quiet}"
        for rule, numbers in fired.items():
            yield "", f"{RULES[rule]}: {_points(study, numbers)}"


def _points(study: Study, numbers: list[int]) -> str:
    """Subgroups by their numbers, and single values by their lines or results."""
    name, listed = "subgroup", numbers[:_POINTS_LISTED]
    if study.settings.subgroup == 1:
        name, listed = study.series.place_name, [study.series.places[n - 1] for n in listed]
    plural = "s" if len(numbers) > 1 else ""
    more = f" and {len(numbers) - len(listed):,} more" if len(numbers) > len(listed) else ""
    return f"{name}{plural} {', '.join(map(str, listed))}{more}"


def _outcomes(outcomes: Outcomes | None) -> Iterator[tuple[str, str]]:
    if outcomes is None:
        return
    if outcomes.first_attempts:
        yield "First pass", _share(outcomes.first_attempts_ok, outcomes.first_attempts, "bolts")
    if outcomes.parts:
        yield "", _share(sum(outcomes.parts.values()), len(outcomes.parts), "parts")
    for rank, (reason, count) in enumerate(outcomes.reasons.most_common()):
        yield "" if rank else "NOK reasons", f"{count:,} {reason}"


def _share(passed: int, total: int, things: str) -> str:
    """Rounded down, so that one reject in thousands never reads as 100 %."""
    return f"{1000 * passed // total / 10:.1f} %, {passed:,} of {total:,} {things}"
