"""Modbus TCP frames. pymodbus encodes and decodes them, but never sees what follows a reply.

Its framer would take a 1 ms curve for noise and drop it, so frames are measured off here.
"""

from pymodbus import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers import ProtocolError

_HEADER_BYTES = 6
_LENGTHS = range(3, 255)  # the unit, the function and its data
_FRAMER = FramerSocket(DecodePDU(is_server=False))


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
