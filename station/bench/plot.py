"""The bench's comparison, as a page: clamp force by strategy, and some of the curves."""

import html
from pathlib import Path

from plotly import graph_objects as go
from plotly.subplots import make_subplots

from station.bench._comparison import Comparison, Trial
from station.plots import write_figure
from station.wording import printable

_COLOURS = {"torque": "#0072b2", "angle": "#e69f00", "yield": "#009e73"}
_TITLES = ("True clamp force", "Clamp force against final torque", "The first bolts' signatures")
_LEAD_IN_PER_RISE = 0.6  # how much of the rundown is drawn, by the turn from origin to snug


def write_comparison(comparison: Comparison, path: Path) -> None:
    figure = make_subplots(1, 3, subplot_titles=_TITLES, horizontal_spacing=0.07)
    for strategy, trial in comparison.sound.items():
        _add_forces(figure, strategy, trial.forces_n, _COLOURS[strategy])
        _add_torques(figure, strategy, trial)
    for strategy, trial in reversed(comparison.sound.items()):  # the shortest curves on top
        _add_curves(figure, strategy, trial)
    _add_forces(figure, "ideal yield", comparison.yield_loads_n, "#777777")
    name = html.escape(printable(comparison.name))
    figure.update_layout(
        title=f"{name}: {comparison.bolts} simulated bolts by each strategy",
        template="plotly_white",
        legend={"orientation": "h", "y": -0.15},
        xaxis2_title="Final torque (N·m)",
        xaxis3_title="Angle from snug (°)",
        yaxis={"title": "Clamp force (kN)", "rangemode": "tozero"},
        yaxis2={"title": "Clamp force (kN)", "matches": "y"},
        yaxis3_title="Torque (N·m)",
    )
    write_figure(figure, path)


def _add_forces(figure: go.Figure, name: str, forces_n: list[float], colour: str) -> None:
    forces_kn = [force / 1000 for force in forces_n]
    style = {"line_color": colour, "spanmode": "hard", "points": False, "box_visible": True}
    figure.add_violin(y=forces_kn, name=name, legendgroup=name, row=1, col=1, **style)


def _add_torques(figure: go.Figure, strategy: str, trial: Trial) -> None:
    verdicts = [outcome.verdict for outcome in trial.outcomes]
    marker = {
        "color": _COLOURS[strategy],
        "symbol": ["x" if verdict.reasons else "circle" for verdict in verdicts],
        "size": [11 if verdict.reasons else 5 for verdict in verdicts],
    }
    points = go.Scatter(
        x=[verdict.torque_nm for verdict in verdicts],
        y=[force / 1000 for force in trial.forces_n],
        text=[" ".join((verdict.evaluation, *verdict.reasons)) for verdict in verdicts],
        mode="markers",
        marker=marker,
    )
    figure.add_trace(points.update(name=strategy, legendgroup=strategy, showlegend=False), 1, 2)


def _add_curves(figure: go.Figure, strategy: str, trial: Trial) -> None:
    for samples, outcome in zip(trial.curves, trial.outcomes, strict=False):
        found = outcome.verdict.measurements
        if "snug_angle_deg" not in found:
            continue
        snug_deg = found["snug_angle_deg"]
        origin_deg = found.get("elastic_origin_deg", snug_deg)
        from_deg = origin_deg - _LEAD_IN_PER_RISE * (snug_deg - origin_deg)
        shown = [(angle - snug_deg, torque) for _, angle, torque in samples if angle >= from_deg]
        line = go.Scatter(
            x=[angle for angle, _ in shown],
            y=[torque for _, torque in shown],
            mode="lines",
            line={"color": _COLOURS[strategy], "width": 1},
        )
        figure.add_trace(line.update(name=strategy, legendgroup=strategy, showlegend=False), 1, 3)
