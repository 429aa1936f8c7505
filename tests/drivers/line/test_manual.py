"""docs/line-protocol.md says what the code does."""

import re
from types import SimpleNamespace

import pytest

from drivers import Endpoint, Phase, RefusedError, StopCause
from drivers.line import LineDriver, codec
from simulators.line import LineDevice
from tests.drivers.live_bench import WatchedTool, springs
from tests.support import ROOT

MANUAL = (ROOT / "docs" / "line-protocol.md").read_text(encoding="utf-8")
EXAMPLE = re.findall(r"^([<>]) (.*\n)", MANUAL, re.MULTILINE)


def test_the_simulator_speaks_the_example():
    device, said = LineDevice(WatchedTool(springs(1), sample_rate_hz=50)), []
    receive = device.attach(SimpleNamespace(send=said.append))
    for direction, line in EXAMPLE:
        if direction == ">":
            assert not said
            assert codec.encode(*codec.Decoder().feed(line.encode())) == line.encode()
            receive(line.encode())
            continue
        if not said:
            device.tick()
        assert said.pop(0) == line.encode()
    assert {re.split("[,*]", line)[0] for _, line in EXAMPLE} == set(codec._LAYOUTS)


def test_the_printed_checksum_routine_gives_every_checksum():
    names = {}
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1], names)
    for line in ["123456789*29B1", *(line for _, line in EXAMPLE)]:
        body, checksum = line.split("*")
        assert names["checksum"](body.encode()) == int(checksum, 16)


def test_every_line_phase_and_cause_is_described():
    for kind, name in codec._NAMES.items():
        assert f"| `{','.join([name, *kind._fields])}` |" in MANUAL
    assert all(f"`{word}`" in MANUAL for word in (*Phase, *StopCause))


def test_the_table_of_baud_rates():
    rows = re.findall(r"^\| (\d+) \| (\d+) \|$", MANUAL, re.MULTILINE)
    assert rows
    for baud, rate in rows:
        driver = LineDriver(Endpoint("COM3", int(baud)))
        driver.check_rate(int(rate))
        with pytest.raises(RefusedError):
            driver.check_rate(int(rate) + 1)
