"""A logged curve for plotly.js: torque, window, marked points and gradient, as plain values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from station.audit import Tightening
from station.control import YIELD_RATIO
from station.control.rise import Rise
from station.web._curves import Trace, logged_trace, outline

Json = dict[str, Any]

_STRETCHES = 10_000
_SNUG_PER_PEAK = 0.2  # for a curve that came without a program
_LEAST_SPAN_DEG = 2  # a gradient over less is noise
_BLUE, _GREEN, _INK, _VIOLET = "#1f5fa8", "#17692f", "#1c2530", "#7a4bb0"


def signature_figure(tightening: Tightening) -> Json | None:
    if (trace := logged_trace(tightening)) is None:
        return None
    drawn = outline(trace.torque_nm, _STRETCHES)
    data = [_line("Torque", trace.x[drawn].tolist(), trace.torque_nm[drawn].tolist(), _BLUE)]
    data += _points(tightening, trace)
    layout: Json = {
        "height": 520,
        "margin": {"t": 40, "r": 10, "b": 50, "l": 65},
        "showlegend": False,
        "xaxis": {"title": {"text": trace.x_label}, "zeroline": False},
        "yaxis": {"title": {"text": "Torque, N·m"}},
        "shapes": list(_window(trace)),
    }
    if gradient := _gradient(tightening, trace):
        angles, slopes = zip(*gradient, strict=True)
        data.append(_line("Gradient", angles, slopes, _VIOLET) | {"yaxis": "y2"})
        layout["xaxis"]["anchor"], layout["yaxis"]["domain"] = "y2", [0.34, 1]
        layout["yaxis2"] = {"title": {"text": "Gradient, N·m/°"}, "domain": [0, 0.28]}
        layout["yaxis2"]["rangemode"] = "tozero"
    return {"data": data, "layout": layout | _zoom(trace)}


def _line(name: str, x: Any, y: Any, colour: str) -> Json:
    hover = "%{y:.4~g} at %{x:.5~g}"
    line = {"color": colour, "width": 1.6}
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": line, "hovertemplate": hover}


def _points(tightening: Tightening, trace: Trace) -> Iterator[Json]:
    found, peak = tightening.measurements, int(np.abs(trace.torque_nm).argmax())
    points = {
        "origin": (found.get("elastic_origin_deg"), found.get("prevailing_torque_nm", 0), "cross"),
        "snug": (found.get("snug_angle_deg"), found.get("snug_torque_nm"), "circle"),
        "yield": (found.get("yield_angle_deg"), found.get("yield_torque_nm"), "diamond"),
    }
    points = points if trace.is_over_angle else {}
    points["peak"] = (float(trace.x[peak]), float(trace.torque_nm[peak]), "square")
    for name, (x, y, symbol) in points.items():
        if x is not None and y is not None:
            yield _line(name, [x], [y], _INK) | {
                "mode": "markers+text",
                "text": [name],
                "textposition": "top right" if name == "peak" else "top left",
                "marker": {"symbol": symbol, "size": 10, "color": _INK},
                "cliponaxis": False,
            }


def _window(trace: Trace) -> Iterator[Json]:
    """A side without a limit lies at the edge of the curve."""
    (least_nm, most_nm), (least_deg, most_deg) = trace.torque_window, trace.angle_window
    sides: Json = {"xref": "paper", "x0": 0, "x1": 1}
    if trace.zero is not None and (least_deg or most_deg):
        end_deg = trace.zero + most_deg if most_deg else float(trace.x.max())
        sides = {"x0": trace.zero + (least_deg or 0), "x1": end_deg}
    if least_nm or most_nm or "xref" not in sides:
        top_nm = most_nm or max(float(trace.torque_nm.max()), least_nm or 0)
        style = {"fillcolor": f"{_GREEN}22", "line": {"color": _GREEN, "width": 1}}
        yield {"type": "rect", "layer": "below", "y0": least_nm or 0, "y1": top_nm} | sides | style


def _gradient(tightening: Tightening, trace: Trace) -> list[tuple[float, float]]:
    """By the fit that the stop criteria use, from snug on."""
    peak_nm, program = float(trace.torque_nm.max()), tightening.definition
    if not trace.is_over_angle or peak_nm <= 0:
        return []
    snug_nm = tightening.measurements.get("snug_torque_nm") or _SNUG_PER_PEAK * peak_nm
    rise = Rise(snug_nm, program.get("yield_ratio", YIELD_RATIO), program.get("yield_window_deg"))
    gradients = []
    for angle_deg, torque_nm in zip(trace.x.tolist(), trace.torque_nm.tolist(), strict=True):
        fit = rise.latest if rise.feed(angle_deg, torque_nm) else None
        if fit and fit.span_deg >= _LEAST_SPAN_DEG:
            gradients.append(((rise.snug_angle_deg or 0) + fit.angle_deg, fit.gradient))
    return gradients


def _zoom(trace: Trace) -> Json:
    """The rundown is most of a curve and the least of its interest, so pages.js offers the rise."""
    if trace.zero is None:
        return {}
    turn = max(float(trace.x.max()) - trace.zero, trace.angle_window[1] or 0) or 1
    return {"meta": {"rise": [trace.zero - 0.6 * turn, trace.zero + 1.1 * turn]}}
