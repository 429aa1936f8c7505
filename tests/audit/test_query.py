from datetime import UTC, datetime, timedelta

import pytest

from station.audit import find_result, parse_filter, parse_heads
from station.errors import InputError
from station.log import Filter, Head
from tests.log.samples import result


@pytest.mark.parametrize(
    ("name", "text", "meant"),
    [
        ("since", "2026-03-01", (2026, 3, 1)),
        ("until", "2026-02-28", (2026, 3, 1)),
        ("until", "2026-03-01 06:00", (2026, 3, 1, 6)),
        ("since", "2026-03-01T06:00+01:00", (2026, 3, 1, 5)),
        ("since", " 2026-03-01T06:00:00.000Z ", (2026, 3, 1, 6)),
    ],
)
def test_a_time_is_utc_unless_it_says_otherwise_and_a_day_is_whole(name, text, meant):
    assert parse_filter({name: text}) == Filter(**{name: datetime(*meant, tzinfo=UTC)})


def test_a_span_counts_back_from_now():
    before = datetime.now(UTC)
    since = parse_filter({"since": "8h"}).since
    assert before <= since + timedelta(hours=8) <= datetime.now(UTC)


def test_text_is_taken_as_typed_and_other_keys_are_ignored():
    typed = {"part": "", "tool": None, "evaluation": "nok", "page": "2"}
    assert parse_filter(typed) == Filter(part="", evaluation="NOK")


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"since": "01.03.2026"}, "--since: '01.03.2026' is not a day"),
        ({"since": "9" * 30 + "d"}, "--since"),
        ({"since": "0001-01-01T00:00+01:00"}, "--since"),
        ({"until": "2026-02-30"}, "--until"),
        ({"since": "2026-03-02", "until": "2026-03-01"}, "nothing can match"),
        ({"evaluation": "bad"}, "OK or NOK"),
    ],
)
def test_a_filter_that_makes_no_sense_is_refused(typed, message):
    with pytest.raises(InputError, match=message):
        parse_filter(typed, prefix="--")


def test_a_head_may_be_copied_from_paper():
    assert parse_heads([f" 12:{'AB' * 16}\n{'ab' * 16}"], "--head") == [Head(12, "ab" * 32)]


@pytest.mark.parametrize("text", ["", "12", "a" * 64, "12:abc", "-1:" + "a" * 64, "0:" + "a" * 64])
def test_a_head_that_vouches_for_nothing_is_refused(text):
    with pytest.raises(InputError, match="POSITION:HASH"):
        parse_heads([text], "--head")


@pytest.mark.parametrize(("name", "message"), [("ab", "several"), ("x", "no result"), ("", "no ")])
def test_an_id_must_name_one_result(log, name, message):
    for result_id in ("abc", "abd"):
        log.add_result(result(result_id=result_id))
    with pytest.raises(InputError, match=message):
        find_result(log, name)
