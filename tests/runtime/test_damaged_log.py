"""`station run` refuses a log that it must not go on with, and leaves every byte of it."""

import asyncio
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from station.errors import InputError
from station.log import Attempt, LogWriter, _health
from tests.log import samples
from tests.runtime.inside import CONTROLLER, Inside, report, until

_PAGE = 4096


def sql(script):
    return lambda path: samples.tamper(path, script)


def overwrite(offset, data):
    def damage(path):
        with path.open("r+b") as file:
            file.seek(offset(path) if callable(offset) else offset)
            file.write(data)

    return damage


def root_of(name):
    def offset(path):
        with closing(sqlite3.connect(path)) as db:
            query = "SELECT rootpage FROM sqlite_master WHERE name = ?"
            return (db.execute(query, [name]).fetchone()[0] - 1) * _PAGE

    return offset


def cut_in_half(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


NEWEST_ALTERED = sql("UPDATE results SET torque_nm = 1 WHERE sequence = 1")
DAMAGE = {
    "newer": (sql("PRAGMA user_version = 99"), "Upgrade tightening-station"),
    "foreign": (sql("PRAGMA application_id = 7"), "Name a different file"),
    "header": (overwrite(0, b"\0" * 100), "restore a backup"),
    "cut": (cut_in_half, "restore a backup"),
    "table page": (overwrite(root_of("signatures"), b"\xff" * _PAGE), "restore a backup"),
    "index page": (overwrite(root_of("results_by_time"), b"\0" * _PAGE), "restore a backup"),
    "lost table": (sql("DROP TABLE signatures"), "restore a backup"),
    "lost outbox": (sql("DROP TABLE outbox"), "restore a backup"),
    "lost bookmarks": (sql("DROP TABLE bookmarks"), "restore a backup"),
    "renamed column": (sql("ALTER TABLE received RENAME key TO kex"), "received.key"),
    "lost identity": (sql("DELETE FROM log"), "restore a backup"),
    "value": (NEWEST_ALTERED, "restore a backup"),
    "json": (sql("UPDATE results SET reasons = '[' WHERE sequence = 1"), "backup"),
}


@pytest.fixture
def db(rig):
    """With an open attempt, which a station that starts would close."""
    rig.configure(name="line-1", tools={"a": {"driver": "kilews", "address": "./absent"}})
    with LogWriter(rig.db, "line-1") as log:
        samples.rework_a_part(log)
        log.add_attempt(Attempt(simulated=True), {})
    return rig.db


@pytest.mark.parametrize(("damage", "advice"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_or_newer_log_is_refused_untouched(db, damage, advice):
    damage(db)
    before = db.read_bytes()

    with pytest.raises(InputError, match=advice):
        LogWriter(db, "line-1")

    assert db.read_bytes() == before


@pytest.mark.parametrize("name", ["newer", "index page"])
def test_run_says_so_and_leaves_also_what_a_crash_left_in_the_wal(rig, station, db, tmp_path, name):
    damage, advice = DAMAGE[name]
    damage(db)
    crashed = tmp_path / "crashed"
    with closing(sqlite3.connect(db, isolation_level=None)) as last_writer:
        last_writer.execute("INSERT INTO bookmarks VALUES ('a', '{}')")
        shutil.copytree(rig.folder, crashed, ignore=shutil.ignore_patterns("crashed"))
    files = [crashed / "station.db", crashed / "station.db-wal"]
    before = [file.read_bytes() for file in files]

    refused = station("run", crashed)

    assert refused.returncode == 2
    assert advice in refused.stderr
    assert [file.read_bytes() for file in files] == before


def test_of_a_log_too_large_to_scan_the_newest_records_are_still_checked(db, monkeypatch):
    monkeypatch.setattr(_health, "MAX_SCANNED_BYTES", 0)
    LogWriter(db, "line-1").close()
    NEWEST_ALTERED(db)

    with pytest.raises(InputError, match="does not match its hash"):
        LogWriter(db, "line-1")


@pytest.mark.parametrize("suffix", ["", "-wal", "-shm"])
async def test_a_removed_file_locks_an_enabled_tool_before_any_write(rig, suffix):
    async with Inside(rig, tools={"a": CONTROLLER | {"program": "torque"}}) as inside:
        controller, context = inside.controller, inside.service.context
        await until(lambda: controller.is_enabled)
        controller.news.put_nowait(report(1))
        await until(lambda: controller.acknowledged and controller.is_enabled)
        await asyncio.to_thread(Path(f"{rig.db}{suffix}").unlink)
        await until(lambda: not controller.is_enabled)
        controller.news.put_nowait(report(2))
        await until(lambda: "Every record is saved" in context.alarms["log"])
        assert f"station.db{suffix} was removed" in context.alarms["log"]
    assert controller.acknowledged == ["1"]
    assert [result["source_id"] for result in rig.log().results()] == [1]
