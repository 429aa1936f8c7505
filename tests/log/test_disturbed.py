"""Another program removes, replaces or overwrites a file of the open log."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from station.log import LogReader, LogWriteError, LogWriter, Receipt, _rescue, back_up
from tests.log import samples
from tests.log.samples import curve, result, tighten

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows does not delete an open file")

# In a process of its own, as this one would drop its locks by opening the file.
HARM = {
    "removed": "file.unlink()",
    "replaced": "shutil.copy(old, new := f'{file}.new'); os.replace(new, file)",
    "emptied": "os.truncate(file, 0)",
    "halved": "os.truncate(file, file.stat().st_size // 2)",
    "copied over": "shutil.copyfile(old, file)",
    "garbled": "file.open('r+b').write(b'x' * file.stat().st_size)",
}


def harm(how, file, old):
    script = (
        f"import os, pathlib, shutil, sys; file, old = map(pathlib.Path, sys.argv[1:]); {HARM[how]}"
    )
    subprocess.run([sys.executable, "-Sc", script, file, old], check=True)


def worked_on(path):
    """An open log with records in its main file and in its -wal, and older copies of its files."""
    old = path.parent / "old"
    old.mkdir()
    with LogWriter(path, "line-1") as log:
        tighten(log)
        back_up(path, old / path.name)
        tighten(log, curve(20_000))  # on pages that no later commit writes again
    log = LogWriter(path, "line-1")
    tighten(log)
    subprocess.run(["cp", f"{path}-wal", f"{path}-shm", old], check=True)
    log.add_result(result(), curve(40), receipt=Receipt("a", "7", {"last": 7}))
    return log, old


@pytest.mark.parametrize("how", HARM)
@pytest.mark.parametrize("suffix", ["", "-wal", "-shm"])
@pytest.mark.slow
def test_the_next_write_fails_and_every_record_is_saved(tmp_path, suffix, how):
    path = tmp_path / "station.db"
    log, old = worked_on(path)
    head, file = log.head(), Path(f"{path}{suffix}")
    with log:
        harm(how, file, old / file.name)
        for said in ("while the station was using it", "Every record is saved"):
            with pytest.raises(LogWriteError, match=said):
                log.add_result(result())
        after_a_kill = shutil.copytree(tmp_path, tmp_path / "killed") / path.name
    for saved in (path, after_a_kill):
        with LogWriter(saved, "line-1") as again:
            assert (again.head(), again.bookmark("a")) == (head, {"last": 7})
            assert again.received("a", "7")["sequence"] == 4
            assert tighten(again)["sequence"] == 5
            assert again.verify([head]).intact


def test_all_three_files_copied_over_or_the_folder_removed(tmp_path):
    for name in ("copied", "removed"):
        path = tmp_path / name / "station.db"
        path.parent.mkdir()
        log, old = worked_on(path)
        with log:
            head = log.head()
            if name == "removed":
                shutil.rmtree(path.parent)
            else:
                subprocess.run(["cp", *old.glob("*-*"), path.parent], check=True)
            log.check_files()
            assert log.disturbance
        with LogReader(path) as saved:
            assert saved.verify([head]).intact


def test_a_removal_during_the_commit_fails_that_write(log, monkeypatch):
    append = log._append

    def append_and_remove(*arguments):
        Path(f"{log.path}-wal").unlink()
        return append(*arguments)

    tighten(log)
    monkeypatch.setattr(log, "_append", append_and_remove)
    with pytest.raises(LogWriteError, match="-wal was removed"):
        log.add_result(result())


def test_what_cannot_be_saved_is_said_and_the_backup_stays_sound(tmp_path, monkeypatch):
    monkeypatch.setattr(_rescue, "_RECORDS_READ_AT_START", 0)
    path = tmp_path / "station.db"
    log, old = worked_on(path)
    with log:
        log._connection.execute("PRAGMA shrink_memory")  # as in a log larger than SQLite's cache
        harm("copied over", path, old / path.name)
        log.check_files()
    assert "Older records are lost, and the newest are in" in log.disturbance
    assert path.read_bytes() == (old / path.name).read_bytes()
    with LogReader(*tmp_path.glob("station.db.disturbed-*/rescued.db")) as newest:
        assert [each["sequence"] for each in newest.results()] == [3, 4]


def test_a_rescue_that_finds_the_disk_full_is_tried_again_on_closing(log, monkeypatch):
    def run_out_of_room(_recent, copy):
        copy.execute("PRAGMA max_page_count = 1")
        copy.execute("CREATE TABLE more AS SELECT zeroblob(100000)")

    tighten(log)
    head = log.head()
    log.path.unlink()
    with monkeypatch.context() as patch:
        patch.setattr(_rescue.Recent, "add_to", run_out_of_room)
        log.check_files()
        log.check_files()
    assert "could not be saved (database or disk is full)" in log.disturbance
    log.close()
    with LogReader(log.path) as saved:
        assert saved.verify([head]).intact


def test_readers_checkpoints_and_a_touch_are_no_disturbance(log, tmp_path):
    with closing(sqlite3.connect(log.path, isolation_level=None)) as other:
        for step in ("PASSIVE", "TRUNCATE", "RESTART", "PASSIVE"):
            tighten(log)
            other.execute(f"PRAGMA wal_checkpoint({step})")
            log.check_files()
            os.utime(log.path)
            tighten(log)
        other.execute("BEGIN")  # so that the writer's own checkpoints stop half way
        other.execute("SELECT count(*) FROM chain").fetchone()
        for _ in range(60):
            tighten(log)
    for _ in range(60):
        tighten(log)
    back_up(log.path, tmp_path / "shift.db")
    samples.tamper(log.path, "")
    tighten(log)
    assert log.disturbance is None
