"""Answers Modbus requests from a bank of registers, in RTU on a serial line and TCP otherwise."""

from collections.abc import Callable, Sequence
from typing import Protocol

from pymodbus import ModbusException
from pymodbus.constants import ExcCodes
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, mei_message
from pymodbus.pdu import register_message as registers

from drivers import ProtocolError
from drivers.modbus import frames
from drivers.modbus.fields import BIT_TABLES, Table
from drivers.modbus.frames import MAX_WORDS_PER_READ, SIMULATOR_VENDOR, Function
from simulators.server import Wire

_DECODER = DecodePDU(is_server=True)
_MAX_BITS = 2000
_TABLES: dict[int, Table] = {
    Function.READ_COILS: "coil",
    Function.READ_DISCRETE: "discrete",
    Function.READ_HOLDING: "holding",
    Function.READ_INPUT: "input",
    Function.WRITE_COIL: "coil",
    Function.WRITE_REGISTER: "holding",
    Function.WRITE_COILS: "coil",
    Function.WRITE_REGISTERS: "holding",
}


class RefusalError(Exception):
    """Answers the request with a Modbus exception."""

    def __init__(self, code: ExcCodes = ExcCodes.ILLEGAL_ADDRESS) -> None:
        self.code = code


class Bank(Protocol):
    def read(self, table: Table, address: int, count: int) -> list[int]: ...

    def write(self, table: Table, address: int, words: Sequence[int]) -> None: ...


def answering(bank: Bank, wire: Wire, unit: int) -> Callable[[bytes], None]:
    """What receives a peer's bytes. On a serial line other units' requests go unanswered."""
    return _answering_rtu(bank, wire, unit) if wire.is_serial else _answering_tcp(bank, wire)


def _answering_rtu(bank: Bank, wire: Wire, unit: int) -> Callable[[bytes], None]:
    requests = frames.RtuRequests()

    def receive(data: bytes) -> None:
        for addressee, message in requests.feed(data):
            if addressee == unit:
                wire.send(frames.rtu_frame(unit, _answer(bank, message)))

    return receive


def _answering_tcp(bank: Bank, wire: Wire) -> Callable[[bytes], None]:
    requests = frames.TcpFrames()

    def receive(data: bytes) -> None:
        try:
            received = requests.feed(data)
        except ProtocolError:
            wire.close()
            return
        for request in received:
            wire.send(request._replace(message=_answer(bank, request.message)).encode())

    return receive


def _answer(bank: Bank, message: bytes) -> bytes:
    try:
        reply = _reply(bank, _decode(message))
    except RefusalError as refusal:
        return bytes([message[0] | frames.EXCEPTION_BIT, refusal.code])
    return bytes([reply.function_code]) + _DECODER.encode(reply)


def _decode(message: bytes) -> ModbusPDU:
    if message[0] not in (*_TABLES, Function.IDENTIFY):
        raise RefusalError(ExcCodes.ILLEGAL_FUNCTION)
    try:
        return _DECODER.decode(message)
    except (ModbusException, TypeError) as error:  # the latter for an unknown sub-function
        raise RefusalError(ExcCodes.ILLEGAL_VALUE) from error


def _reply(bank: Bank, request: ModbusPDU) -> ModbusPDU:
    function = request.function_code
    if function == Function.IDENTIFY:
        return mei_message.ReadDeviceInformationResponse(1, {0: SIMULATOR_VENDOR})
    if function <= Function.READ_INPUT:
        return _read(bank, _TABLES[function], request)
    return _write(bank, _TABLES[function], request)


def _read(bank: Bank, table: Table, request: ModbusPDU) -> ModbusPDU:
    if not 1 <= request.count <= (_MAX_BITS if table in BIT_TABLES else MAX_WORDS_PER_READ):
        raise RefusalError(ExcCodes.ILLEGAL_VALUE)
    words = bank.read(table, request.address, request.count)
    match table:
        case "coil":
            return bit_message.ReadCoilsResponse(bits=list(map(bool, words)))
        case "discrete":
            return bit_message.ReadDiscreteInputsResponse(bits=list(map(bool, words)))
        case "holding":
            return registers.ReadHoldingRegistersResponse(registers=words)
    return registers.ReadInputRegistersResponse(registers=words)


def _write(bank: Bank, table: Table, request: ModbusPDU) -> ModbusPDU:
    address = request.address
    words = [int(word) for word in (request.bits if table == "coil" else request.registers)]
    states_count = request.function_code in (Function.WRITE_COILS, Function.WRITE_REGISTERS)
    if states_count and not 1 <= len(words) == request.count <= _MAX_BITS:
        raise RefusalError(ExcCodes.ILLEGAL_VALUE)
    bank.write(table, address, words)
    match request.function_code:
        case Function.WRITE_COIL:
            return bit_message.WriteSingleCoilResponse(address=address, bits=request.bits)
        case Function.WRITE_REGISTER:
            return registers.WriteSingleRegisterResponse(address=address, registers=words)
        case Function.WRITE_COILS:
            return bit_message.WriteMultipleCoilsResponse(address=address, count=len(words))
    return registers.WriteMultipleRegistersResponse(address=address, count=len(words))
