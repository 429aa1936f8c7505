"""A calculation as one page that needs no other file, no script and no network."""

from pathlib import Path

from station.calc import Calculation, Units
from station.calc_report import _rows as rows
from station.calc_report._charts import Chart, joint_diagram, torque_angle
from station.pages import templates_of, write_page


def write_report(calculation: Calculation, units: Units, path: Path) -> None:
    template = templates_of(__package__).get_template("calc.html")
    charts = _charts(calculation, units)
    page = template.render(calculation=calculation, units=units, rows=rows, charts=charts)
    write_page(page, path)


def _charts(calculation: Calculation, units: Units) -> list[Chart]:
    titled = zip(calculation.plans.values(), rows.program_titles(calculation), strict=True)
    bands = [torque_angle(plan, f"Tightening {title.lower()}", units) for plan, title in titled]
    diagram = joint_diagram(calculation, units)
    return [diagram, *bands] if diagram else bands
