import json
import random

import pytest

from station.log import LogWriter, Result


def test_the_piston_rings_as_a_german_spreadsheet_saves_them(shared, station, tmp_path):
    lines = (shared / "reference" / "spc_piston_rings.csv").read_text().splitlines()[:126]
    text = "\r\n".join(("Kolbenringe;;", *lines)).replace(",", ";").replace(".", ",")
    (tmp_path / "rings.csv").write_bytes(text.encode("utf-16"))
    options = ["--column", "Diameter_mm", "--subgroup", 5, "--lsl", 73.95, "--usl", 74.05]
    run = station("spc", "rings.csv", *options, "--json", "--plot", "rings.html")
    found = json.loads(run.stdout)
    assert (run.returncode, round(found["cp"], 3), round(found["cpk"], 3)) == (0, 1.703, 1.663)
    assert found["ppk"] < found["pp"] < found["cp"]
    assert "Cpk 1.66" in (tmp_path / "rings.html").read_text(encoding="utf-8")


def test_a_log_is_studied_by_program_with_the_logged_limits(station, tmp_path):
    noise = random.Random(0)
    with LogWriter(tmp_path / "log.db", "line") as log:
        for number in range(40):
            name, torque_nm = ("cover", 20) if number % 2 else ("flange", 50)
            result = Result(
                evaluation="OK" if number else "NOK",
                reasons=[] if number else ["angle_high"],
                torque_nm=noise.gauss(torque_nm, 0.5),
                program=name,
                controller={"targets": {"max_torque_nm": torque_nm + 3}},
                simulated=False,
            )
            log.add_result(result)
    cover, flange = json.loads(station("spc", "--db", "log.db", "--json").stdout)["groups"]
    assert (cover["usl"], flange["usl"], flange["first_pass_yield"]) == (23, 53, 0.95)
    assert flange["pareto"] == [{"reason": "angle_high", "count": 1}]
    run = station("spc", "--db", "log.db", "--program", "flange", "--evaluation", "OK")
    assert "torque_nm, program flange: 19 values" in run.stdout
    assert "Too few values" in run.stdout
    assert "First pass" not in run.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--lsl", 2, "--usl", 1], "not below"),
        (["--lsl", "nan"], "--lsl"),
        (["--subgroup", 26], "from 1 to 25"),
        (["--tool", "T1"], "--where"),
        (["--where", "torque=7"], "no row has"),
    ],
)
def test_bad_options_are_explained(station, tmp_path, options, message):
    (tmp_path / "a.csv").write_text("torque\n1\n2\n")
    run = station("spc", "a.csv", *options, "--json")
    assert (run.returncode, run.stdout) == (2, "")
    assert message in run.stderr
