import csv
import io
import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.audit import csv_lines, json_lines
from station.log import Channel, LogReader, Signature
from tests.log import checker, samples


@pytest.fixture(scope="module")
def stored(original):
    with LogReader(original) as log:
        return next(log.results())


def table(lines):
    return list(csv.DictReader(io.StringIO("".join(lines), newline="")))


def test_every_exported_line_can_be_checked_by_itself(original):
    with LogReader(original) as log:
        lines = list(json_lines(log.results(), log.signature))
    assert len(lines) == 5
    for line in lines:
        assert line.isascii()
        document = json.loads(line)
        assert document.pop("signature")["torque_nm"]
        assert document.pop("hash") == checker.hash_of(document)


def test_csv_has_every_stored_column(stored):
    (row,) = table(csv_lines([stored]))
    assert stored.keys() - row.keys() == {"kind", "version", "previous_hash"}
    assert json.loads(row["measurements"]) == samples.MEASUREMENTS
    assert (row["simulated"], row["source_id"]) == ("false", "")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_every_digit_and_their_sign(stored, torque_nm):
    (row,) = table(csv_lines([stored | {"torque_nm": torque_nm}]))
    assert float(row["torque_nm"]) == torque_nm


@given(st.text('=+-@;,"\t\r\n a1＝', max_size=8))
def test_no_cell_is_a_formula_under_any_separator(stored, text):
    odd = stored | {"part_id": text, "reasons": [text], "details": {text: text}}
    written = "".join(csv_lines([odd]))
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(written, newline=""), delimiter=separator):
            assert not [cell for cell in row if re.match(r"\s*[=+\-@＝]", cell)]
    (row,) = table([written])
    assert row["part_id"].replace("'", "") == text
    assert json.loads(row["details"]) == {text: text}


def test_csv_with_signatures_has_a_row_a_sample_and_loses_no_channel_or_result(stored):
    curves = {"a": Signature({"torque_nm": Channel(0.1, [3, -7]), "force_n": Channel(2, [1, 2])})}
    rows = table(csv_lines([stored | {"result_id": name} for name in "ab"], curves.get))
    assert [(r["result_id"], r["time_s"], r["torque_nm"], r["other_channels"]) for r in rows] == [
        ("a", "", "0.3", '{"force_n":2.0}'),
        ("a", "", "-0.7", '{"force_n":4.0}'),
        ("b", "", "", ""),
    ]


@pytest.mark.parametrize("lines", [csv_lines, json_lines])
def test_an_export_streams(stored, lines):
    results = iter([stored] * 10)
    made = lines(results)
    next(made), next(made)
    assert len(list(results)) >= 8
