"""Drivers of other packages: the toy, which pip installs, and packages that are wrong."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from station import registry
from station.errors import InputError
from station.settings import load_setup, tool_model
from station.simulation import find_simulator
from tests.rig import line_tool
from tests.support import ROOT

TOY = ROOT / "tests" / "toy_driver"


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    target = tmp_path_factory.mktemp("site")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    finished = python("-m", "pip", "install", *offline, "--target", target, TOY)
    assert finished.returncode == 0, finished.stderr
    return target


def let_children_see(folder, monkeypatch):
    paths = [str(folder), *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(paths))


@pytest.fixture
def toy(installed, monkeypatch):
    let_children_see(installed, monkeypatch)


def test_the_toy_is_simulated_probed_and_recorded(toy, rig, station):
    wrench = rig.simulate("toy", "--count", 3)
    found = json.loads(station("probe", "toy", wrench.address, "--json").stdout)
    assert (found["model"], found["abilities"]) == ("toy wrench", ["report", "resend"])

    options = ["--db", rig.db, "--count", 3, "--set", "nm_per_count=0.02"]
    recorder = rig.station("record", "Toy", wrench.address, *options)
    assert recorder.wait() == 0
    doubled = [2 * truth["peak_torque_nm"] for truth in wrench.truths]
    assert [r["torque_nm"] for r in recorder.results(3)] == pytest.approx(doubled, abs=0.02)


def test_the_toy_is_checked_and_run(toy, rig, station):
    wrench = rig.simulate("toy", "--count", 2)
    tool = {"driver": "toy", "address": wrench.address, "program": "torque"}
    rig.configure(tools={"a": tool | {"nm_per_cont": 0.01}})
    assert "Did you mean 'nm_per_count'?" in station("check", rig.config).stderr
    rig.configure(tools={"a": tool | {"program": "angle"}})
    assert "which this device does not report" in station("check", rig.config).stderr
    rig.configure(tools={"a": tool | {"NM_per_count": 0.01}})
    assert "WARNING: The wrench measures no angle." in station("check", rig.config).stdout

    results = rig.run().results(2)
    true_nm = [truth["peak_torque_nm"] for truth in wrench.truths]
    assert [result["torque_nm"] for result in results] == pytest.approx(true_nm, abs=0.01)
    assert all(result["simulated"] and result["program"] == "torque" for result in results)


@pytest.mark.parametrize(
    ("right", "wrong", "summary"),
    [
        ("", "", "6 passed"),
        ("bookmark={**self._bookmark, serial: number}", "bookmark={serial: 1 + number}", "failed"),
        ("ABILITIES = Ability.REPORT", "ABILITIES = Ability.LOCK | Ability.REPORT", "failed"),
        ('key=f"{serial}:{number}"', 'key=str(__import__("uuid").uuid4())', "failed"),
    ],
    ids=["as it is", "skipping a result", "claiming a lock", "with unstable keys"],
)
@pytest.mark.slow
def test_the_conformance_tests_judge_the_toy(
    installed, tmp_path, monkeypatch, right, wrong, summary
):
    shutil.copytree(installed, tmp_path / "site")
    driver = tmp_path / "site" / "toy_wrench" / "driver.py"
    source = driver.read_text()
    assert right in source
    driver.write_text(source.replace(right, wrong))
    let_children_see(tmp_path / "site", monkeypatch)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    tests = shutil.copy(TOY / "test_toy_wrench.py", tmp_path)
    impatient = "import pytest, simulators.conformance._tests as t; t.PATIENCE_S = 2; pytest.main()"
    runner = ["-c", impatient] if wrong else ["-m", "pytest"]
    assert summary in python(*runner, "-qx", tests, cwd=tmp_path).stdout.splitlines()[-1]


def test_the_manual_quotes_the_toy_as_it_is():
    page = (ROOT / "docs" / "adding-a-driver.md").read_text(encoding="utf-8")
    files = "".join(path.read_text() for path in (*TOY.rglob("*.py"), TOY / "pyproject.toml"))
    quoted = re.findall(r"^```(?:python|toml)\n(.*?)^```", page, re.M | re.S)
    assert quoted
    assert [block for block in quoted if block not in files] == []


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Lays out a package of one module as pip would, for this process and its children."""

    def install(name, source, driver="mine", group=registry.DRIVERS):
        info = tmp_path / "site" / f"{name}-1.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[{group}]\n{driver} = {name}:Mine\n")
        (info.parent / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(info.parent)
        let_children_see(info.parent, monkeypatch)
        forget()

    def forget():
        registry._claims.cache_clear()
        tool_model.cache_clear()
        sys.modules.pop("vendor", None)

    yield install
    forget()


LINE = "from drivers.line.settings import LineSettings\nclass Mine(LineSettings):\n"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_installed", "ModuleNotFoundError: No module named 'not_installed'"),
        ("def", "SyntaxError"),
        ("raise SystemExit('no licence')", "SystemExit: no licence"),
        ("", "has no attribute 'Mine'"),
        ("Mine = 1", "it is no subclass of LiveDriverSettings"),
        ("from drivers.settings import LiveDriverSettings as Mine", "it has no method `build`"),
        (LINE + "    program: int = 1", "the station itself uses program"),
        (LINE + "    def lacking(self, *_): return []", "the station itself uses lacking"),
    ],
)
def test_a_broken_package_is_named_and_harms_no_other_driver(package, rig, source, cause):
    package("vendor", source)
    rig.configure(tools={"a": {"driver": "mine", "address": "./tty", "program": "torque"}})
    with pytest.raises(InputError, match=r"tools\.a\.driver: 'mine' .*package vendor") as refusal:
        load_setup(rig.config)
    assert cause in str(refusal.value)
    rig.configure(tools={"a": {"driver": "line", "address": "./tty", "program": "torque"}})
    assert load_setup(rig.config).tools["a"].driver.abilities


def test_a_simulator_must_be_one(package):
    package("vendor", "Mine = 1", group=registry.SIMULATORS)
    with pytest.raises(InputError, match=r"it is no Simulator\. Update the package vendor"):
        find_simulator("mine")


def test_a_name_that_is_claimed_twice_is_refused(package, station):
    package("first", LINE + "    pass")
    package("second", LINE + "    pass", driver="MINE")
    package("third", LINE + "    pass", driver="kolver")
    refused = station("probe", "mine", "./ttyNone")
    assert refused.returncode == 2
    assert "claimed by the package first and the package second. Uninstall" in refused.stderr
    with pytest.raises(InputError, match="claimed by the package third and tightening-station"):
        tool_model("kolver")
    assert "program_number" in tool_model("kolver-live").model_fields


def test_a_live_driver_of_another_package_reaches_the_control_process(package, rig):
    source = "from drivers.line import LineDriver\nclass Theirs(LineDriver): pass\n"
    package("vendor", source + LINE + "    def build(self, load): return Theirs(self.endpoint)")
    spindle = rig.simulate("line")
    running = rig.run(tools={"a": line_tool(spindle, driver="mine", program="torque")})
    true_nm = spindle.wait_for(lambda: spindle.truths)[0]["peak_torque_nm"]
    assert running.results(1)[0]["torque_nm"] == pytest.approx(true_nm, rel=0.02)


def test_only_the_driver_in_use_is_imported(rig):
    rig.configure(tools={"a": {"driver": "line", "address": "./tty", "program": "torque"}})
    script = "import sys, pathlib, station.settings as s; s.load_setup(pathlib.Path(sys.argv[1]))"
    modules = python("-c", f"{script}; print(*sys.modules)", rig.config).stdout.split()
    assert "drivers.line" in modules
    assert not {"drivers.modbus", "drivers.open_protocol", "pymodbus", "simulators"} & {*modules}


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("record line ./ttyNone --db a.db", "DRIVER: a line tool has no results of its own"),
        ("probe kilews ./ttyNone --set stop_bits", "--set: 'stop_bits' is not KEY=VALUE"),
        ("probe kilews ./ttyNone --set name=x", "--set name: this driver has no such setting"),
        ("probe kilews ./ttyNone --set stop_bits=2", "no such device"),
        ("simulate kolvr", "'kolvr' is no installed simulator. Did you mean 'kolver'?"),
    ],
)
def test_a_wrong_argument_is_named(station, arguments, problem):
    refused = station(*arguments.split())
    assert (refused.returncode, problem in refused.stderr) == (2, True), refused.stderr
