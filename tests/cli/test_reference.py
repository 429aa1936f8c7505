import json

import pytest

from simulators.physics import Fault
from station.log import LogWriter, Result
from tests.benchmarks.reference_folds import simulate


@pytest.fixture(scope="module")
def bolts():
    return simulate("torque", range(30)), simulate("torque", [99], Fault.CROSS_THREAD)[0]


def write(path, signature):
    rows = zip(*map(signature.values, signature.channels), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in (signature.channels, *rows)))


@pytest.fixture
def files(bolts, tmp_path):
    (tmp_path / "good").mkdir()
    for number, signature in enumerate(bolts[0]):
        write(tmp_path / "good" / f"{number}.csv", signature)
    write(tmp_path / "<b>odd.csv", bolts[1])


def test_learn_from_files_and_score(files, station, tmp_path):
    assert station("reference", "learn", "good", "--out", "m10.ref").returncode == 0
    names = ["good/3.csv", "absent.csv", "<b>odd.csv"]
    run = station("reference", "score", "m10.ref", *names, "--json", "--plot", "odd.html")
    good, odd = map(json.loads, run.stdout.splitlines())
    assert (good["file"], good["anomalous"], good["departure"]) == ("good/3.csv", False, None)
    assert odd["anomalous"]
    assert odd["departure"]["start"] <= odd["departure"]["end"]
    assert good["score"] <= 1 < odd["score"]
    assert run.returncode == 2
    assert "absent.csv: cannot be read" in run.stderr
    assert "&lt;b&gt;odd.csv" in (tmp_path / "odd.html").read_text(encoding="utf-8")


def test_learn_from_a_log_and_score_it(bolts, station, tmp_path):
    with LogWriter(tmp_path / "log.db", "line") as log:
        for signature in bolts[0]:
            log.add_result(Result(evaluation="OK", simulated=True), signature)
        log.add_result(Result(evaluation="NOK", simulated=True), bolts[1])
        log.add_result(Result(evaluation="OK", simulated=True, notes=["loosening"]), bolts[1])
        log.add_result(Result(evaluation="OK", simulated=True))
    run = station("reference", "learn", "--db", "log.db", "--out", "m10.ref")
    assert "from 30 simulated curves" in run.stdout
    run = station("reference", "score", "m10.ref", "--db", "log.db", "--last", 4, "--json")
    lines = [json.loads(line) for line in run.stdout.splitlines()]
    assert [line["anomalous"] for line in lines] == [False, True, True, True]
    assert (run.returncode, lines[-1]["sequence"], lines[-1]["score"]) == (0, 33, None)


def test_a_cycle_that_the_controller_rejected_is_not_learned(files, station, tmp_path):
    step = {"graph": {"angle values": [0, 9], "torque values": [0, 9]}}
    cycle = {"result": "NOK", "torque unit": "Nm", "tightening steps": [step]}
    (tmp_path / "nok.json").write_text(json.dumps(cycle))
    run = station("reference", "learn", "good/1.csv", "good/2.csv", "nok.json", "--out", "m10.ref")
    assert (run.returncode, (tmp_path / "m10.ref").exists()) == (2, False)
    assert "Too few good curves: 2. Left out 1, as the controller's verdict is NOK" in run.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["learn", "good", "--out", "good/0.csv"], "exists and is not a reference"),
        (["learn", "good", "--out", "r", "--program", "x"], "--program applies only to a log"),
        (["score", "good/0.csv", "good/1.csv"], "not a reference"),
    ],
)
def test_slips_are_refused(files, station, tmp_path, arguments, message):
    before = (tmp_path / "good" / "0.csv").read_text()
    run = station("reference", *arguments)
    assert (run.returncode, (tmp_path / "good" / "0.csv").read_text()) == (2, before)
    assert message in run.stderr
