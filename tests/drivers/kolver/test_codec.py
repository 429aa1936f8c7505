import struct
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import ProtocolError, Targets
from drivers.kolver._client import take_reply
from drivers.kolver.registers import firmware_in
from drivers.kolver.result import RawCurve, coarse_curve, take_fine_curve, tightening
from tests.drivers.kolver.fake import burst, words
from tests.drivers.support import captures

WORDS = st.integers(0, 0xFFFF)
CUTS = {
    "whole": lambda frames: frames,
    "byte by byte": lambda frames: [bytes([byte]) for byte in b"".join(frames)],
    "merged": lambda frames: [b"".join(frames)],
}


def reply(payload_hex):
    payload = bytes.fromhex(payload_hex)
    return struct.pack(">HHHBBB", 0, 0, len(payload) + 3, 0, 4, len(payload)) + payload


def taken(chunks, takers):
    unread, found = bytearray(), []
    for chunk in chunks:
        unread += chunk
        while len(found) < len(takers) and (item := takers[len(found)](unread)) is not None:
            found.append(item)
    assert not unread
    return found


def decoded(registers):
    return tightening(registers, None, {}, fetched_late=False)


def block(**registers):
    return [registers.get(f"ir{address}", 0) for address in range(295, 362)]


@pytest.mark.parametrize("cut", CUTS)
def test_captured_results(shared, cut):
    cases = captures(shared, "kolver_results")
    replies = taken(CUTS[cut]([reply(case["hex"]) for case in cases]), [take_reply] * len(cases))
    assert len(replies) == 3
    for case, found in zip(cases, replies, strict=True):
        result, derived = decoded(found.registers), case["derived_not_asserted_by_vendor"]
        details = result.details
        assert case["expected"] == {
            "ok": result.ok,
            "torque_cNm": round(result.torque_nm * 100),
            "peak_torque_cNm": round(details["peak_torque_nm"] * 100),
            "running_torque_cNm": round(details["running_torque_nm"] * 100),
            "angle_deg": result.angle_deg,
            "barcode": result.part_id or "",
            "program_name": result.program_name or "",
            "tool_model": details["tool_model"],
            "tool_serial": int(result.tool_serial),
            "program": result.program_number,
            "target_torque_cNm": round(result.targets.target_torque_nm * 100),
            "speed_rpm": result.targets.final_speed_rpm,
            "batch_size": details["batch_size"],
            "duration_ms": round(details["duration_s"] * 1000),
            "ok_count": details["batch_count"],
            "sequence": details["sequence"],
            "sequence_step": details["sequence_step"],
            "sequence_length": details["sequence_length"],
            "timestamp": result.controller_time.replace("T", " "),
            "result_code": details["result_code"],
        }
        assert result.source_id == derived["tightening_id"]
        assert result.raw.hex() == case["hex"]
        assert result.reasons == (() if result.ok else ("angle_high",))
        assert result.targets.max_torque_nm is result.targets.min_torque_nm is None


@pytest.mark.parametrize("cut", CUTS)
def test_captured_coarse_curves(shared, cut):
    cases = captures(shared, "kolver_curves")
    frames = [reply(case[name]) for case in cases for name in ("torque_152_hex", "angle_223_hex")]
    replies = iter(taken(CUTS[cut](frames), [take_reply] * len(frames)))
    assert len(cases) == 4
    for case in cases:
        curve = coarse_curve(next(replies).registers, next(replies).registers)
        prefix = "coarse_" if "payload_hex" in case else ""
        names = ("interval_ms", "angle_deg", "torque_mNm")
        expected = [case["expected"][prefix + name] for name in names]
        assert [curve.interval_ms, list(curve.angle_deg), list(curve.torque)] == expected


@pytest.mark.parametrize("cut", CUTS)
def test_the_captured_fine_curve_between_two_replies(shared, cut):
    (case,) = (case for case in captures(shared, "kolver_curves") if "payload_hex" in case)
    raw = bytes.fromhex(case["length_prefix_hex"] + case["payload_hex"])
    chunks = CUTS[cut]([reply("0001"), raw, reply("0000")])
    flag, curve, after = taken(chunks, [take_reply, take_fine_curve, take_reply])
    assert (flag.registers, after.registers) == ([1], [0])
    assert list(curve.torque) == case["expected"]["torque_mNm"]
    assert list(curve.angle_deg) == case["expected"]["angle_deg"]


@pytest.mark.parametrize("model", range(1, 13))
def test_curves_count_in_millinewton_metres_on_tools_up_to_15_nm(model):
    trace = RawCurve(16, [1, 2], [3, 4]).trace(model)
    assert trace["torque_nm"].scale == (0.001 if model in (1, 2, 3, 4, 11) else 0.01)
    assert trace["time_s"] == (0.001, (0, 16))


@pytest.mark.parametrize("model", [0, 13])
def test_an_unknown_tool_has_a_result_and_no_curve(model):
    assert RawCurve(1, [1], [3]).trace(model) is None
    assert decoded(block(ir305=model, ir318=250)).torque_nm == 2.5


def test_limits_and_an_angle_target_are_echoed():
    registers = block(
        ir310=9, ir311=40, ir325=120, ir352=1, ir353=90, ir357=900, ir358=85, ir359=95
    )
    assert decoded(registers).strategy == "angle"
    assert decoded(registers).targets == Targets(
        min_torque_nm=0,
        max_torque_nm=9,
        target_angle_deg=90,
        min_angle_deg=85,
        max_angle_deg=95,
        snug_torque_nm=1.2,
        final_speed_rpm=40,
    )


def test_an_unset_clock_and_unknown_codes_do_not_cost_the_result():
    result = decoded(block(ir303=2, ir330=99, ir354=1, ir355=2))
    assert (result.ok, result.reasons, result.controller_time) == (False, ("code_99",), None)
    assert result.source_id == 65538


def test_the_key_ignores_what_a_command_might_change():
    key = decoded(block(ir318=50, ir355=1)).key
    assert decoded(block(ir318=50, ir355=1, ir295=0x4142, ir313=3)).key == key
    assert decoded(block(ir318=51, ir355=1)).key != key
    assert decoded(block(ir318=50, ir355=1, ir351=1)).key != key


@pytest.mark.parametrize(
    ("text", "firmware"),
    [("KDU-1A vM.00.38", 38), ("KDU-1A v.M.00.40", 40), ("KDU-1A v.M.00.41c", 41), ("KDU", None)],
)
def test_firmware(text, firmware):
    assert firmware_in(text) == firmware


@pytest.mark.parametrize("size", [80_004, 2**32 - 4, 6])
def test_an_impossible_curve_length_is_refused_before_its_bytes_come(size):
    with pytest.raises(ProtocolError, match=str(size)):
        take_fine_curve(bytearray(struct.pack("<I", size)))


def test_the_longest_curve_and_the_empty_one():
    assert len(take_fine_curve(bytearray(burst([1] * 20_000, [2] * 20_000))).torque) == 20_000
    assert take_fine_curve(bytearray(4)).trace(1) is None


@given(st.binary(max_size=300), st.sampled_from([take_reply, take_fine_curve]))
def test_any_bytes_are_taken_awaited_or_refused(data, take):
    unread = bytearray(data)
    with suppress(ProtocolError):
        assert (take(unread) is None) == (unread == data)


@pytest.mark.parametrize("function", range(256))
def test_any_function_code_in_a_sound_header_is_taken_or_refused(function):
    for content in (b"\0", b"\x0e\xff", b"\x02\x00", b"\xff" * 9, bytes(range(40))):
        unread = bytearray(struct.pack(">HHHBB", 0, 0, len(content) + 2, 0, function) + content)
        with suppress(ProtocolError):
            assert take_reply(unread) is not None
        assert not unread


@given(st.binary(min_size=134, max_size=134))
def test_any_result_block_is_a_report(data):
    result = decoded(words(data))
    assert result.raw == data
    assert result.ok == (data[16:18] == b"\0\1")


@given(st.lists(WORDS, min_size=142, max_size=142))
def test_any_coarse_curve_has_channels_of_one_length(registers):
    curve = coarse_curve(registers[:71], registers[71:])
    assert 1 <= len(curve.torque) == len(curve.angle_deg) <= 70
