import math
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from station.control import Reason
from station.errors import InputError
from station.log import (
    Attempt,
    Channel,
    LogReader,
    LogWriteError,
    LogWriter,
    Receipt,
    Signature,
    matches_its_hash,
)
from station.log.schema import CHAINED_TABLES
from tests.log import checker, samples
from tests.log.samples import PROGRAM, curve, result
from tests.support import ROOT


def test_a_result_comes_back_with_its_curve_and_program(log):
    stored = log.add_result(result(), curve(), PROGRAM)
    with LogReader(log.path) as reader:
        assert reader.result(stored["result_id"]) == stored
        assert reader.signature(stored["result_id"]) == curve()
        assert reader.program(stored["program_id"])["definition"] == PROGRAM
    assert stored["program_id"] == checker.hash_of({"definition": PROGRAM})


def test_the_file_is_in_wal_mode_and_synced_fully(log):
    pragmas = ("journal_mode", "synchronous")
    assert [log._connection.execute(f"PRAGMA {p}").fetchone()[0] for p in pragmas] == ["wal", 2]


def test_a_program_is_stored_once_until_it_changes(log):
    program = dict(PROGRAM)
    first, again = (log.add_result(result(), program=program)["program_id"] for _ in range(2))
    program["snug_torque_nm"] = 15.000000001
    assert first == again != log.add_result(result(), program=program)["program_id"]
    assert [document["kind"] for document in log.undelivered(9)].count("program") == 2


def test_sequence_and_chain_go_on_after_a_restart(copy):
    with LogWriter(copy, "line-1") as log:
        count = len(list(log.results()))
        assert log.add_result(result())["sequence"] == count + 1
        assert checker.check(copy) == str(log.head())


@pytest.mark.parametrize(
    ("field", "given", "stored"),
    [
        ("part_id", 17, "17"),
        ("bolt", 1.5, "1.5"),
        ("operator", "a\0b\udc80", "a\ufffdb\ufffd"),
        ("source_id", "12", 12),
        ("source_id", np.int32(12), 12),
        ("pass_number", True, 1),
        ("simulated", 1, True),
        ("simulated", np.False_, False),
        ("torque_nm", 50, 50.0),
        ("torque_nm", -0.0, 0.0),
        ("torque_nm", 1e20, 1e20),
        ("torque_nm", math.nan, None),
        ("torque_nm", np.float32(0.5), 0.5),
        ("torque_nm", Fraction(1, 4), 0.25),
        ("reasons", (Reason.TORQUE_HIGH,), ["torque_high"]),
        ("reasons", "torque_high", ["torque_high"]),
        ("details", ["loose"], {"value": ["loose"]}),
        ("details", {1: np.array([1.5, math.inf])}, {"1": [1.5, None]}),
        ("details", {"n": 2**64}, {"n": "18446744073709551616"}),
        ("time", "2026-03-01T07:00:00+01:00", "2026-03-01T06:00:00.000Z"),
    ],
)
def test_an_odd_value_is_stored_as_it_was_hashed(log, field, given, stored):
    log.add_result(result(**{field: given}))
    (read,) = log.results()
    assert repr(read[field]) == repr(stored)
    assert log.verify().intact


@pytest.mark.parametrize("number", [2**63, 1.5, "many"])
def test_a_number_that_fits_no_column_moves_to_the_details(log, number):
    stored = log.add_result(result(source_id=number, details=None))
    assert (stored["source_id"], stored["details"]) == (None, {"source_id": str(number)})
    assert log.verify().intact


anything = st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters())


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(anything)
def test_no_value_costs_a_record_or_its_hash(log, value):
    fields = dict.fromkeys(("part_id", "source_id", "torque_nm"), value)
    stored = log.add_result(result(**fields, details={"value": [value]}), program={"p": value})
    read = log.result(stored["result_id"])
    assert read == stored
    assert matches_its_hash(read)


@pytest.mark.parametrize("counts", [[1.0, 0.0], [True, False], np.array([1, 0], np.int16)])
def test_whole_counts_of_any_type_are_stored_as_integers(log, counts):
    stored = log.add_result(result(), Signature({"torque_nm": Channel(1, counts)}))
    assert log.signature(stored["result_id"]).values("torque_nm") == [1, 0]
    assert log.verify().intact


@pytest.mark.parametrize("count", [1.5, math.nan, 2**53, -(2**63), 2**70])
def test_a_failed_call_stores_nothing(log, count):
    with pytest.raises(ValueError, match="counts"):
        log.add_result(result(), Signature({"a": Channel(1, [count])}), PROGRAM, Receipt("t", "1"))
    assert (log.head().position, log.outbox_size()) == (0, 0)
    assert log.add_result(result(), None, PROGRAM, Receipt("t", "1"))["sequence"] == 1
    assert log.verify().intact


def test_a_resend_is_stored_once_and_moves_the_bookmark(log):
    first = log.add_result(result(), receipt=Receipt("tool", "41", {"last": 41}))
    assert log.add_result(result(), receipt=Receipt("tool", "41", {"last": 42})) is None
    assert log.add_event(samples.event("gap"), Receipt("other", "41"))
    assert log.received("tool", "41") == first
    assert log.received("other", "41")["event"] == "gap"
    assert (log.bookmark("tool"), log.bookmark("other")) == ({"last": 42}, None)


def test_a_late_curve_is_added_once(log):
    stored = log.add_result(result())
    for seed in (1, 2):
        log.add_signature(stored, curve(20, seed))
    assert log.signature(stored["result_id"]) == curve(20, 1)


def test_an_attempt_that_a_crash_left_open_closes_as_nok(log):
    samples.tighten(log)
    attempt = log.add_attempt(Attempt(**samples.about(bolt="2")), PROGRAM)
    assert log.open_attempts() == log.open_attempts("P-1") == [attempt]
    assert log.open_attempts("P-2") == []
    (closed,) = log.close_open_attempts("interrupted")
    assert (closed["evaluation"], closed["reasons"]) == ("NOK", ["interrupted"])
    assert closed["torque_nm"] is None
    assert all(closed[key] == attempt[key] for key in ("time", "bolt", "program_id"))
    assert log.close_open_attempts("interrupted") == []


def test_the_outbox_holds_every_record_until_it_is_delivered(log):
    samples.tighten(log)
    assert [d["kind"] for d in log.undelivered(9)] == ["program", "attempt", "result", "signature"]
    log.mark_delivered([1, 2])
    assert [document["position"] for document in log.undelivered(1)] == [3]
    assert log.outbox_size() == 2
    assert log.verify().intact


@pytest.mark.parametrize("table", CHAINED_TABLES)
def test_a_slip_in_sql_changes_nothing(copy, table):
    with closing(sqlite3.connect(copy)) as db:
        for statement in (f"DELETE FROM {table}", f"UPDATE {table} SET rowid = rowid"):
            with pytest.raises(sqlite3.IntegrityError, match="append-only"):
                db.execute(statement)


def test_a_log_has_one_writer_and_one_station(log, copy):
    with pytest.raises(InputError, match="another station is writing"):
        LogWriter(log.path, "line-1")
    with pytest.raises(InputError, match="of station 'line-1', not of 'line-2'"):
        LogWriter(copy, "line-2")
    with LogWriter(copy, "line-2", adopt=True) as adopted:
        assert adopted.add_result(result())["station"] == "line-1"


def test_writing_fails_while_another_program_holds_the_file_and_then_resumes(log):
    with closing(sqlite3.connect(log.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(LogWriteError, match="locked"):
            log.add_result(result())
    assert log.add_result(result())["sequence"] == 1


def test_a_full_disk_loses_no_earlier_record(log):
    samples.tighten(log)
    before = log.head()
    log._connection.execute("PRAGMA max_page_count = 1")
    with pytest.raises(LogWriteError, match="full"):
        log.add_result(result(), curve(20_000))
    assert log.head() == before
    log._connection.execute("PRAGMA max_page_count = 100000")
    assert log.add_result(result(), curve(20_000))["sequence"] == 2
    assert log.verify().intact


@pytest.mark.skipif(os.name == "nt", reason="Windows does not delete an open file")
def test_a_deleted_log_is_not_written_into_the_void(log):
    log.path.unlink()
    with pytest.raises(LogWriteError, match="cannot be written"):
        log.add_result(result())


def test_a_killed_writer_leaves_every_acknowledged_result_whole(tmp_path):
    script = """
import pathlib, sys
from tests.log.samples import LogWriter, tighten
log = LogWriter(pathlib.Path(sys.argv[1]), "line-1")
while True:
    print(tighten(log)["result_id"], flush=True)
"""
    path = tmp_path / "station.db"
    command = [sys.executable, "-c", script, path]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as writer:
        acknowledged = [writer.stdout.readline().strip() for _ in range(30)]
        writer.kill()
    with LogWriter(path, "line-1") as log:
        logged = [document["result_id"] for document in log.results()]
        assert logged[:30] == acknowledged
        assert all(map(log.signature, logged))
        assert log.verify().intact
