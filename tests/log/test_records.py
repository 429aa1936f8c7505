"""The types of stored records and the list of events say what the log really holds."""

import ast
import re
import subprocess
import sys
from typing import get_args, get_type_hints

import pytest

from station.log import EventName, LogReader
from station.log.documents import TYPES
from station.log.shape import field_types
from tests.support import ROOT

SCRIPT = """\
from station.log import EventName, LogReader

def read(log: LogReader) -> None:
    for result in log.results():
        print(result["torque_nm"])
        print(result["torque_mn"])  # typeddict-item
        print(result["torque_nm"] + 1)  # operator
        print((result["measurements"] or {})["snug_torque"])  # typeddict-item
    for record in log.records(10):
        print(record["message"])  # typeddict-item
        if record["kind"] == "event":
            print(record["message"], record["event"] == EventName.PART_HELD)
    log.events(EventName.PART_HOLD)  # attr-defined
"""


def test_mypy_rejects_a_misspelt_field(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", script]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout

    found = set(re.findall(r"script\.py:(\d+): error: .*\[(.*)]", said))
    lines = enumerate(SCRIPT.splitlines(), start=1)
    assert found == {(str(n), line.partition("# ")[2]) for n, line in lines if "# " in line}


def test_a_stored_record_of_each_kind_has_exactly_the_fields_of_its_type(original):
    with LogReader(original) as log:
        records = list(log.records(1000))
    assert {record["kind"] for record in records} == TYPES.keys()
    for record in records:
        assert record.keys() == get_type_hints(TYPES[record["kind"]]).keys()


@pytest.mark.parametrize("kind", TYPES)
def test_a_field_may_be_none_where_its_column_may_be_null(kind):
    hints = get_type_hints(TYPES[kind])
    for name, types in field_types(kind).items():
        is_nullable = isinstance(None, types) and name != "position"  # a primary key
        assert is_nullable == (type(None) in get_args(hints[name])), name


def test_the_manual_lists_every_event_and_no_other():
    page = (ROOT / "docs" / "log.md").read_text(encoding="utf-8")
    section = page.partition("## Events")[2].partition("\n## ")[0]
    assert re.findall(r"^\| `(\w+)` \|", section, re.M) == ["event", *EventName]


def test_the_events_that_drivers_name_are_listed():
    """Drivers know nothing of the log, so they spell the names out."""
    trees = (ast.parse(path.read_bytes()) for path in (ROOT / "drivers").rglob("*.py"))
    keywords = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.keyword))
    values = (keyword.value for keyword in keywords if keyword.arg == "event")
    named = {value.value for value in values if isinstance(value, ast.Constant)}
    assert {"gap", "loosening"} <= named <= set(EventName)
