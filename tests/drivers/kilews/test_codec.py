from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.kilews._session import tightening
from drivers.kilews.codec import (
    MAX_FRAME_BYTES,
    Framer,
    LiveFrame,
    ResultFrame,
    StatusFrame,
    UnreadableFrame,
    acknowledgement,
    decode,
)
from tests.drivers.kilews.fake import live, result, status
from tests.drivers.support import captures


def messages(*chunks):
    framer = Framer()
    return [found for chunk in chunks for found in map(decode, framer.feed(chunk)) if found]


def reported(frame):
    (found,) = messages(frame)
    return tightening(found, "key", None, [LiveFrame(10, 25_000)], late=False)


@pytest.mark.parametrize("terminator", [b"\n\r", b"\r\n", b""])
@pytest.mark.parametrize("size", [None, 1, 1000], ids=["whole", "byte by byte", "merged"])
def test_captured_frames(shared, size, terminator):
    cases = captures(shared, "kilews_frames")
    frames = [case["frame"].encode() + terminator for case in cases]
    stream = b"".join(frames)
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)] if size else frames
    assert len(cases) == 2
    for case, found in zip(cases, messages(*chunks), strict=True):
        told = tightening(found, "key", None, (), late=False)
        details = told.details
        assert case["expected"] == {
            "timestamp": told.controller_time.replace("T", " "),
            "checksum_ok": not found.doubtful,
            "device_id": details["device_id"],
            "tool_serial": told.tool_serial,
            "controller_serial": details["controller_serial"],
            "counter": told.source_id,
            "program": told.program_number,
            "program_name": told.program_name,
            "torque": told.torque_nm,
            "unit_code": details["unit_code"],
            "duration_s": details["duration_s"],
            "turns": details["turns"],
            "remaining": details["batch_remaining"],
            "batch_size": details["batch_size"],
            "status": details["status"],
            "step": details["step"],
            "ok": told.ok,
            "stop_state": details["stop_state"],
        }
        assert told.angle_deg == pytest.approx(360 * case["expected"]["turns"])
        assert told.raw == case["frame"].encode()


def test_the_acknowledgement_has_the_manuals_form():
    frame = acknowledgement(datetime(2031, 1, 2, 3, 4, 5, tzinfo=UTC), 7)
    assert frame == b"{CMD100,2031,01,02,03,04,05,2046,7484,0,007,}\n\r"


@pytest.mark.parametrize(("unit", "nm"), [(0, 0.2451663), (1, 2.5), (2, 0.2824621), (3, 24.51663)])
def test_the_result_names_the_unit_of_both_torque_and_curve(unit, nm):
    told = reported(result(1, unit=unit))
    scale, (count,) = told.trace["torque_nm"]
    assert (told.torque_nm, scale * count) == pytest.approx((nm, nm))


def test_an_unknown_unit_gives_no_torque():
    told = reported(result(1, unit=7))
    assert (told.torque_nm, told.trace, told.program_name) == (None, None, None)


@pytest.mark.parametrize(
    ("word", "reason"),
    [
        ("OK___", None),
        ("2OK__", None),
        ("OKALL", None),
        ("1NGQ_", "torque_out_of_limits"),
        ("NGC__", "turns_out_of_limits"),
        ("1NG-F", "sequence_unfinished"),
        ("NS-F_", "awaiting_confirmation"),
        ("NOK__", "unknown_status"),
        ("OKAY_", "unknown_status"),
        ("_____", "unknown_status"),
    ],
)
def test_only_the_whole_word_is_ok(word, reason):
    told = reported(result(1, status=word))
    assert (told.ok, list(told.reasons)) == (not reason, [reason] if reason else [])


def test_status_and_live_frames():
    assert messages(status(200), b"{REQ100,}", status(0)) == [
        StatusFrame("C1", "1.017", 200),
        StatusFrame(),
        StatusFrame("C1", "1.017", None),
    ]
    frames = b"{DATA101,01.250,000.301,}{DATA101,01.251,0.5,1600,}{DATA101,01.2}{DATA101,1.3,x,}"
    assert messages(frames) == [LiveFrame(1250, 3010), LiveFrame(1251, 5000)]


def test_no_lost_byte_changes_a_measurement_unnoticed():
    frame = result(376).rstrip()
    (whole,) = messages(frame)
    for at in range(len(frame)):
        found = messages(frame[:at] + frame[at + 1 :] + status())[:-1]
        assert len(found) == 1, at
        if isinstance(found[0], ResultFrame) and not found[0].doubtful:
            for name in ("counter", "torque", "unit", "turns", "duration_s", "time"):
                assert getattr(found[0], name) == getattr(whole, name)


def test_a_frame_that_is_cut_off_does_not_swallow_the_next():
    cut, whole = messages(result(1)[:100] + result(2))
    assert isinstance(cut, UnreadableFrame)
    assert whole.counter == 2


def test_an_endless_frame_is_capped():
    (found,) = messages(b"{DATA100," + b"9," * 500_000 + b"}")
    assert isinstance(found, UnreadableFrame)
    assert len(found.raw) == MAX_FRAME_BYTES


@given(
    st.lists(
        st.binary(max_size=80) | st.sampled_from([b"{", b"}", b",", b"{DATA100,", b"{REQ100,"])
    )
)
def test_the_next_frame_is_read_after_any_bytes(noise):
    assert messages(*noise, result(9))[-1].counter == 9


@given(
    st.sampled_from([result(5), status(), live(10)]), st.integers(0, 170), st.binary(max_size=30)
)
def test_any_damage_inside_a_frame_is_survived(frame, at, damage):
    *damaged, last = messages(frame[:at] + damage + frame[at + 1 :], status(9))
    assert last.instruction == 9
    for found in damaged:
        if isinstance(found, ResultFrame):
            assert tightening(found, "key", None, (), late=False).raw == found.raw
