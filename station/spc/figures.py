"""Draws studies: control charts on the left, histogram and Pareto of reasons on the right."""

import html
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from plotly.graph_objects import Bar, Figure, Scatter
from plotly.subplots import make_subplots

from station.spc._charts import RULES, ControlChart
from station.spc._series import Outcomes
from station.spc._study import Study
from station.spc._text import CHART_NAMES
from station.wording import printable

MAX_STUDIES = 12

_MAX_POINTS = 2000
_CROWDED_POINTS = 200
_MAX_REASONS = 10
_MAX_WARNINGS = 4
_MAX_TEXT = 70
_PANEL_PX, _GAP_PX, _TOP_PX, _BOTTOM_PX = 250, 135, 110, 60
_BLUE, _RED, _GREY = "#1f77b4", "#d62728", "#555"


def studies_figure(studies: Sequence[Study]) -> Figure:
    """The first MAX_STUDIES of them, one below the other."""
    studies = studies[:MAX_STUDIES]
    rows = 2 * len(studies)
    height = rows * _PANEL_PX + (rows - 1) * _GAP_PX
    figure = make_subplots(
        rows, 2, column_widths=[2, 1], vertical_spacing=_GAP_PX / height, horizontal_spacing=0.1
    )
    for number, study in enumerate(studies):
        _draw(figure, study, row=2 * number + 1)
    return figure.update_layout(
        template="plotly_white",
        height=height + _TOP_PX + _BOTTOM_PX,
        margin={"t": _TOP_PX, "b": _BOTTOM_PX},
        showlegend=False,
        bargap=0.1,
    )


def _draw(figure: Figure, study: Study, row: int) -> None:
    figure.add_traces([Scatter(), Scatter()], rows=row, cols=[1, 2])  # so that each panel exists
    for offset, chart in enumerate(study.charts):
        _draw_chart(figure, study, chart, {"row": row + offset, "col": 1})
    _draw_histogram(figure, study, {"row": row, "col": 2})
    outcomes = study.series.outcomes
    if outcomes and outcomes.results:
        _draw_pareto(figure, outcomes, {"row": row + 1, "col": 2})
    _caption(figure, _headline(study), {"row": row, "col": 1})


def _headline(study: Study) -> str:
    found = study.indices
    shown = [name for name in ("cp", "cpk", "pp", "ppk", "cm", "cmk") if name in found]
    figures = "".join(f", {name.capitalize()} {found[name].value:.2f}" for name in shown)
    lines = [f"<b>{_safe(study.series.title)}</b>: {study.count:,} values{figures}"]
    for warning in study.warnings[-_MAX_WARNINGS:]:
        first_sentence = warning.partition(". ")[0].rstrip(".")
        lines.append(f"<span style='font-size:11px'>⚠ {_safe(first_sentence, 120)}</span>")
    return "<br>".join(lines)


def _caption(figure: Figure, text: str, panel: dict[str, int]) -> None:
    place = {"x": 0, "y": 1, "xref": "x domain", "yref": "y domain", "yanchor": "bottom"}
    style = {"showarrow": False, "align": "left", "xanchor": "left", "font": {"size": 14}}
    figure.add_annotation(text=text, **place, **style, **panel)


def _draw_chart(figure: Figure, study: Study, chart: ControlChart, panel: dict[str, int]) -> None:
    for trace in _chart_traces(study, chart):
        figure.add_trace(trace, **panel)
    size, baseline = study.settings.subgroup, study.settings.baseline
    if baseline and chart.numbers[-_MAX_POINTS:][0] <= baseline / size < chart.numbers[-1]:
        line = {"line_dash": "dot", "line_color": _GREY, "line_width": 1}
        label = {"annotation_text": "end of baseline", "annotation_position": "bottom left"}
        figure.add_vline(baseline / size + 0.5, **line, **label, **panel)
    newest = f" (the last {_MAX_POINTS:,})" if len(chart.numbers) > _MAX_POINTS else ""
    figure.update_xaxes(title_text=("Subgroup" if size > 1 else "Value") + newest, **panel)
    figure.update_yaxes(title_text=CHART_NAMES[chart.name], **panel)


def _chart_traces(study: Study, chart: ControlChart) -> Iterator[Scatter]:
    numbers, points = chart.numbers[-_MAX_POINTS:].tolist(), chart.points[-_MAX_POINTS:].tolist()
    limit = {"color": _RED, "dash": "dash"}
    lines = {
        "UCL": (chart.upper, limit),
        "LCL": (chart.lower, limit),
        "Centre": (chart.centre, {"color": _GREY}),
    }
    for name, (values, style) in lines.items():
        line = {"width": 1, "shape": "hvh", **style}
        yield Scatter(
            x=numbers, y=values[-_MAX_POINTS:].tolist(), name=name, mode="lines", line=line
        )
    fired = {rule: set(at) for rule, at in chart.signals.items()}
    rules = [[RULES[rule] for rule in fired if number in fired[rule]] for number in numbers]
    size, series = study.settings.subgroup, study.series
    start = f"from {series.place_name}" if size > 1 else series.place_name
    places = (f"{start} {series.places[(number - 1) * size]}" for number in numbers)
    yield Scatter(
        x=numbers,
        y=points,
        text=["<br>".join((place, *hit)) for place, hit in zip(places, rules, strict=True)],
        hovertemplate="%{y:.6~g}, %{text}<extra></extra>",
        mode="lines+markers",
        line={"color": _BLUE, "width": 1 if len(numbers) < _CROWDED_POINTS else 0.4},
        marker=_markers([bool(hit) for hit in rules]),
    )


def _markers(signalled: list[bool]) -> dict[str, Any]:
    size = 6 if len(signalled) < _CROWDED_POINTS else 3
    return {
        "color": [_RED if hit else _BLUE for hit in signalled],
        "symbol": ["diamond" if hit else "circle" for hit in signalled],
        "size": [1.6 * size if hit else size for hit in signalled],
        "line": {"width": 0},
        "opacity": 1,
    }


def _draw_histogram(figure: Figure, study: Study, panel: dict[str, int]) -> None:
    counts, edges = study.histogram
    if not (study.sigma_overall and study.mean is not None):
        return
    width, sigma = edges[1] - edges[0], study.sigma_overall
    centres = [edge + width / 2 for edge in edges[:-1]]
    figure.add_trace(Bar(x=centres, y=counts, marker_color=_BLUE, name="Values"), **panel)
    sigmas = np.linspace(-4, 4, 81)
    bell = study.count * width / sigma * np.exp(-(sigmas**2) / 2) / np.sqrt(2 * np.pi)
    normal = {"x": (study.mean + sigma * sigmas).tolist(), "y": bell.tolist(), "name": "Normal"}
    figure.add_trace(Scatter(**normal, line={"color": _GREY, "width": 1.5}), **panel)
    limits = {"LSL": study.series.limits.lsl, "USL": study.series.limits.usl}
    for name, limit in limits.items():
        if limit is not None:
            label = {"annotation_text": name, "annotation_position": "top"}
            figure.add_vline(limit, line_color=_RED, line_width=2, opacity=1, **label, **panel)
    figure.update_xaxes(title_text=_safe(study.series.column), **panel)
    figure.update_yaxes(title_text="Count", **panel)


def _draw_pareto(figure: Figure, outcomes: Outcomes, panel: dict[str, int]) -> None:
    reasons = dict(outcomes.reasons.most_common(_MAX_REASONS))
    shares = np.cumsum([*reasons.values()]) / max(outcomes.reasons.total(), 1)
    bars = Bar(
        x=[*reasons.values()],
        y=[_safe(reason, 24) for reason in reasons],
        text=[f"{n:,} (Σ {share:.0%})" for n, share in zip(reasons.values(), shares, strict=True)],
        orientation="h",
        marker_color=_RED,
        name="Reasons",
    )
    figure.add_trace(bars, **panel)
    figure.update_yaxes(range=[max(len(reasons), 4) - 0.5, -0.5], type="category", **panel)
    figure.update_xaxes(title_text="NOK results by reason", **panel)
    if not reasons:
        figure.update_xaxes(visible=False, **panel).update_yaxes(visible=False, **panel)
    caption = f"{outcomes.nok:,} NOK"
    if outcomes.first_attempts:
        caption += f"; {outcomes.first_attempts_ok:,} of {outcomes.first_attempts:,} OK first time"
    _caption(figure, caption, panel)


def _safe(text: str, length: int = _MAX_TEXT) -> str:
    """Plotly would take tags in a name for markup."""
    short = text if len(text) <= length else f"{text[: length - 1]}…"
    return html.escape(printable(short), quote=False)
