import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.log.samples import ODD_TEXT, write_every_kind


@pytest.fixture
def db(tmp_path):
    write_every_kind(tmp_path / "a.db")
    return tmp_path / "a.db"


def test_json_lines_come_oldest_first_and_an_open_attempt_is_told_apart(station, db):
    run = station("export", "--db", db, "--format", "jsonl")
    assert run.returncode == 0
    assert [json.loads(line)["sequence"] for line in run.stdout.splitlines()] == [1, 2, 3, 4, 5]
    assert "1 attempt is still open" in run.stderr


@pytest.mark.parametrize(
    ("options", "is_told"),
    [
        ("--station line-1 --tool spindle --bolt 1 --evaluation OK --until 2999-01-01", True),
        ("--station line-2", False),
        ("--tool other", False),
        ("--until 2001-01-01", False),
    ],
)
def test_an_open_attempt_is_told_only_if_its_result_could_match(station, db, options, is_told):
    run = station("export", "--db", db, *options.split())
    assert (run.returncode, "still open" in run.stderr) == (0, is_told)


def test_filters_and_signatures(station, db):
    run = station("export", "--db", db, "--part", "P-1", "--reason", "torque_high", "--signatures")
    assert len(json.loads(run.stdout)["signature"]["torque_nm"]) == 40
    assert run.stderr == ""


def test_csv_is_utf8_whatever_the_console_is(station, db):
    run = station(
        "export", "--db", db, "--format", "csv", env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert list(csv.DictReader(io.StringIO(run.stdout)))[3]["part_id"] == ODD_TEXT


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_is_no_success(db):
    with Path("/dev/full").open("wb") as full:
        command = [sys.executable, "-m", "station", "export", "--db", db]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2
    assert run.stderr.startswith("The export is incomplete")
    assert len(run.stderr.splitlines()) == 1
