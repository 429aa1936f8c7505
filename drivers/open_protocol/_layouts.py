"""What each message holds, by MID and revision.

A field is written `name:WidthKind`. The kinds are `i` integer, `c` hundredths, `s` text,
`t` timestamp, and `r` text that runs to the end of the message, whatever its width.
"""

from typing import NamedTuple

from drivers.open_protocol._codes import Mid


class Field(NamedTuple):
    name: str
    width: int
    kind: str
    tag: bytes  # empty in an untagged message


Layout = tuple[Field, ...]


def _untagged(table: str) -> Layout:
    entries = (entry.split(":") for entry in table.split())
    return tuple(Field(name, int(form[:-1]), form[-1], b"") for name, form in entries)


def _tagged(table: str) -> Layout:
    return tuple(f._replace(tag=b"%02d" % tag) for tag, f in enumerate(_untagged(table), 1))


def _growing(first_revision: int, *additions: str) -> dict[int, Layout]:
    """Tagged revisions of which each appends to the one before."""
    return {
        first_revision + index: _tagged(" ".join(additions[: index + 1]))
        for index in range(len(additions))
    }


_ORIGIN = "cell_id:4i channel_id:2i controller_name:25s"
_TORQUE_WINDOW = "torque_min:6c torque_max:6c torque_target:6c"
_ANGLE_WINDOW = "angle_min:5i angle_max:5i angle_target:5i"
_VERDICT = "tightening_status:1i torque_status:1i angle_status:1i"
_PROGRAM_AND_VERDICT = """
    vin:25s job_id:4i pset_id:3i strategy:2i strategy_options:5i batch_size:4i batch_counter:4i
    tightening_status:1i batch_status:1i torque_status:1i angle_status:1i rundown_angle_status:1i
    current_status:1i selftap_status:1i prevail_monitor_status:1i prevail_comp_status:1i
    error_status:10i"""
_SERIAL_AND_TIME = "job_sequence:5i sync_tightening_id:5i tool_serial:14s timestamp:19t"
_RESULT_REVISIONS_4_TO_6 = (
    "identifier2:25s identifier3:25s identifier4:25s",
    "customer_error:4s",
    "prevail_comp_value:6c error_status2:10i",
)
_RESULT_REVISIONS_8_TO_10 = (
    "start_final_angle:6c post_view_mode:1i post_view_high:6c post_view_low:6c",
    "current_a:5c current_min_a:5c current_max_a:5c",
    """angle_numerator:5i angle_denominator:5i overall_angle_status:1i overall_angle_min:5i
    overall_angle_max:5i overall_angle:5i peak_torque:6c breakaway_torque:6c
    rundown_start_torque:6c rundown_end_torque:6c""",
)

_GREETING = _growing(
    1,
    _ORIGIN,
    "supplier_code:3s",
    "protocol_version:19s controller_software:19s tool_software:19s",
    "rbu_type:24s controller_serial:10s",
    "system_type:3i system_subtype:3i",
    "sequence_support:1i linking_support:1i station_id:10i station_name:25s client_id:1i",
    "keep_alive_optional:1i",
)

_RESULT = _growing(
    2,
    f"""{_ORIGIN} {_PROGRAM_AND_VERDICT} {_TORQUE_WINDOW} torque:6c {_ANGLE_WINDOW} angle:5i
    rundown_angle_min:5i rundown_angle_max:5i rundown_angle:5i
    current_min:3i current_max:3i current:3i selftap_min:6c selftap_max:6c selftap_torque:6c
    prevail_min:6c prevail_max:6c prevail_torque:6c
    tightening_id:10i {_SERIAL_AND_TIME} pset_changed:19t""",
    "pset_name:25s torque_unit:1i result_type:2i",
    *_RESULT_REVISIONS_4_TO_6,
    "compensated_angle:7c angle_decimal:7c",
    *_RESULT_REVISIONS_8_TO_10,
)
_RESULT[1] = _tagged(
    f"""{_ORIGIN} vin:25s job_id:2i pset_id:3i batch_size:4i batch_counter:4i {_VERDICT}
    {_TORQUE_WINDOW} torque:6c {_ANGLE_WINDOW} angle:5i timestamp:19t pset_changed:19t
    batch_status:1i tightening_id:10i"""
)
_RESULT[998] = (
    *_RESULT[6],
    Field("stages_total", 2, "i", b"56"),
    Field("stages_run", 2, "i", b"57"),
    Field("stage_results", 0, "r", b"58"),
)
_RESULT[999] = _untagged(
    f"""vin:25s job_id:2i pset_id:3i batch_size:4i batch_counter:4i batch_status:1i {_VERDICT}
    torque:6c angle:5i timestamp:19t pset_changed:19t tightening_id:10i"""
)

_STORED_RESULT = _growing(
    2,
    f"""tightening_id:10i {_PROGRAM_AND_VERDICT} torque:6c angle:5i rundown_angle:5i current:3i
    selftap_torque:6c prevail_torque:6c {_SERIAL_AND_TIME}""",
    "torque_unit:1i result_type:2i",
    *_RESULT_REVISIONS_4_TO_6,
    "station_id:10i station_name:25s",
    *_RESULT_REVISIONS_8_TO_10,
)
_STORED_RESULT[1] = _tagged(
    f"""tightening_id:10i vin:25s pset_id:3i batch_counter:4i {_VERDICT} torque:6c angle:5i
    timestamp:19t batch_status:1i"""
)

_READINESS = "controller_ready:1i tool_ready:1i timestamp:19t"
_GENERIC = _untagged("target_mid:4i target_revision:3i extra_length:2i extra:0r")

LAYOUTS: dict[int, dict[int, Layout]] = {
    Mid.GREETING: _GREETING,
    Mid.REFUSED: {
        1: _untagged("failed_mid:4i error_code:2i"),
        2: _untagged("failed_mid:4i error_code:3i"),
    },
    Mid.ACCEPTED: {1: _untagged("accepted_mid:4i")},
    Mid.REQUEST: {1: _GENERIC},
    Mid.SUBSCRIBE: {1: _GENERIC},
    Mid.UNSUBSCRIBE: {1: _GENERIC},
    Mid.PSET_SELECTED: {
        1: _untagged("pset_id:3i pset_changed:19t"),
        2: _tagged(
            f"""pset_id:3i pset_name:25s pset_changed:19t direction:1i batch_size:2i
            {_TORQUE_WINDOW} {_ANGLE_WINDOW} first_target:6c start_final_angle:6c"""
        ),
    },
    Mid.SELECT_PSET: {1: _untagged("pset_id:3i")},
    Mid.SET_VIN: {1: _untagged("vin:25r")},
    Mid.RESULT: _RESULT,
    Mid.FETCH_RESULT: {1: _untagged("tightening_id:10i")},
    Mid.STORED_RESULT: _STORED_RESULT,
    Mid.ALARM: {
        1: _tagged(f"alarm_code:4s {_READINESS}"),
        2: _tagged(f"alarm_code:5s {_READINESS} alarm_text:50r"),  # text until 2.8.0
        3: _tagged(f"alarm_code:5s {_READINESS} tool_health:1i alarm_text:50r"),
    },
    Mid.ALARM_CLEARED: {1: _untagged("alarm_code:4r"), 2: _untagged("alarm_code:5r")},
    Mid.ALARM_STATE: {
        1: _tagged(f"alarm_active:1i alarm_code:4s {_READINESS}"),
        **_growing(2, f"alarm_active:1i alarm_code:5s {_READINESS}", "tool_health:1i"),
    },
    Mid.LINK_ACK: {1: _untagged("acked_mid:4i")},
    Mid.LINK_REJECTED: {1: _untagged("failed_mid:4i error_code:4i")},
}
