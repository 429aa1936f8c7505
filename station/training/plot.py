"""Draws scored curves over the band of the good ones, with each departure marked."""

import html
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from plotly.colors import qualitative
from plotly.graph_objects import Figure, Scatter
from plotly.subplots import make_subplots

from station.plots import legend_name, outline
from station.reference import Assessment, Reference
from station.reference.trace import AXIS_NAMES, AXIS_UNITS, Trace
from station.reference.views import EDGES, ProfileName
from station.wording import counted

_MAX_CURVES = 10
_MAX_NAME_LENGTH = 32
_END_SHOWN = 0.25  # of the span, until the reader zooms out
_BAND = "rgba(44, 160, 44, 0.25)"
# Without green and grey, which stand for the good curves and the normal ones.
_COLOURS = [colour for colour in qualitative.D3 if colour not in ("#2CA02C", "#7F7F7F")]
_PANELS: dict[ProfileName, str] = {"start": "from the start", "end": "before the end"}


class _Scored(NamedTuple):
    name: str
    trace: Trace
    assessment: Assessment


class ScorePlot:
    """Keeps only the highest scores, so that a whole log may pass through it."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._worst: list[_Scored] = []
        self.offered = 0

    def add(self, name: str, trace: Trace, assessment: Assessment) -> None:
        self.offered += 1
        self._worst.append(_Scored(name, trace, assessment))
        self._worst.sort(key=lambda scored: -(scored.assessment.score or 0))
        del self._worst[_MAX_CURVES:]

    def describe(self) -> str:
        curves = counted(self.offered, "curve")
        return f"the {_MAX_CURVES} oddest of {curves}" if self.offered > _MAX_CURVES else curves

    def figure(self) -> Figure:
        reference = self._reference
        figure = make_subplots(
            1, 2, shared_yaxes=True, column_widths=[3, 2], horizontal_spacing=0.03
        )
        axis, unit = AXIS_NAMES[reference.axis].capitalize(), AXIS_UNITS[reference.axis].strip()
        for column, (name, words) in enumerate(_PANELS.items(), start=1):
            lines = [_band(reference, name)]
            for number, scored in enumerate(self._worst):
                lines += _lines(scored, name, number)
            figure.add_traces(lines, rows=1, cols=column)
            figure.update_xaxes(title_text=f"{axis} {words} ({unit})", col=column)
        figure.update_xaxes(range=np.array([-1, 0.03]) * _END_SHOWN * reference.span, col=2)
        figure.update_yaxes(title_text="Torque (N·m)", col=1)
        length = reference.figures["length"]
        shortest = 0 if length.below is None else length.usual - length.below
        longest = length.usual + length.above
        figure.add_vrect(shortest, longest, col=1, opacity=0.07, fillcolor="green")
        good = counted(
            reference.curves, "good simulated one" if reference.simulated else "good one"
        )
        title = f"{self.describe().capitalize()} against {good}"
        subtitle = "Bold: where a curve departs. Pale column: where good curves may end."
        return figure.update_layout(
            template="plotly_white",
            title={"text": title, "subtitle": {"text": subtitle}},
            legend={"orientation": "h", "y": -0.12, "yanchor": "top", "tracegroupgap": 0},
        )


def _band(reference: Reference, name: ProfileName) -> Scatter:
    edges = np.repeat(EDGES[name] * reference.span, 2)[1:-1]
    quantiles = np.quantile(reference.profiles[name].matrix, [0.01, 0.99], axis=0)
    low, high = np.repeat(quantiles, 2, axis=1)
    return Scatter(
        x=[*edges, *edges[::-1]],
        y=[*low, *high[::-1]],
        name="98 % of good curves, averaged by stretch",
        mode="lines",
        fill="toself",
        fillcolor=_BAND,
        line={"color": _BAND, "width": 1},
        hoverinfo="skip",
        legendgroup="band",
        showlegend=name == "start",
    )


def _lines(scored: _Scored, panel: ProfileName, number: int) -> Iterator[Scatter]:
    trace, departure = scored.trace, scored.assessment.departure
    drawn = outline(trace.torque_nm)
    position, torque_nm = trace.position[drawn], trace.torque_nm[drawn]
    shift = trace.length if panel == "end" else 0
    colour = _COLOURS[number % len(_COLOURS)] if departure else "#777"
    group = {"name": _label(scored), "legendgroup": str(number)}
    yield Scatter(
        x=(position - shift).tolist(),
        y=torque_nm.tolist(),
        mode="lines",
        line={"color": colour, "width": 1},
        showlegend=panel == "start",
        **group,
    )
    if departure:
        first = min(int(np.searchsorted(position, departure.start)), len(position) - 1)
        last = max(int(np.searchsorted(position, departure.end)), first)
        yield Scatter(
            x=(position[first : last + 1] - shift).tolist(),
            y=torque_nm[first : last + 1].tolist(),
            mode="lines" if last > first + 1 else "lines+markers",
            line={"color": colour, "width": 3.5},
            marker={"size": 10},
            showlegend=False,
            **group,
        )


def _label(scored: _Scored) -> str:
    verdict = f"score {scored.assessment.score:.2f}, {scored.assessment.message}"
    return f"{legend_name(scored.name, _MAX_NAME_LENGTH)}: {html.escape(verdict, quote=False)}"
