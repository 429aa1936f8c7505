import os
import shutil
import subprocess
import sys
from contextlib import closing

import pytest
from hypothesis import settings

from tests.rig import Rig
from tests.support import SHARED, require

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Whoever asks for one of these starts other programs.
_SLOW_FIXTURES = {"rig", "station", "browser", "postgres"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder of published values, captured frames and real curves."""
    require(SHARED.is_dir(), "the folder ../shared with the reference data is absent")
    return SHARED


@pytest.fixture
def rig(tmp_path):
    """Starts simulators, brokers and stations as processes, and ends them."""
    with closing(Rig(tmp_path)) as opened:
        yield opened


@pytest.fixture
def station(tmp_path):
    """Runs the `station` command to its end in an empty folder."""

    def run(*arguments, timeout=120, **options):
        finished = subprocess.run(
            [sys.executable, "-m", "station", *map(str, arguments)],
            **{"cwd": tmp_path, "env": {**os.environ, "COLUMNS": "200"}, **options},
            capture_output=True,
            encoding="utf-8",
            timeout=timeout,
        )
        assert "Traceback" not in finished.stderr, finished.stderr
        return finished

    return run


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """Self-signed certificates. All but `elsewhere` name 127.0.0.1."""
    require(shutil.which("openssl"), "openssl is not installed")
    folder = tmp_path_factory.mktemp("pki")
    for name in ("broker", "stranger", "client", "elsewhere"):
        host = "DNS:elsewhere.invalid" if name == "elsewhere" else "IP:127.0.0.1"
        request = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 "
            f"-subj /CN={name} -addext subjectAltName={host} -keyout {name}.key -out {name}.pem"
        )
        subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    return folder
