"""The rules of thumb that a calculated plan and a program of typed values have in common."""

from station.calc.band import Band

SNUG_PER_TARGET = 1 / 3
TOLERANCE = 0.05
LEAST_ANGLE_TOLERANCE_DEG = 2.0
TORQUE_LIMIT_PER_WINDOW = 1.05
ANGLE_LIMIT_PER_WINDOW = 1.25


def angle_window_deg(angle_deg: float, tolerance: float) -> Band:
    tolerance_deg = max(tolerance * angle_deg, LEAST_ANGLE_TOLERANCE_DEG)
    tolerance_deg = min(tolerance_deg, angle_deg / 3)  # on a very hard joint, 2° are too many
    return Band(angle_deg - tolerance_deg, angle_deg + tolerance_deg)
