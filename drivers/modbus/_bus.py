"""One request at a time to one Modbus unit.

pymodbus builds and parses the messages, but its clients are not used. They reconnect unasked and
by default resend, which once ran one start four times; and their serial reads sleep in steps.
"""

from collections.abc import Callable, Sequence
from time import perf_counter, sleep

from pymodbus import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, mei_message, register_message

from drivers import Endpoint, LinkError, ProtocolError, RefusedError
from drivers.modbus._link import DamagedReplyError, NoReplyError, RtuLink, TcpLink, UnitLink
from drivers.modbus.fields import BIT_TABLES, Table
from drivers.modbus.frames import EXCEPTION_BIT
from drivers.timing import RoundTrips

_TRIES = 3
_READS: dict[str, Callable[..., ModbusPDU]] = {
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
}
_EXCEPTIONS = {
    1: "it does not have that function",
    2: "it has no such address",
    3: "the value is out of range",
    4: "it has failed",
    6: "it is busy",
    10: "the gateway has no path to that unit",
    11: "the unit behind the gateway does not answer",
}


class Bus:
    """RTU on a serial line, and Modbus TCP otherwise."""

    def __init__(self, endpoint: Endpoint, unit: int, timeout_s: float) -> None:
        self.round_trips = RoundTrips()
        self._endpoint = endpoint
        self._unit = unit
        self._timeout_s = timeout_s
        self._decoder = DecodePDU(is_server=False)
        self._late_reply_until = 0.0
        self._link: UnitLink = (TcpLink if endpoint.tcp else RtuLink)(endpoint, unit)

    @property
    def turning(self) -> bool:
        """Whether the motor may be turning, which makes this unit's requests urgent."""
        return self._link.turning

    @turning.setter
    def turning(self, turning: bool) -> None:
        self._link.turning = turning

    def read(self, table: Table, address: int, count: int) -> list[int]:
        # An RTU reply does not say which registers it holds, so a late one would pass for these.
        if (wait_s := self._late_reply_until - perf_counter()) > 0:
            sleep(wait_s)
        reply = self._exchange(_READS[table](address=address, count=count))
        words = list(map(int, reply.bits[:count])) if table in BIT_TABLES else reply.registers
        if len(words) != count:
            raise self._violation(f"asked for {count} values and got {len(words)}")
        return list(words)

    def write(
        self, table: Table, address: int, words: Sequence[int], *, repeatable: bool = True
    ) -> None:
        request: ModbusPDU
        if table == "coil":
            request = bit_message.WriteSingleCoilRequest(address=address, bits=[bool(words[0])])
        else:
            request = register_message.WriteMultipleRegistersRequest(
                address=address, registers=list(words)
            )
        reply = self._exchange(request, _TRIES if repeatable else 1)
        if reply.address != address:
            raise self._violation(f"wrote {address}, and {reply.address} answered")

    def vendor(self) -> str | None:
        """The vendor's name by function 43, which many devices refuse, ignore or hang up on."""
        try:
            reply = self._exchange(mei_message.ReadDeviceInformationRequest(read_code=1))
        except (RefusedError, NoReplyError, ProtocolError):
            return None
        except LinkError:
            if not self._endpoint.tcp:
                raise
            self._link.close()
            self._link = TcpLink(self._endpoint, self._unit)
            return None
        name = getattr(reply, "information", {}).get(0)
        return name.decode(errors="replace") if isinstance(name, bytes) else None

    def close(self) -> None:
        self._link.close()

    def _exchange(self, request: ModbusPDU, tries: int = _TRIES) -> ModbusPDU:
        function = request.function_code
        message = self._ask(bytes([function]) + self._decoder.encode(request), tries)
        try:
            reply = self._decoder.decode(message)
        except ModbusException as error:
            raise self._violation(f"an unreadable reply: {message.hex(' ')}") from error
        asked = f"function {function} at address {request.address}"
        if reply.function_code & ~EXCEPTION_BIT != function:
            raise self._violation(f"{asked} got the reply to another function")
        if reply.isError():
            cause = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise RefusedError(
                f"{self._endpoint.address}: unit {self._unit} refused {asked}: {cause}"
            )
        return reply

    def _ask(self, message: bytes, tries: int) -> bytes:
        began = perf_counter()
        try:
            reply = self._link.ask(message, self._timeout_s)
        except DamagedReplyError:
            if tries == 1:
                raise
            return self._ask(message, tries - 1)
        except NoReplyError:
            if not self._endpoint.tcp:
                self._late_reply_until = perf_counter() + 2 * self._timeout_s
            # A motor that has turned unwatched for a whole timeout needs its stop, not a repeat.
            if tries == 1 or self.turning or not self.round_trips:
                raise
            return self._ask(message, 1)
        self.round_trips.add(perf_counter() - began)
        return reply

    def _violation(self, what: str) -> ProtocolError:
        return ProtocolError(f"{self._endpoint.address}: unit {self._unit}: {what}")
