import errno
import logging
import os
import socket
from contextlib import closing

import pytest
from serial import SerialException

from drivers import Endpoint, LinkError
from drivers.io import link_error


@pytest.fixture
def pty():
    near, far = os.openpty()
    with os.fdopen(near, "r+b", buffering=0) as device, os.fdopen(far, "rb"):
        yield device, Endpoint(os.ttyname(far))


@pytest.mark.parametrize(
    ("address", "tcp"),
    [
        ("plc-7.line:502", ("plc-7.line", 502)),
        ("TCP://127.0.0.1:4545", ("127.0.0.1", 4545)),
        ("socket://[::1]:7", ("::1", 7)),
        ("COM3", None),
        ("/dev/serial/by-path/pci-0000:00:14.0-usb-0:2:1", None),
        ("rfc2217://localhost:7000", None),
    ],
)
def test_an_address_is_a_socket_or_a_serial_line(address, tcp):
    assert Endpoint(address).tcp == tcp


@pytest.mark.parametrize("settings", [("localhost:0",), ("localhost:65536",), ("COM3", 0)])
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ValueError, match=r"port|baud"):
        Endpoint(*settings)


def test_a_byte_takes_its_start_parity_and_stop_bits():
    assert Endpoint("COM3", 9600).bytes_per_s == 960
    assert Endpoint("COM3", 9600, "E", 2).bytes_per_s == 800
    assert Endpoint("localhost:502").bytes_per_s is None


def test_every_byte_value_passes_a_serial_line_and_is_traced(pty, caplog):
    caplog.set_level(logging.DEBUG, "drivers.wire")
    (device, endpoint), everything, heard = pty, bytes(range(256)), b""
    with closing(endpoint.open(0.01)) as port:
        assert port.read() == b""
        port.write(b"\n")
        assert device.read(9) == b"\n"
        device.write(everything)
        while len(heard) < len(everything):
            heard += port.read()
    assert heard == everything
    assert caplog.messages[0] == r"> b'\n'"


def test_a_port_has_one_user(pty):
    with closing(pty[1].open(0.01)), pytest.raises(LinkError, match="another program"):
        pty[1].open(0.01)


def test_a_vanished_port_fails_both_ways(pty):
    with closing(pty[1].open(0.01)) as port:
        pty[0].close()
        for call in (port.read, lambda: port.write(b"x")):
            with pytest.raises(LinkError, match=pty[1].address):
                call()


def test_a_device_that_takes_no_bytes_does_not_block_for_ever(pty):
    with closing(pty[1].open(0.01)) as port, pytest.raises(LinkError, match="timeout"):
        port.write(bytes(1_000_000))


def test_a_failure_to_open_names_its_likely_cause(tmp_path):
    with pytest.raises(LinkError, match="plugged in"):
        Endpoint(str(tmp_path / "ttyUSB0")).open(0.01)
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="protocol is enabled"):
            Endpoint(f"127.0.0.1:{unlistening.getsockname()[1]}").open(0.01)


def test_a_file_or_a_folder_is_no_serial_port(tmp_path):
    (tmp_path / "notes.txt").touch()
    for path in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(LinkError, match="no serial port"):
            Endpoint(str(path)).open(0.01)


REFUSED = f"[Errno {errno.ECONNREFUSED}] Connect call failed"


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (SerialException("could not open port 'COM3': FileNotFoundError(2, 'No')"), "plugged in"),
        (OSError(f"Multiple exceptions: {REFUSED}, {REFUSED}"), "protocol is enabled"),
        (ConnectionRefusedError(errno.EINVAL, "refused, by Windows"), "protocol is enabled"),
        (socket.gaierror(socket.EAI_NONAME, "unknown"), "host is not known"),
        (ValueError("something else"), "something else"),
    ],
)
def test_the_cause_is_found_however_the_system_words_it(error, cause):
    assert cause in str(link_error("there", error))


def test_a_socket_times_out_quietly_and_reports_its_end():
    with socket.create_server(("127.0.0.1", 0)) as server:
        endpoint = Endpoint(f"127.0.0.1:{server.getsockname()[1]}")
        with closing(endpoint.open(0.05)) as port:
            with server.accept()[0]:
                assert port.read() == b""
            with pytest.raises(LinkError, match="closed the connection"):
                list(iter(port.read, None))
