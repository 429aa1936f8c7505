"""What was written in format 1 must open for good, and docs/log.md must describe it."""

import hashlib
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from station.audit import certificate_page, read_certificate
from station.log import Head, LogReader, LogWriter
from station.log.documents import digest
from station.log.schema import column_types
from tests.log import checker, samples
from tests.support import ROOT

FORMAT_1 = Path(__file__).with_name("format-1.sql")  # as the first release wrote it; never edited
PAGE = (ROOT / "docs" / "log.md").read_text(encoding="utf-8")


@pytest.fixture
def old(tmp_path):
    """The log of the dump, and the head that its first line states."""
    dump, path = FORMAT_1.read_text(encoding="utf-8"), tmp_path / "old.db"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(dump)
    return path, Head.parse(dump.partition("\n")[0].removeprefix("-- head"))


def test_a_log_of_format_1_verifies_and_reads(old):
    path, head = old
    assert checker.check(path) == str(head)
    with LogReader(path) as log:
        assert log.verify([head]).intact
        results = list(log.results())
        assert [r["torque_nm"] for r in results] == [50.21, 54.50001, 50.21, -2.5e-7, None]
        assert max(log.signature(results[3]["result_id"]).channels["torque_nm"].counts) == 2**53 - 1
        certificate = read_certificate(log, "P-1")
    assert certificate.finding.verdict == "OK"
    assert "45.50 to 54.50" in certificate_page(certificate)


def test_a_log_of_format_1_is_continued(old):
    path, head = old
    with LogWriter(path, "line-1") as log:
        assert len(log.close_open_attempts("interrupted")) == 1
        assert samples.tighten(log)["sequence"] == 7
        assert log.verify([head]).intact


def test_the_documented_example_has_the_documented_hash():
    text, stated = re.search(r"```json\n(.*)\n```\s+has the hash `(\w+)`", PAGE).groups()
    assert hashlib.sha256(text.encode()).hexdigest() == stated == digest(json.loads(text))


@pytest.mark.parametrize("sql", re.findall(r"```sql\n(.*?)```", PAGE, re.DOTALL))
def test_the_documented_queries_find_something(original, sql):
    with closing(sqlite3.connect(original)) as db:
        assert None not in db.execute(sql).fetchall()[0]


def test_every_column_is_documented():
    names = {name for table, columns in column_types().items() for name in (table, *columns)}
    assert {name for name in names if f"`{name}`" not in PAGE} == set()
