"""Frames onto a wire, with what a real line does to them."""

from collections.abc import Collection
from random import Random

from drivers.open_protocol.codec import Frame, encode, wrap_for_serial
from drivers.open_protocol.messages import Mid
from simulators.open_protocol._quirks import Quirk
from simulators.server import Wire

_SERIAL_BYTES_PER_TICK = 1024  # a pty drops what overflows its small buffer
_SERIAL_NOISE, _TCP_FILLER = b"\x00\x02\x03\xff\r\n0123456789 ", b"\x00\r\n"


class Line:
    def __init__(self, wire: Wire, quirks: Collection[Quirk]) -> None:
        self._wire, self._quirks = wire, quirks
        self._unsent = bytearray()
        self._allowance = _SERIAL_BYTES_PER_TICK
        self._random = Random(0)
        self._used = False

    @property
    def is_idle(self) -> bool:
        return not self._unsent

    def was_used(self) -> bool:
        """Whether anything was sent since the last call."""
        used, self._used = self._used, False
        return used

    def send(self, frame: Frame) -> None:
        data, self._used = encode(frame), True
        if frame.mid == Mid.TRACE and Quirk.NUL_AFTER_TRACE in self._quirks:
            data += b"\0"
        if self._wire.is_serial:
            data = wrap_for_serial(data, from_integrator=False)
        if Quirk.NOISE in self._quirks:
            noise = _SERIAL_NOISE if self._wire.is_serial else _TCP_FILLER
            self._unsent += bytes(self._random.choices(noise, k=self._random.randrange(8)))
        self._queue(data)

    def echo(self, data: bytes) -> None:
        if Quirk.ECHO in self._quirks and self._wire.is_serial:
            self._queue(data)

    def tick(self) -> None:
        self._allowance = _SERIAL_BYTES_PER_TICK
        count = len(self._unsent)
        if Quirk.SPLIT_WRITES in self._quirks and count:
            count = self._random.randint(1, 2 * count)
        self._write(count)

    def hang_up(self) -> None:
        self._write(len(self._unsent))
        self._wire.close()

    def _queue(self, data: bytes) -> None:
        self._unsent += data
        if Quirk.SPLIT_WRITES in self._quirks:
            self._write(self._random.randrange(len(self._unsent)))
        elif Quirk.MERGED_WRITES not in self._quirks:
            self._write(len(self._unsent))

    def _write(self, count: int) -> None:
        if self._wire.is_serial:
            count = min(count, len(self._unsent), self._allowance)
            self._allowance -= count
        if data := bytes(self._unsent[:count]):
            del self._unsent[:count]
            self._wire.send(data)
