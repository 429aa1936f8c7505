"""A K-Ducer on the network: its registers, and after some replies a curve outside the framing."""

from collections.abc import Callable, Collection, Sequence

from pymodbus.constants import ExcCodes

from drivers.kolver import registers
from drivers.kolver.registers import PROGRAM_WORDS, Coil, Commit, Holding, Input, Since
from simulators.controller import Controller
from simulators.kolver._unit import Quirk, Unit
from simulators.modbus_server import RefusalError, answering
from simulators.server import Wire

_TRICKLE_BYTES_PER_S = 100_000
_RESULTS_PER_REBOOT = 5
_ADDRESSED_PROGRAMS = 64
_CONNECTOR_PINS = 20
_COILS = 48
_CALIBRATION_FACTOR = 371
_TOOL_HISTORY = [0xFFFF] * 4 + [0] * 3  # no cycle counts and no calibration date
_TOOL_HISTORY_AT = 410


class KolverDevice:
    def __init__(self, controller: Controller, quirks: Collection[str] = ()) -> None:
        self.period_s = 1 / controller.spindle.spec.sample_rate_hz
        self._unit = Unit(controller, quirks)
        self._peers: list[_Peer] = []

    @property
    def busy(self) -> bool:
        return self._unit.run is not None

    def attach(self, wire: Wire) -> Callable[[bytes], None]:
        bank = KolverBank(self._unit)
        peer = _Peer(wire, bank, trickles=Quirk.SLOW_CURVE in self._unit.quirks)
        self._peers = [*(other for other in self._peers if other.is_open), peer]
        return answering(bank, peer, 0)

    def tick(self) -> None:
        unit = self._unit
        unit.advance(self.period_s)
        if Quirk.REBOOTS in unit.quirks and unit.result.number > _RESULTS_PER_REBOOT:
            self._reboot()
        for peer in self._peers:
            peer.trickle(self.period_s)

    def _reboot(self) -> None:
        """It takes with it the result that has just been made, unseen."""
        for peer in self._peers:
            peer.close()
        self._unit.switch_on()


class KolverBank:
    def __init__(self, unit: Unit) -> None:
        self.burst = b""
        """What has to follow the reply that is being made."""
        self._unit = unit
        self._programs = unit.programs
        self._controller = unit.controller
        self._fine = unit.fine_left_on and unit.firmware < Since.FINE_CURVE_PER_CONNECTION
        self._committing = self._was_busy = False

    def read(self, table: str, address: int, count: int) -> list[int]:
        words = self._contents(table, address, count)[address : address + count]
        if not words or len(words) < count:
            raise RefusalError
        if table == "input" and address <= Input.NEW_RESULT < address + count:
            self._clear_flag()
        return words

    def write(self, table: str, address: int, words: Sequence[int]) -> None:
        if table == "coil":
            for coil, on in enumerate(words, address):
                self._write_coil(coil, bool(on))
            return
        self._was_busy = Quirk.BUSY in self._unit.quirks and not self._was_busy
        if self._was_busy or self._unit.run:
            raise RefusalError(ExcCodes.DEVICE_BUSY)
        if len(words) == 1:
            self._write_setting(address, words[0])
        else:
            self._write_block(address, words)

    def _contents(self, table: str, address: int, count: int) -> list[int]:
        match table:
            case "coil":
                locked = not self._controller.enabled
                return _laid_out(_COILS, {0: self._unit.status(), Coil.LOCK: [locked]})
            case "discrete":
                return [0] * _CONNECTOR_PINS
            case "input":
                return self._inputs()
        return self._holding(address, count)

    def _inputs(self) -> list[int]:
        unit = self._unit
        dot = "" if Quirk.TWO_DOT_VERSION in unit.quirks else "."
        version = f"KDU-1A v{dot}M.00.{unit.firmware}"
        serial = divmod(registers.SIMULATOR_TOOL_SERIAL, 1 << 16)
        blocks: dict[int, Sequence[int]] = {
            Input.TOOL: [self._programs.model_id, *serial, _CALIBRATION_FACTOR],
            Input.COARSE_TORQUE: unit.curves.coarse_torque,
            Input.COARSE_ANGLE: unit.curves.coarse_angle,
            Input.NEW_RESULT: [int(unit.flag)],
            Input.RESULT: unit.result.words(),
            Input.VERSION: registers.text_words(version, registers.VERSION_WORDS),
        }
        if unit.firmware >= Since.LIVE_VALUES:
            blocks |= {Input.LIVE: unit.live_values(), _TOOL_HISTORY_AT: _TOOL_HISTORY}
        return _laid_out(0, blocks)

    def _holding(self, address: int, count: int) -> list[int]:
        unit, barcode = self._unit, self._controller.part_id
        numbers = range(address // PROGRAM_WORDS, (address + count - 1) // PROGRAM_WORDS + 1)
        blocks: dict[int, Sequence[int]] = {
            **{
                index * PROGRAM_WORDS: self._programs.words(index + 1)
                for index in numbers
                if index < _ADDRESSED_PROGRAMS
            },
            Holding.SEQUENCE: [unit.sequence, self._controller.selected],
            Holding.SEQUENCE_MODE: [int(unit.sequence_mode)],
            Holding.BARCODE: registers.text_words(barcode, registers.BARCODE_WORDS),
            Holding.COMMIT: [int(self._committing)],
        }
        if unit.firmware >= Since.VOLATILE_PROGRAMS:
            blocks[Holding.SELECTED_PROGRAM] = self._programs.selected
            blocks[Holding.FINE_CURVE] = [registers.FINE_CURVE_ON if self._fine else 0]
        if unit.firmware >= Since.CLOCK:
            blocks[Holding.CLOCK] = [unit.now.year % 100, *unit.now.timetuple()[1:6]]
        return _laid_out(0, blocks)

    def _clear_flag(self) -> None:
        unit = self._unit
        if unit.flag and self._fine:
            self.burst = bytes(4) if Quirk.EMPTY_CURVE in unit.quirks else unit.curves.burst
        unit.flag = False

    def _write_coil(self, coil: int, on: bool) -> None:
        if coil == Coil.REMOTE_LEVER:
            self._unit.set_lever(on)
        elif coil == Coil.LOCK:
            self._controller.enabled = not on
        else:
            raise RefusalError

    def _write_setting(self, address: int, value: int) -> None:
        unit = self._unit
        modern = unit.firmware >= Since.VOLATILE_PROGRAMS
        match address:
            case Holding.PROGRAM:
                self._select(_within(value, 1, self._programs.count))
            case Holding.SEQUENCE:
                unit.sequence = _within(value, 1, 24 if modern else 8)
                self._controller.part_id = ""
            case Holding.SEQUENCE_MODE:
                if modern or self._committing:
                    unit.sequence_mode = bool(_within(value, 0, 1))
            case Holding.COMMIT:
                self._commit(Commit(_within(value, 0, 2)))
            case Holding.FINE_CURVE if unit.firmware >= Since.FINE_CURVE:
                self._fine = unit.fine_left_on = value == registers.FINE_CURVE_ON
            case _:
                raise RefusalError

    def _select(self, number: int) -> None:
        unit = self._unit
        stuck_in_sequence = unit.sequence_mode and unit.firmware < Since.VOLATILE_PROGRAMS
        if not (stuck_in_sequence or Quirk.IGNORES_SELECTION in unit.quirks):
            self._programs.select(number)
            self._controller.part_id = ""

    def _commit(self, step: Commit) -> None:
        if self._committing and step is Commit.END:
            self._programs.commit()
        elif self._committing and step is Commit.ABANDON:
            self._programs.restore()
        self._committing = step is Commit.BEGIN

    def _write_block(self, address: int, words: Sequence[int]) -> None:
        firmware = self._unit.firmware
        index, offset = divmod(address, PROGRAM_WORDS)
        if address == Holding.BARCODE and len(words) <= registers.BARCODE_WORDS:
            self._controller.part_id = registers.to_text(registers.to_bytes(words))
        elif address == Holding.SELECTED_PROGRAM and firmware >= Since.VOLATILE_PROGRAMS:
            self._programs.write(self._controller.selected, words)
        elif address == Holding.CLOCK and firmware >= Since.CLOCK:
            self._set_clock(words)
        elif self._committing and not offset and index < _ADDRESSED_PROGRAMS:
            self._programs.write(index + 1, words)
        else:
            raise RefusalError

    def _set_clock(self, words: Sequence[int]) -> None:
        now = self._unit.now
        try:
            year, month, day, hour, minute, second = words
            wanted = now.replace(2000 + _within(year, 0, 99), month, day, hour, minute, second)
        except ValueError as error:
            raise RefusalError(ExcCodes.ILLEGAL_VALUE) from error
        self._unit.clock_offset += wanted - now


def _within(value: int, least: int, most: int) -> int:
    if not least <= value <= most:
        raise RefusalError(ExcCodes.ILLEGAL_VALUE)
    return value


def _laid_out(least_size: int, blocks: dict[int, Sequence[int]]) -> list[int]:
    """Blocks at their addresses, with zeros in between."""
    words = [0] * max(least_size, *(start + len(block) for start, block in blocks.items()))
    for start, block in blocks.items():
        words[start : start + len(block)] = block
    return words


class _Peer:
    """A wire that follows each reply with the curve that the request has set off."""

    is_serial = False  # there is no RTU variant, even on a pty

    def __init__(self, wire: Wire, bank: KolverBank, *, trickles: bool) -> None:
        self._wire = wire
        self._bank = bank
        self._trickles = trickles
        self._unsent = b""

    @property
    def is_open(self) -> bool:
        return self._wire.is_open

    def send(self, data: bytes) -> None:
        burst, self._bank.burst = self._bank.burst, b""
        now, later = (data, burst) if self._trickles else (data + burst, b"")
        self._wire.send(now)  # into the middle of a curve, for a client that did not wait
        self._unsent += later

    def trickle(self, period_s: float) -> None:
        if self._unsent:
            size = max(1, round(_TRICKLE_BYTES_PER_S * period_s))
            self._wire.send(self._unsent[:size])
            self._unsent = self._unsent[size:]

    def close(self) -> None:
        self._wire.close()
