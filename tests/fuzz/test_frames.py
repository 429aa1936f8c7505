"""From spoilt bytes to the stored record, across the seams that the codecs' own tests stop at."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import ControllerResult
from drivers.kilews._session import Exchange
from drivers.kolver._poller import Ledger
from drivers.kolver.registers import RESULT_WORDS
from station.core.translation import signature_of
from station.log import LogWriter, matches_its_hash
from station.log.signature import pack, unpack
from station.mqtt import RefusedError
from station.mqtt._requests import caller_id, parse_command
from tests.drivers.kilews.fake import live, result, status
from tests.fuzz.slips import fuzzing, with_odd_bytes, with_odd_values
from tests.runtime.test_judging import judge, program

EXPECTED = {"program": program(), "number": 1, "is_downloaded": True}
COMMANDS = [
    {"id": "a", "command": "scan", "part_id": "P", "ticket": "t", "by": "mes"},
    {"id": 7, "command": "start", "tool": "a", "ticket": "t", "expires": "2026-03-01T06:00:02Z"},
    {"id": "r", "command": "resend", "first": 1, "last": 9, "log_id": "L"},
]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    with LogWriter(tmp_path_factory.mktemp("fuzz") / "station.db", "test") as writer:
        yield writer


def store(log, news, expected):
    reports = [item for item in news if isinstance(item, ControllerResult)]
    judged = [(judge(r, **expected or {}), signature_of(r.trace)) for r in reports]
    stored = [log.result(log.add_result(*each)["result_id"]) for each in judged]
    assert all(map(matches_its_hash, stored))
    return stored


@fuzzing
@given(with_odd_bytes(live(10, 20, 30) + result(5, status="NGQ__")), st.sampled_from([1, 3]))
def test_a_spoilt_kilews_nok_can_be_stored_and_is_never_ok(log, frames, copies):
    news = Exchange(None).feed(status() + frames * copies + status())

    assert all(stored["evaluation"] == "NOK" for stored in store(log, news, None))


@fuzzing
@given(st.lists(st.integers(0, 65535), min_size=RESULT_WORDS, max_size=RESULT_WORDS))
def test_any_kolver_block_can_be_judged_and_is_ok_only_within_the_window(log, words):
    step = EXPECTED["program"].final_step

    for stored in store(log, Ledger(None).enter(words, None, late=False), EXPECTED):
        is_within = step.min_torque_nm <= (stored["torque_nm"] or 0) <= step.max_torque_nm
        assert is_within or stored["evaluation"] == "NOK"


@fuzzing
@given(st.data(), st.sampled_from(COMMANDS))
def test_a_spoilt_command_can_be_logged_and_answered(data, command):
    as_values = with_odd_values(command).map(lambda odd: json.dumps(odd).encode())
    payload = data.draw(as_values | with_odd_bytes(json.dumps(command).encode()))

    assert json.dumps(caller_id(payload), ensure_ascii=False).encode()
    with suppress(RefusedError):
        assert parse_command(payload).model_dump(mode="json")["id"] == caller_id(payload)


@fuzzing
@given(with_odd_bytes(pack([range(50), range(0, 5000, 100)])), st.integers(48, 52))
def test_spoilt_samples_are_refused_or_unchanged(data, count):
    with suppress(ValueError):
        assert unpack(data, 2, count) == [list(range(50)), list(range(0, 5000, 100))]
