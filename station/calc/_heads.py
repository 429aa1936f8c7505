"""Where a head or nut bears, and the clearance hole under it."""

from typing import Literal

from station.calc._threads import Thread
from station.calc.units import INCH
from station.errors import InputError

Head = Literal["hex", "heavy-hex", "socket"]
Fit = Literal["fine", "medium", "coarse"]

_FITS: tuple[Fit, ...] = ("fine", "medium", "coarse")

# size: least bearing diameter of ISO 4014 and of ISO 4762, then the three holes of ISO 273
_METRIC_MM = {
    1.6: (2.3, 2.72, (1.7, 1.8, 2)),
    2: (3.1, 3.48, (2.2, 2.4, 2.6)),
    2.5: (4.1, 4.18, (2.7, 2.9, 3.1)),
    3: (4.6, 5.07, (3.2, 3.4, 3.6)),
    3.5: (5.1, None, (3.7, 3.9, 4.2)),
    4: (5.9, 6.53, (4.3, 4.5, 4.8)),
    5: (6.9, 8.03, (5.3, 5.5, 5.8)),
    6: (8.9, 9.38, (6.4, 6.6, 7)),
    7: (9.6, None, (7.4, 7.6, 8)),
    8: (11.6, 12.33, (8.4, 9, 10)),
    10: (14.63, 15.33, (10.5, 11, 12)),
    12: (16.63, 17.23, (13, 13.5, 14.5)),
    14: (19.64, 20.17, (15, 15.5, 16.5)),
    16: (22.5, 23.17, (17, 17.5, 18.5)),
    18: (25.3, 25.87, (19, 20, 21)),
    20: (28.2, 28.87, (21, 22, 24)),
    22: (31.71, 31.81, (23, 24, 26)),
    24: (33.6, 34.81, (25, 26, 28)),
    27: (38, 38.61, (28, 30, 32)),
    30: (42.7, 43.61, (31, 33, 35)),
    33: (46.6, None, (34, 36, 38)),
    36: (51.1, 52.54, (37, 39, 42)),
    39: (55.9, None, (40, 42, 45)),
}

# An inch head is 1.5 d wide but for these sizes, and bears on 95 % of its width.
_HEX_WIDTH_IN = {
    0.112: 3 / 16, 0.138: 1 / 4, 0.164: 1 / 4, 0.19: 5 / 16, 0.216: 5 / 16,
    1 / 4: 7 / 16, 5 / 16: 1 / 2, 7 / 16: 5 / 8, 9 / 16: 13 / 16,
}  # fmt: skip
_NUMBERED_HEAD_PER_SIZE = 1.63
_BEARING_PER_WIDTH = 0.95
_INCH_CLEARANCE = {  # up to this size: the clearance of the three fits, in 1/128 inch
    1 / 8: (1, 2, 4),
    7 / 16: (2, 4, 6),
    5 / 8: (4, 8, 14),
    7 / 8: (4, 8, 20),
    4: (4, 12, 20),
}


def bearing_diameter_mm(thread: Thread, head: Head) -> float:
    if not thread.is_metric:
        return _BEARING_PER_WIDTH * _inch_width(_inches(thread), head) * INCH
    hexagon, socket, _ = _METRIC_MM.get(thread.diameter_mm, (None, None, None))
    if diameter := {"hex": hexagon, "socket": socket}.get(head):
        return diameter
    raise InputError(
        f"no {head} head is tabulated for {thread.designation}. "
        "Give bolt.bearing_diameter_mm in a joint file."
    )


def hole_diameter_mm(thread: Thread, fit: Fit) -> float:
    if not thread.is_metric:
        clearances = next(c for size, c in _INCH_CLEARANCE.items() if _inches(thread) <= size)
        return thread.diameter_mm + clearances[_FITS.index(fit)] / 128 * INCH
    if thread.diameter_mm not in _METRIC_MM:
        raise InputError(
            f"no clearance hole is tabulated for {thread.designation}. "
            "Give hole.diameter_mm in a joint file."
        )
    return _METRIC_MM[thread.diameter_mm][2][_FITS.index(fit)]


def _inches(thread: Thread) -> float:
    return round(thread.diameter_mm / INCH, 4)


def _inch_width(size: float, head: Head) -> float:
    if head == "heavy-hex":
        return 1.5 * size + 1 / 8
    usual = size * (_NUMBERED_HEAD_PER_SIZE if size < 1 / 4 else 1.5)
    return _HEX_WIDTH_IN.get(size, usual) if head == "hex" else usual
