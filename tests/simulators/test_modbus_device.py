"""The Modbus simulator, as other masters see it."""

import re
import shutil
import subprocess
from statistics import pstdev

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import StopCause
from drivers.modbus.frames import TcpFrame, TcpFrames, rtu_frame
from simulators.modbus import ModbusDevice
from tests.drivers.live_bench import BAUD, WatchedTool, load_map, springs, wait_for
from tests.support import require

SPINDLE, PLC = load_map("buffered-spindle"), load_map("polled-plc")


class Peer:
    """A master wired to the device in memory."""

    def __init__(self, register_map, bolts=None, *, is_serial=False):
        self.is_serial, self.replies, self.is_open = is_serial, [], True
        self.send, self.tool = self.replies.append, WatchedTool(bolts)
        self.device = ModbusDevice(self.tool, register_map)
        self.say = self.device.attach(self)

    def close(self):
        self.is_open = False

    def ask(self, message):
        self.say(TcpFrame(1, 1, message).encode())
        return TcpFrames().feed(self.replies.pop())[0].message

    def run(self, ticks):
        for _ in range(ticks):
            self.device.tick()


@pytest.fixture(params=["tcp", "pty"])
def mbpoll(request, bench):
    """Serves a device, and gives a function that runs mbpoll on it and returns what it read."""
    require(shutil.which("mbpoll"), "mbpoll is not installed")

    def attach(device):
        endpoint = bench.serve(device, request.param)
        host, port = endpoint.tcp or (endpoint.address, None)
        link = f"-m tcp -p {port}" if port else f"-m rtu -b {BAUD} -P none"

        def run(options, *values):
            command = ["mbpoll", *f"{link} -0 -1 -o 10 {options} {host}".split(), *map(str, values)]
            done = subprocess.run(command, capture_output=True, text=True, timeout=60)
            assert done.returncode == 0, done.stderr
            return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.M)]

        return run

    return attach


def test_mbpoll_tightens_a_bolt_and_reads_the_ring(mbpoll):
    tool = WatchedTool()
    run = mbpoll(ModbusDevice(tool, SPINDLE))
    run("-t 4 -r 10", 600)
    run("-t 4:int -B -r 11", 2500)
    run("-t 4 -r 0", 1)
    wait_for(lambda: tool.truths)
    assert run("-t 3 -r 1") == [2]
    assert run("-t 3:int -B -r 2") == [len(tool.samples)]
    ring = run("-t 3:int -B -r 1400 -c 40")
    assert ring == [value for sample in tool.samples[100:120] for value in sample[1:]]
    assert tool.truths[0].peak_torque_nm == pytest.approx(25, abs=1)


def test_mbpoll_drives_floats_and_coils(mbpoll):
    tool = WatchedTool(springs(0.5))
    run = mbpoll(ModbusDevice(tool, PLC))
    run("-t 4:float -r 200", 60, 50, 20)
    run("-t 0 -r 0", 1)
    wait_for(lambda: tool.truths)
    assert tool.truths[0].stop_cause is StopCause.ANGLE_LIMIT
    assert run("-t 4:float -r 103") == [tool.samples[-1].angle / 8]
    assert run("-t 0 -r 0 -c 2") == [1, 0]
    with pytest.raises(AssertionError, match="Illegal data address"):
        run("-t 4 -r 99")


@pytest.mark.parametrize(
    ("setpoint", "cause", "last_deg"),
    [
        ("000b 0002 04 0000 03e8", StopCause.TORQUE_LIMIT, 10),
        ("000d 0002 04 0000 001e", StopCause.ANGLE_LIMIT, 30),
        ("000f 0001 02 0032", StopCause.WATCHDOG, 18),
        ("000f 0001 02 0000", StopCause.TORQUE_LIMIT, 200),  # no limit, until the motor stalls
    ],
)
def test_the_device_keeps_its_own_limits(setpoint, cause, last_deg):
    peer = Peer(SPINDLE, springs(1))
    for write in ("000a 0001 02 0258", setpoint, "0000 0001 02 0001"):
        assert peer.ask(bytes.fromhex("10" + write))[0] == 0x10
    peer.run(1000)
    (truth,) = peer.tool.truths
    assert (truth.stop_cause, truth.turned_deg) == (cause, pytest.approx(last_deg, abs=1))


def test_a_start_without_a_torque_limit_is_not_drowned_in_noise():
    peer = Peer(SPINDLE)
    peer.ask(bytes.fromhex("06 0000 0001"))
    peer.run(100)
    assert pstdev(sample.torque / 100 for sample in peer.tool.samples) < 0.5


@pytest.mark.parametrize(
    ("request_hex", "reply_hex"),
    [
        ("03 000a 0000", "83 03"),
        ("04 03e8 007e", "84 03"),
        ("03 0063 0001", "83 02"),
        ("03 00", "83 03"),
        ("10 000a 0002 02 0001", "90 03"),
        ("41 0000", "c1 01"),
    ],
)
def test_a_bad_request_gets_the_standard_exception(request_hex, reply_hex):
    assert Peer(SPINDLE).ask(bytes.fromhex(request_hex)) == bytes.fromhex(reply_hex)


def test_a_speed_that_is_no_number_is_refused():
    assert Peer(PLC).ask(bytes.fromhex("10 00c8 0002 04 0000 7fc0")) == b"\x90\x03"


requests = st.builds(
    lambda function, address, rest: bytes([function]) + address.to_bytes(2, "big") + rest,
    st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 43]) | st.integers(0, 255),
    st.sampled_from([0, 1, 100, 200, 202, 206, 0x0E01]),
    st.binary(max_size=12) | st.binary(min_size=4, max_size=4).map(b"\0\2\4".__add__),
)


@given(st.lists(requests, max_size=10))
def test_any_request_gets_its_reply_or_an_exception(messages):
    peer = Peer(PLC)
    for message in [*messages, bytes.fromhex("05 0000 ff00")]:
        assert peer.ask(message)[0] in (message[0], message[0] | 0x80)
        peer.run(3)


@given(st.binary(max_size=400))
def test_after_noise_a_serial_unit_answers_its_own_requests_only(noise):
    peer = Peer(PLC, is_serial=True)
    peer.say(noise)
    peer.replies.clear()
    for unit in (2, 1):
        peer.say(rtu_frame(unit, bytes.fromhex("03 0064 0001")))
    assert peer.replies == [rtu_frame(1, bytes.fromhex("03 02 0000"))]


def test_a_peer_of_another_protocol_is_hung_up_on():
    peer = Peer(PLC)
    peer.say(b"GET / HTTP/1.1\r\n")
    assert (peer.is_open, peer.replies) == (False, [])


def test_a_ring_needs_a_spindle_of_its_rate():
    with pytest.raises(ValueError, match="1000 samples/s"):
        ModbusDevice(WatchedTool(sample_rate_hz=500), SPINDLE)
