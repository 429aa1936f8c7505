"""One request at a time to a K-Ducer, over Modbus TCP.

- Replies carry no usable transaction id, so after a timeout or a surprise nobody can tell which
  request the next bytes answer. The client then fails for good, and the station connects again.
- pymodbus's framer would drop a 1 ms curve as noise, so frames are measured off here.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from time import perf_counter
from typing import TypeVar

from pymodbus import ModbusException
from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from drivers import LinkError, ProtocolError, RefusedError
from drivers.aio import Stream
from drivers.kolver.registers import STATUS_COILS, Coil, Input
from drivers.kolver.result import RawCurve, take_fine_curve
from drivers.timing import RoundTrips

_HEADER_BYTES = 6
_LENGTHS = range(3, 255)  # the unit, the function and its data
_FRAMER = FramerSocket(DecodePDU(is_server=False))
_BUSY_PAUSE_S = 0.05
_BUSY_TRIES = 40
_BURST_START_S = 0.3
_BURST_TIMEOUTS = 5  # 80 kB from a small controller take longer than a reply
_LAST_LOOK_S = 0.02
_EXCEPTION_BIT = 0x80
_REFUSALS = {1: "it lacks the function", 2: "it lacks the address", 3: "a value is out of range"}
_REGISTER_READS = (
    register_message.ReadHoldingRegistersRequest,
    register_message.ReadInputRegistersRequest,
)
T = TypeVar("T")


def encode(request: ModbusPDU, unit: int) -> bytes:
    """The transaction id is always 0: nothing else is known to work."""
    request.dev_id, request.transaction_id = unit, 0
    return _FRAMER.buildFrame(request)


def take_reply(unread: bytearray) -> ModbusPDU | None:
    """Remove one reply from the front of the bytes. None until all of it is there."""
    if len(unread) < _HEADER_BYTES:
        return None
    length = int.from_bytes(unread[4:_HEADER_BYTES])
    if any(unread[2:4]) or length not in _LENGTHS:
        raise ProtocolError("the reply is not Modbus TCP. Check the controller's protocol setting")
    end = _HEADER_BYTES + length
    if len(unread) < end:
        return None
    content = bytes(unread[_HEADER_BYTES + 1 : end])
    del unread[:end]
    try:
        return _FRAMER.decoder.decode(content)
    except ModbusException as error:
        raise ProtocolError(f"an unreadable reply: {error}") from error


class BusyError(RefusedError):
    """The motor is turning, or someone has a menu open. The request had no effect."""


class KolverClient:
    def __init__(self, stream: Stream, address: str, unit: int, timeout_s: float) -> None:
        self.round_trips = RoundTrips()
        self._stream = stream
        self._address = address
        self._unit = unit
        self._timeout_s = timeout_s
        self._unread = bytearray()
        self._turn = asyncio.Lock()
        self._failure: str | None = None

    async def read_inputs(self, address: int, count: int) -> list[int]:
        request = register_message.ReadInputRegistersRequest(address=address, count=count)
        return list((await self._ask_patiently(request)).registers)

    async def read_holding(self, address: int, count: int = 1) -> list[int]:
        request = register_message.ReadHoldingRegistersRequest(address=address, count=count)
        return list((await self._ask_patiently(request)).registers)

    async def read_status(self) -> list[bool]:
        request = bit_message.ReadCoilsRequest(address=0, count=STATUS_COILS)
        return list((await self._ask_patiently(request)).bits)

    async def write_word(self, address: int, word: int, *, patiently: bool = True) -> None:
        request = register_message.WriteSingleRegisterRequest(address=address, registers=[word])
        await (self._ask_patiently if patiently else self._ask)(request)

    async def write_and_keep_quiet(self, address: int, word: int, quiet_s: float) -> None:
        """For a write after which the controller may not answer for a while."""
        request = register_message.WriteSingleRegisterRequest(address=address, registers=[word])
        async with self._in_step():
            await self._exchange(request)
            await asyncio.sleep(quiet_s)

    async def write_words(self, address: int, words: Sequence[int]) -> None:
        await self._ask_patiently(
            register_message.WriteMultipleRegistersRequest(address=address, registers=list(words))
        )

    async def write_coil(self, coil: Coil, on: bool, *, patiently: bool = True) -> None:
        request = bit_message.WriteSingleCoilRequest(address=coil, bits=[on])
        await (self._ask_patiently if patiently else self._ask)(request)

    async def write_coil_blindly(self, coil: Coil, on: bool) -> None:
        """A last word after a failure. The controller may obey it, though no reply can be read."""
        self._failure = self._failure or f"{self._address}: a reply was not waited for"
        request = bit_message.WriteSingleCoilRequest(address=coil, bits=[on])
        with suppress(LinkError):
            await self._stream.write(encode(request, self._unit))

    async def take_flag(self, *, with_curve: bool) -> tuple[bool, RawCurve | None]:
        """Read and clear the flag of a new result, and take the 1 ms curve that follows it."""
        request = register_message.ReadInputRegistersRequest(address=Input.NEW_RESULT, count=1)
        async with self._in_step():
            is_set = any((await self._exchange(request)).registers)
            return is_set, await self._fine_curve() if is_set and with_curve else None

    async def _ask_patiently(self, request: ModbusPDU) -> ModbusPDU:
        """Others have their turn between the tries, so results are still collected."""
        for _ in range(_BUSY_TRIES):
            with suppress(BusyError):
                return await self._ask(request)
            await asyncio.sleep(_BUSY_PAUSE_S)
        return await self._ask(request)

    async def _ask(self, request: ModbusPDU) -> ModbusPDU:
        async with self._in_step():
            return await self._exchange(request)

    @asynccontextmanager
    async def _in_step(self) -> AsyncIterator[None]:
        async with self._turn:
            if self._failure:
                raise LinkError(self._failure)
            try:
                yield
            except RefusedError:
                raise
            except ProtocolError as error:
                self._failure = f"{self._address}: {error}"
                raise ProtocolError(self._failure) from error
            except BaseException as error:
                self._failure = str(error) or f"{self._address}: a request was abandoned halfway"
                raise

    async def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        if self._unread:
            raise ProtocolError(f"{len(self._unread)} bytes came that nothing had asked for")
        began = perf_counter()
        await self._stream.write(encode(request, self._unit))
        reply = await self._receive(take_reply, self._timeout_s)
        self.round_trips.add(perf_counter() - began)
        asked = f"function {request.function_code} at address {request.address:d}"
        if reply.function_code == request.function_code | _EXCEPTION_BIT:
            raise self._refusal(asked, reply.exception_code)
        if not _answers(reply, request):
            raise ProtocolError(f"{asked} got the reply to another request")
        return reply

    def _refusal(self, asked: str, code: int) -> RefusedError:
        if code == ExcCodes.DEVICE_BUSY:
            advice = "Let the motor stop, and return to the controller's main screen"
            return BusyError(f"{self._address}: the controller is busy. {advice}")
        cause = _REFUSALS.get(code, f"exception {code}")
        return RefusedError(f"{self._address}: the controller refused {asked}: {cause}")

    async def _fine_curve(self) -> RawCurve | None:
        if self._unread or await self._read_more(_BURST_START_S):
            return await self._receive(take_fine_curve, _BURST_TIMEOUTS * self._timeout_s)
        return None

    async def _receive(self, take: Callable[[bytearray], T | None], within_s: float) -> T:
        deadline = perf_counter() + within_s
        while (taken := take(self._unread)) is None:
            if not await self._read_more(deadline - perf_counter()):
                raise LinkError(
                    f"{self._address}: unit {self._unit} does not answer. Check the network, "
                    "and that Modbus TCP is the protocol in the controller's general settings"
                )
        return taken

    async def _read_more(self, within_s: float) -> bool:
        # After a stall of our own the timeout and the bytes are due together, so look once more.
        for wait_s in (within_s, _LAST_LOOK_S if within_s > 0 else 0):
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    self._unread += await self._stream.read()
                    return True
        return False


def _answers(reply: ModbusPDU, request: ModbusPDU) -> bool:
    if reply.function_code != request.function_code:
        return False
    if isinstance(request, bit_message.ReadCoilsRequest):
        return len(reply.bits) >= request.count
    if isinstance(request, _REGISTER_READS):
        return len(reply.registers) == request.count
    return reply.address == request.address
