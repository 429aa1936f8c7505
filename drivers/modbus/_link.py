"""The way to one Modbus unit, and its TCP form. A link sends each request once."""

from time import perf_counter
from typing import Protocol

from drivers import Endpoint, LinkError
from drivers.modbus.frames import TcpFrame, TcpFrames

_POLL_S = 0.005


class NoReplyError(LinkError):
    """The link is open, but the unit did not answer in time."""


class DamagedReplyError(NoReplyError):
    """The unit answered, and the answer did not survive the line."""


class Link(Protocol):
    turning: bool

    def ask(self, message: bytes, timeout_s: float) -> bytes: ...

    def close(self) -> None: ...


class TcpLink:
    def __init__(self, endpoint: Endpoint, unit: int) -> None:
        self.turning = False
        self._address = endpoint.address
        self._unit = unit
        self._frames = TcpFrames()
        self._transaction_id = 0
        self._port = endpoint.open(_POLL_S)

    def ask(self, message: bytes, timeout_s: float) -> bytes:
        self._transaction_id = self._transaction_id % 0xFFFF + 1
        self._port.write(TcpFrame(self._transaction_id, self._unit, message).encode())
        deadline, overdue = perf_counter() + timeout_s, False
        while not overdue:
            overdue = perf_counter() > deadline  # taken first: a stall of ours is no timeout
            for frame in self._frames.feed(self._port.read()):
                if frame.transaction_id == self._transaction_id:
                    return frame.message
        raise NoReplyError(
            f"{self._address}: unit {self._unit} does not answer. Check the unit number"
        )

    def close(self) -> None:
        self._port.close()
