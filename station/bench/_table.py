"""The bench's comparison, for a terminal."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from station.programs import describe_review
from station.wording import printable

_IDEAL = "ideal yield"


def print_comparison(found: dict[str, Any]) -> None:
    """`found` is what `station bench --json` prints."""
    console, link = Console(markup=False, highlight=False, emoji=False), found["link"]
    console.print(printable(found["joint"]), style="bold")
    console.print(
        f"{found['bolts']} simulated bolts, seed {found['seed']}, {1000 * link['delay_s']:g} ms "
        f"of delay, {link['sample_rate_hz']:g} samples a second"
    )
    console.print(_strategies(found))
    for name, strategy in found["strategies"].items():
        if reasons := strategy["reasons"]:
            counts = ", ".join(f"{count} {reason}" for reason, count in reasons.items())
            console.print(f"NOK by {name}: {counts}")
    for name, refusal in found["refused"].items():
        console.print(f"Not run by {name}: {refusal}")
    if found["faults"]:
        console.print(_faults(found["faults"]))
    for name, review in found["programs"].items():
        if lines := describe_review(review):
            console.print(f"By {name}, against the joint:", style="bold")
            console.print("\n".join(f"  {line}" for line in lines), soft_wrap=True)


def _strategies(found: dict[str, Any]) -> Table:
    columns = found["strategies"] | {_IDEAL: found["ideal_yield"]}
    table = _table("", *columns)
    cells = [_cells(column) for column in columns.values()]
    for label in cells[0]:
        table.add_row(label, *(column.get(label, "") for column in cells))
    return table


def _cells(column: dict[str, Any]) -> dict[str, str]:
    force = column["clamp_force_n"]
    cells = {
        "Least clamp force": _force(force["min"]),
        "Mean clamp force": _force(force["mean"]),
        "Most clamp force": _force(force["max"]),
        "Scatter": f"±{100 * column['scatter']:.1f} %",
    }
    if "nok_share" not in column:  # the ideal, which no tool ran
        return cells
    share = column["share_of_yield_load"]
    overshoot = column.get("overshoot_nm") or column.get("overshoot_deg")
    unit = " N·m" if "overshoot_nm" in column else "°"
    return cells | {
        "Share of yield load": f"{100 * share['min']:.0f} to {100 * share['max']:.0f} %",
        "Mean overshoot": f"{overshoot['mean']:+.2f}{unit}" if overshoot else "",
        "Most overshoot": f"{overshoot['max']:+.2f}{unit}" if overshoot else "",
        "Final speed": f"{column['speed_rpm']:g} rpm",
        "Mean time": f"{column['duration_s']:.2f} s",
        "NOK": f"{100 * column['nok_share']:.1f} %",
    }


def _faults(faults: dict[str, dict[str, Any]]) -> Table:
    table = _table("Fault: NOK / right reason", *faults)
    for fault, first in next(iter(faults.values())).items():
        cells = (_detection(strategy[fault]) for strategy in faults.values())
        table.add_row(fault.replace("_", " "), *cells)
        table.caption = f"{first['bolts']} bolts a cell, each fault at its full severity"
    return table


def _detection(found: dict[str, Any]) -> str:
    return f"{100 * found['nok_share']:.0f} / {100 * found['right_reason_share']:.0f} %"


def _table(corner: str, *headings: str) -> Table:
    table = Table(corner, box=box.SIMPLE_HEAD)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table


def _force(force_n: float) -> str:
    return f"{force_n / 1000:.1f} kN" if force_n >= 10_000 else f"{force_n / 1000:.2f} kN"
