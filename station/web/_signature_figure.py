"""A logged curve for plotly.js: torque, window, marked points and gradient, as plain values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from station.audit import LoggedTightening, PlottedCurve, logged_curve
from station.control import YIELD_RATIO
from station.control.rise import Rise
from station.plots import outline

Json = dict[str, Any]

_STRETCHES = 10_000
_SNUG_PER_PEAK = 0.2  # for a curve that came without a program
_LEAST_SPAN_DEG = 2  # a gradient over less is noise
_BLUE, _GREEN, _INK, _VIOLET = "#1f5fa8", "#17692f", "#1c2530", "#7a4bb0"


def signature_figure(tightening: LoggedTightening) -> Json | None:
    if (curve := logged_curve(tightening)) is None:
        return None
    drawn = outline(curve.torque_nm, _STRETCHES)
    data = [_line("Torque", curve.x[drawn].tolist(), curve.torque_nm[drawn].tolist(), _BLUE)]
    data += _points(tightening, curve)
    layout: Json = {
        "height": 520,
        "margin": {"t": 40, "r": 10, "b": 50, "l": 65},
        "showlegend": False,
        "xaxis": {"title": {"text": curve.x_label}, "zeroline": False},
        "yaxis": {"title": {"text": "Torque, N·m"}},
        "shapes": list(_window(curve)),
    }
    if gradient := _gradient(tightening, curve):
        angles, slopes = zip(*gradient, strict=True)
        data.append(_line("Gradient", angles, slopes, _VIOLET) | {"yaxis": "y2"})
        layout["xaxis"]["anchor"], layout["yaxis"]["domain"] = "y2", [0.34, 1]
        layout["yaxis2"] = {"title": {"text": "Gradient, N·m/°"}, "domain": [0, 0.28]}
        layout["yaxis2"]["rangemode"] = "tozero"
    return {"data": data, "layout": layout | _zoom(curve)}


def _line(name: str, x: Any, y: Any, colour: str) -> Json:
    hover = "%{y:.4~g} at %{x:.5~g}"
    line = {"color": colour, "width": 1.6}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": line, "hovertemplate": hover}


def _points(tightening: LoggedTightening, curve: PlottedCurve) -> Iterator[Json]:
    found, peak = tightening.measurements, int(np.abs(curve.torque_nm).argmax())
    points = {
        "origin": (found.get("elastic_origin_deg"), found.get("prevailing_torque_nm", 0), "cross"),
        "snug": (found.get("snug_angle_deg"), found.get("snug_torque_nm"), "circle"),
        "yield": (found.get("yield_angle_deg"), found.get("yield_torque_nm"), "diamond"),
    }
    points = points if curve.is_over_angle else {}
    points["peak"] = (float(curve.x[peak]), float(curve.torque_nm[peak]), "square")
    for name, (x, y, symbol) in points.items():
        if x is not None and y is not None:
            yield _line(name, [x], [y], _INK) | {
                "mode": "markers+text",
                "text": [name],
                "textposition": "top right" if name == "peak" else "top left",
                "marker": {"symbol": symbol, "size": 10, "color": _INK},
                "cliponaxis": False,
            }


def _window(curve: PlottedCurve) -> Iterator[Json]:
    """A side without a limit lies at the edge of the curve."""
    (least_nm, most_nm), (least_deg, most_deg) = curve.torque_window, curve.angle_window
    sides: Json = {"xref": "paper", "x0": 0, "x1": 1}
    if curve.zero is not None and (least_deg or most_deg):
        end_deg = curve.zero + most_deg if most_deg else float(curve.x.max())
        sides = {"x0": curve.zero + (least_deg or 0), "x1": end_deg}
    if least_nm or most_nm or "xref" not in sides:
        top_nm = most_nm or max(float(curve.torque_nm.max()), least_nm or 0)
        style = {"fillcolor": f"{_GREEN}22", "line": {"color": _GREEN, "width": 1}}
        yield {"type": "rect", "layer": "below", "y0": least_nm or 0, "y1": top_nm} | sides | style


def _gradient(tightening: LoggedTightening, curve: PlottedCurve) -> list[tuple[float, float]]:
    """By the fit that the stop criteria use, from snug on."""
    peak_nm, program = float(curve.torque_nm.max()), tightening.definition
    if not curve.is_over_angle or peak_nm <= 0:
        return []
    snug_nm = tightening.measurements.get("snug_torque_nm") or _SNUG_PER_PEAK * peak_nm
    rise = Rise(snug_nm, program.get("yield_ratio", YIELD_RATIO), program.get("yield_window_deg"))
    gradients = []
    for angle_deg, torque_nm in zip(curve.x.tolist(), curve.torque_nm.tolist(), strict=True):
        fit = rise.latest if rise.feed(angle_deg, torque_nm) else None
        if fit and fit.span_deg >= _LEAST_SPAN_DEG:
            gradients.append(((rise.snug_angle_deg or 0) + fit.angle_deg, fit.gradient))
    return gradients


def _zoom(curve: PlottedCurve) -> Json:
    """The rundown is most of a curve and the least of its interest, so pages.js offers the rise."""
    if curve.zero is None:
        return {}
    turn = max(float(curve.x.max()) - curve.zero, curve.angle_window[1] or 0) or 1
    return {"meta": {"rise": [curve.zero - 0.6 * turn, curve.zero + 1.1 * turn]}}
