import sqlite3
import threading
from contextlib import closing
from pathlib import PureWindowsPath

import pytest

from station.errors import InputError
from station.log import LogReader, LogWriter, _backup, back_up
from station.log._sqlite import file_uri
from tests.log import checker, samples


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "backups").mkdir()
    return tmp_path / "backups"


def test_copies_of_a_running_log_are_whole_prefixes_of_it(log, folder):
    samples.tighten(log)
    done = threading.Event()

    def work():
        while not done.wait(0.002):
            samples.tighten(log)

    station = threading.Thread(target=work)
    station.start()
    try:
        heads = [back_up(log.path, folder / f"{number}.db").head for number in range(3)]
    finally:
        done.set()
        station.join()
    assert heads[0].position >= 4  # which so far lay in the write-ahead file only
    assert log.verify(heads).intact
    assert checker.check(folder / "2.db") == str(heads[2])
    assert sorted(path.name for path in folder.iterdir()) == ["0.db", "1.db", "2.db"]


def test_a_station_continues_from_a_backup(original, folder):
    head = back_up(original, folder / "copy.db").head
    with LogWriter(folder / "copy.db", "line-1") as log:
        samples.tighten(log)
        assert log.verify([head]).intact


@pytest.mark.parametrize("taken", ["copy.db", "copy.db-wal"])
def test_a_backup_replaces_nothing(original, folder, taken):
    (folder / taken).write_text("mine")
    with pytest.raises(InputError, match="replaces nothing"):
        back_up(original, folder / "copy.db")
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [(taken, "mine")]


def test_the_copy_of_an_altered_log_is_kept_under_another_name(copy, folder):
    samples.tamper(copy, "UPDATE results SET evaluation = 'OK' WHERE position = 7")
    for outcome in ("It is kept as", "no copy was kept"):
        with pytest.raises(InputError, match=f"record 7 .*{outcome}"):
            back_up(copy, folder / "copy.db")
    (kept,) = folder.iterdir()
    assert kept.name == "copy.db.unverified"
    with LogReader(kept) as log:
        assert log.verify().position == 7


def test_a_copy_that_fails_half_way_leaves_nothing(original, folder, monkeypatch):
    def run_out_of_room(_, path):
        path.write_bytes(b"half")
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(_backup, "_copy", run_out_of_room)
    with pytest.raises(InputError, match="disk is full"):
        back_up(original, folder / "copy.db")
    assert not list(folder.iterdir())


def test_a_copy_on_a_windows_share_can_be_opened(log, folder):
    """Linux takes //tmp/… for /tmp/…, so SQLite can judge the address here."""
    back_up(log.path, folder / "a #1?.db")
    share = PureWindowsPath(f"/{folder}/a #1?.db")
    assert share.drive.startswith("\\\\")
    with closing(sqlite3.connect(f"{file_uri(share)}?mode=ro", uri=True)) as copy:
        assert copy.execute("SELECT log_id FROM log").fetchall() == [(log.log_id,)]
    assert file_uri(PureWindowsPath(r"C:\a\b.db")) == "file:///C:/a/b.db"
