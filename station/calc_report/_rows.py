"""The rows that the printed and the HTML report of a calculation have in common."""

from collections.abc import Iterator
from typing import NamedTuple

from station.calc import Calculation, Units

_PROGRAM_LABELS = {
    "snug_torque_nm": "Snug torque",
    "target_torque_nm": "Target or expected torque",
    "control_angle_deg": "Control angle",
    "torque_window_nm": "Torque window",
    "angle_window_deg": "Angle window",
    "torque_limit_nm": "Torque limit",
    "angle_limit_deg": "Angle limit",
    "gradient_nm_per_deg": "Gradient",
    "final_speed_rpm": "Final speed",
    "preload_n": "Clamp force",
}


class CheckRow(NamedTuple):
    label: str
    demand: str
    capacity: str
    margin: str
    passed: bool
    rule: str


def verdict(calculation: Calculation) -> str:
    skipped = ", ".join(check.label.lower() for check in calculation.skipped)
    caveat = f" Skipped, so NOT CHECKED: {skipped}." if skipped else ""
    if failures := calculation.failures:
        return f"FAILED: {', '.join(failures)}.{caveat}"
    count = len(calculation.checks)
    passed = "The one check passes" if count == 1 else f"All {count} checks pass"
    return f"{passed}, with tightening by {calculation.technique}.{caveat}"


def headline(calculation: Calculation, units: Units) -> str:
    torque = units.show("torque_nm", calculation.torque_nm)
    preload = units.show("preload_n", calculation.preload_n)
    return f"A torque of {torque} gives a preload of {preload} at the lowest friction."


def check_rows(calculation: Calculation, units: Units) -> Iterator[CheckRow]:
    for check in calculation.checks:
        demand, capacity = (units.show(check.unit, side) for side in (check.demand, check.capacity))
        margin = f"{100 * check.margin:+.1f} %"
        yield CheckRow(check.label, demand, capacity, margin, check.passed, check.rule)


def program_titles(calculation: Calculation) -> list[str]:
    return [
        "By angle, past yield" if name == "angle" and plan.past_yield else f"By {name}"
        for name, plan in calculation.plans.items()
    ]


def program_rows(calculation: Calculation, units: Units) -> Iterator[list[str]]:
    """A label, then one cell for each strategy that the joint can take."""
    for key, label in _PROGRAM_LABELS.items():
        values = [getattr(plan, key) for plan in calculation.plans.values()]
        if any(value is not None for value in values):
            yield [label, *("–" if value is None else units.show(key, value) for value in values)]


def remarks(calculation: Calculation) -> list[str]:
    refusals = [reason[0].upper() + reason[1:] for reason in calculation.refusals.values()]
    return refusals + calculation.remarks
