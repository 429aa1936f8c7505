"""Installed outside the checkout, as users do it."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, require


def run(*command, **options):
    finished = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    return finished.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The files that git knows or would take, as they are now, in a repository of their own."""
    require(shutil.which("git") and (ROOT / ".git").exists(), "this is no git checkout")
    copy = tmp_path_factory.mktemp("repository")
    for name in run("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-verify", "-m", "Copy"]):
        run("git", *step, cwd=copy)
    return copy


@pytest.mark.timeout(900)
@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.slow
def test_the_demo_runs_in_an_empty_folder(repository, tmp_path, source):
    package = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, repository)
        (package,) = tmp_path.glob("*.whl")
        assert zipfile.Path(package, "simulators/conformance/_tests.py").exists()
    environment, empty = tmp_path / "environment", tmp_path / "empty"
    empty.mkdir()
    run(sys.executable, "-m", "venv", environment)
    pinned = ["--constraint", ROOT / "constraints.txt"]
    run(environment / "bin" / "pip", "install", "--no-compile", *pinned, package)
    alone = {"cwd": empty, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    station = environment / "bin" / "station"

    assert "DEMO-000001 is finished: OK." in run(station, "demo", "--parts", 1, "--fast", **alone)
    run(station, "init", **alone)
    assert "The configuration is valid." in run(station, "check", "station.toml", **alone)
    assert "collect" in run(station, "--help", **alone)  # without the plant's extra
