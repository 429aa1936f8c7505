from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import ProtocolError
from drivers.modbus.frames import RtuReply, RtuRequests, TcpFrame, TcpFrames, rtu_frame

EXCHANGES = [
    (bytes.fromhex(request), bytes.fromhex(reply))
    for request, reply in [
        ("03 0064 0002", "03 04 0102 0304"),
        ("03 0200 0001", "03 02 0007"),  # the request begins as its reply does
        ("04 0000 0001", "84 02"),
        ("01 0000 0009", "01 02 ff01"),
        ("05 0001 ff00", "05 0001 ff00"),
        ("10 000a 0001 02 1234", "10 000a 0001"),
        ("2b 0e 01 00", "2b 0e 01 01 00 00 01 00 02 4142"),
    ]
]
exchanges = st.sampled_from(EXCHANGES)
# Bytes that begin frames are far more trying than uniform ones.
noise = st.binary(max_size=300) | st.lists(st.sampled_from(b"\0\1\2\3\4\x10\x2b\x83\xff")).map(
    bytes
)


def pieces(data, size):
    return [data[i : i + size] for i in range(0, len(data), size)]


def test_the_checksum_is_that_of_the_specification():
    assert rtu_frame(2, b"\x07") == bytes.fromhex("02 07 41 12")


@given(exchanges, st.booleans(), noise, noise, st.integers(1, 20))
def test_a_reply_is_found_among_echo_noise_and_other_units(exchange, echo, before, after, size):
    request, answer = (rtu_frame(1, message) for message in exchange)
    reply = RtuReply(request, echoes=echo)
    for piece in pieces(request * echo + before + rtu_frame(2, exchange[1]), size):
        reply.feed(piece)
        assert reply.message is None
    reply.feed(answer + after)
    assert reply.message == exchange[1]
    assert not reply.is_damaged


@pytest.mark.parametrize("message", [request for request, _ in EXCHANGES])
def test_an_echo_is_neither_reply_nor_damage(message):
    request = rtu_frame(1, message)
    reply = RtuReply(request, echoes=message[0] == 5)
    for piece in pieces(request, 1):
        reply.feed(piece)
        assert (reply.message, reply.is_damaged) == (None, False)
    assert reply.echoes


def test_a_reply_is_found_and_kept_however_much_other_units_say():
    reply, chatter = RtuReply(rtu_frame(1, EXCHANGES[0][0]), echoes=False), bytes(100_000)
    for data in (chatter, rtu_frame(1, EXCHANGES[0][1]), chatter):
        reply.feed(data)
    assert reply.message == EXCHANGES[0][1]


@given(exchanges, st.data())
def test_a_changed_byte_is_never_a_reply(exchange, data):
    answer = bytearray(rtu_frame(1, exchange[1]))
    answer[data.draw(st.integers(0, len(answer) - 1))] ^= data.draw(st.integers(1, 255))
    reply = RtuReply(rtu_frame(1, exchange[0]), echoes=False)
    reply.feed(bytes(answer))
    assert reply.message is None


@given(st.lists(st.tuples(noise, exchanges), max_size=3), st.integers(4, 40))
def test_a_unit_hears_every_request_between_noise(traffic, size):
    stream = b"".join(junk + rtu_frame(9, request) for junk, (request, _) in traffic)
    requests = RtuRequests()
    heard = [request for piece in pieces(stream, size) for request in requests.feed(piece)]
    assert [message for unit, message in heard if unit == 9] == [e[0] for _, e in traffic]


tcp_frames = st.builds(
    TcpFrame, st.integers(0, 0xFFFF), st.integers(0, 255), st.binary(min_size=1, max_size=253)
)


@given(st.lists(tcp_frames, max_size=4), st.integers(1, 300))
def test_tcp_frames_survive_any_splitting_and_merging(sent, size):
    frames, stream = TcpFrames(), b"".join(frame.encode() for frame in sent)
    assert [frame for piece in pieces(stream, size) for frame in frames.feed(piece)] == sent


@given(noise)
def test_any_bytes_are_tcp_frames_or_a_protocol_error(data):
    with suppress(ProtocolError):
        assert data.startswith(b"".join(frame.encode() for frame in TcpFrames().feed(data)))
