"""A KL-TCG: it sends its status while idle, and repeats its latest result until acknowledged."""

from collections.abc import Callable, Collection
from datetime import UTC, datetime
from enum import StrEnum
from random import Random

from drivers.kilews.codec import (
    NM_PER_UNIT,
    SIMULATOR_SERIAL,
    TERMINATOR,
    Framer,
    encode,
    has_valid_checksum,
)
from simulators import Simulator
from simulators.controller import Controller, Cycle
from simulators.server import Wire

_REPEAT_S = 1.0
_UNANSWERED_STATUS_S = 10.0
_RESULTS_PER_RESTART = 5
_RESULTS_PER_DAMAGE = 3
_SPLIT_BYTES = 61
_ACKNOWLEDGEMENT_FIELDS = 12
_DEVICE_TYPE, _DEVICE_ID = "4", "001"
_SERIALS = ("SIMULATED-TOOL".ljust(20, "_"), SIMULATOR_SERIAL.ljust(20, "_"))
_LIVE_PERIOD_S = 0.01


class Quirk(StrEnum):
    SLOW_STATUS = "slow-status"  # an unanswered status comes again only after 10 s
    NO_LIVE = "no-live"  # as on Ethernet and Wi-Fi
    LIVE_SPEED = "live-speed"
    KGF_CM = "kgf-cm"
    COUNTER_RESTARTS = "counter-restarts"
    DEAF_ONCE = "deaf-once"  # misses the first acknowledgement of each result
    DAMAGE = "damage"
    NOISE = "noise"
    SPLIT = "split"
    ECHO = "echo"
    BARCODE = "barcode"


class KilewsDevice:
    period_s = 0.01
    busy = False

    def __init__(self, controller: Controller, quirks: Collection[str] = ()) -> None:
        self._controller, self._quirks = controller, frozenset(map(Quirk, quirks))
        self._unit = 0 if Quirk.KGF_CM in self._quirks else 1
        self._wires: list[Wire] = []
        self._random = Random(0)
        self._unsent = b""
        self._unacknowledged: Cycle | None = None
        self._counter = self._instruction = 0
        self._deaf = False
        self._wait_s = 0.0

    def attach(self, wire: Wire) -> Callable[[bytes], None]:
        self._wires = [*(other for other in self._wires if other.is_open), wire]
        if Quirk.SLOW_STATUS not in self._quirks:
            self._wait_s = 0.0  # spares a new peer the wait
        framer = Framer()

        def receive(data: bytes) -> None:
            if Quirk.ECHO in self._quirks:
                self._unsent += data
            for frame in framer.feed(data):
                self._take(frame)

        return receive

    def tick(self) -> None:
        self._wait_s -= self.period_s
        if cycle := self._controller.advance(self.period_s):
            self._finish(cycle)
        elif self._wait_s <= 0:
            self._speak()
        self._flush()

    def _take(self, frame: bytes) -> None:
        """Only the manual's strict form counts, to keep drivers to it."""
        fields = frame.decode("ascii", errors="replace").strip("{}").split(",")
        whole = len(fields) == _ACKNOWLEDGEMENT_FIELDS and has_valid_checksum(fields)
        if fields[0] != "CMD100" or not whole:
            return
        if not self._deaf:
            self._unacknowledged = None
        self._deaf = False
        self._wait_s = min(self._wait_s, _REPEAT_S)

    def _finish(self, cycle: Cycle) -> None:
        restarts = Quirk.COUNTER_RESTARTS in self._quirks and self._counter == _RESULTS_PER_RESTART
        self._counter = 1 if restarts else self._counter + 1
        self._unacknowledged = cycle
        self._deaf = Quirk.DEAF_ONCE in self._quirks
        if Quirk.NO_LIVE not in self._quirks:
            with_speed = Quirk.LIVE_SPEED in self._quirks
            self._send(*_rundown(cycle, self._unit, with_speed=with_speed))
        frame = _result(cycle, self._counter, self._unit)
        if Quirk.DAMAGE in self._quirks and self._counter % _RESULTS_PER_DAMAGE == 0:
            frame = frame.replace(b".", b"", 1)  # a byte of the torque is lost
        self._send(frame)
        if Quirk.BARCODE in self._quirks:
            self._send(_scan(f"PART-{self._controller.runs + 1}"))
        self._wait_s = _REPEAT_S

    def _speak(self) -> None:
        self._wait_s = _REPEAT_S
        if self._unacknowledged:
            self._send(_result(self._unacknowledged, self._counter, self._unit))
            return
        self._instruction = self._instruction % 255 + 1
        self._send(_status(self._controller, self._instruction))
        if Quirk.SLOW_STATUS in self._quirks:
            self._wait_s = _UNANSWERED_STATUS_S

    def _send(self, *messages: bytes) -> None:
        noise_bytes = 5 if Quirk.NOISE in self._quirks else 0
        self._unsent += b"".join(self._random.randbytes(noise_bytes) + frame for frame in messages)

    def _flush(self) -> None:
        """When splitting, each tick holds back the tail of what there is to send."""
        split = Quirk.SPLIT in self._quirks and len(self._unsent) > _SPLIT_BYTES
        end = -_SPLIT_BYTES if split else len(self._unsent)
        data, self._unsent = self._unsent[:end], self._unsent[end:]
        for wire in self._wires:
            if data and wire.is_open:
                wire.send(data)


def _status(controller: Controller, instruction: int) -> bytes:
    program = ["0", "0", "01", "01", "1", f"{controller.selected % 100:02}"]
    tool = [_DEVICE_TYPE, "1", "1.000", "1.00", f"{controller.enabled:d}", "0", "01/01"]
    fields = ["0", "0", _DEVICE_ID, *_SERIALS, *program, *tool, f"{instruction:03}"]
    return encode("REQ100", _now(), fields)


def _result(cycle: Cycle, counter: int, unit: int) -> bytes:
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


def _rundown(cycle: Cycle, unit: int, *, with_speed: bool) -> list[bytes]:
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


def _scan(barcode: str) -> bytes:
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


SIMULATOR = Simulator(
    lambda workplace: KilewsDevice(workplace.controller, workplace.quirks), quirks=list(Quirk)
)
