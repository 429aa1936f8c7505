"""What a KL-TCG sends."""

from datetime import UTC, datetime

from drivers.kilews.codec import NM_PER_UNIT, SIMULATOR_SERIAL, TERMINATOR, encode
from simulators.controller import Controller, Cycle

_DEVICE_TYPE, _DEVICE_ID = "4", "001"
_SERIALS = ("SIMULATED-TOOL".ljust(20, "_"), SIMULATOR_SERIAL.ljust(20, "_"))
_LIVE_PERIOD_S = 0.01


def status(controller: Controller, instruction: int) -> bytes:
    program = ["0", "0", "01", "01", "1", f"{controller.selected % 100:02}"]
    tool = [_DEVICE_TYPE, "1", "1.000", "1.00", f"{controller.enabled:d}", "0", "01/01"]
    fields = ["0", "0", _DEVICE_ID, *_SERIALS, *program, *tool, f"{instruction:03}"]
    return encode("REQ100", _now(), fields)


def result(cycle: Cycle, counter: int, unit: int) -> bytes:
    """Each call gives a fresh time stamp, as each repeat has."""
    duration_s = cycle.samples[-1][0]
    turns = max(abs(angle_deg) for _, angle_deg, _ in cycle.samples) / 360
    torque = min(_in_unit(cycle.torque_nm, unit), 9999.9999)
    name = "".join(filter(str.isalnum, cycle.pset.name))[:6].ljust(6, "_")
    fields = [
        *(_DEVICE_TYPE, _DEVICE_ID, *_SERIALS, f"{counter:010}"),
        *("01", "01", f"{cycle.pset_number % 100:02}", name, "01"),
        *(f"{torque:09.4f}", str(unit), f"{duration_s:09.4f}", f"{turns:06.1f}"),
        *("00/01" if cycle.ok else "01/01", "1", _verdict(cycle), "0"),
    ]
    return encode("DATA100", _now(), fields)


def rundown(cycle: Cycle, unit: int, *, with_speed: bool) -> list[bytes]:
    frames, last_s, last_deg = [], 0.0, 0.0
    for time_s, angle_deg, torque_nm in cycle.samples:
        if round(time_s - last_s, 6) >= _LIVE_PERIOD_S:
            rpm = abs(angle_deg - last_deg) / (time_s - last_s) / 6
            torque = min(max(_in_unit(torque_nm, unit), 0), 999.999)
            speed = f"{rpm:04.0f}," if with_speed else ""
            frames.append(
                f"{{DATA101,{time_s:06.3f},{torque:07.3f},{speed}}}".encode() + TERMINATOR
            )
            last_s, last_deg = time_s, angle_deg
    return frames


def scan(barcode: str) -> bytes:
    """The real layout is not known, beyond the tag."""
    return encode("REQ101", _now(), [barcode])


def _verdict(cycle: Cycle) -> str:
    if cycle.ok:
        return "OKALL"
    return "1NGQ_" if cycle.torque_side else "1NGC_"


def _in_unit(torque_nm: float, unit: int) -> float:
    return torque_nm / float(NM_PER_UNIT[unit])


def _now() -> datetime:
    return datetime.now(UTC).astimezone()
