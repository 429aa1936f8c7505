"""The import contracts break when they are violated. `make lint` shows that they are kept."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

# The module that gets one more import, that import, and the chain that the report must show.
VIOLATIONS = [
    ("station/errors.py", "import drivers._live", "station.errors -> drivers._live"),
    ("simulators/line.py", "from drivers import _device", "simulators.line -> drivers._device"),
    ("drivers/line/codec.py", "import drivers._live", "drivers.line.codec -> drivers._live"),
    ("drivers/io.py", "import drivers.line._tool", "drivers.io -> drivers.line._tool"),
    (
        "station/plots.py",
        "import station.calc._working._target",
        "station.plots -> station.calc._working._target",
    ),
    (
        "station/runtime/__init__.py",
        "import station.replay",
        "station.runtime is not allowed to import station.replay",
    ),
    (
        "station/reference/__init__.py",
        "import station.curves",
        "station.settings is not allowed to import station.curves",
    ),
]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of a copy of the source with every violation in it."""
    copy = tmp_path_factory.mktemp("source")
    for package in ("station", "drivers", "simulators"):
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("*.pyc"))
    (copy / "tests").mkdir()
    for name in ("pyproject.toml", "tests/__init__.py", "tests/contracts.py"):
        shutil.copy(ROOT / name, copy / name)
    for name, statement, _ in VIOLATIONS:
        (copy / name).write_bytes((ROOT / name).read_bytes() + f"{statement}\n".encode())
    linter = shutil.which("lint-imports", path=Path(sys.executable).parent)
    finished = subprocess.run([linter], cwd=copy, capture_output=True, encoding="utf-8")
    assert finished.returncode == 1
    return " ".join(finished.stdout.split())


@pytest.mark.parametrize("chain", [chain for *_, chain in VIOLATIONS])
def test_a_violation_is_reported(report, chain):
    assert chain in report
