"""Several units on one RS-485 port, each driven from its own thread."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from drivers import LinkError, Phase, RefusedError, StopCause
from drivers.modbus import ModbusDriver, _link
from simulators.modbus import ModbusDevice
from tests.drivers.live_bench import (
    MOTION,
    PATIENCE_S,
    Cable,
    Fault,
    WatchedTool,
    load_map,
    springs,
    start,
    wait_for,
)

SPINDLE = load_map("buffered-spindle")
STATUS_OF_UNIT_2 = b"\2\4\2"


@pytest.fixture
def threads():
    with ThreadPoolExecutor() as pool:
        yield pool


def wire_up(bench, rates, *, echo=False, **options):
    """A unit for each spring rate, numbered from 1."""
    tools = [WatchedTool(springs(rate)) for rate in rates]
    devices = [ModbusDevice(tool, SPINDLE, unit) for unit, tool in enumerate(tools, start=1)]
    cable = Cable(*devices, echo=echo)
    endpoint = bench.serve(cable, **options)
    return cable, tools, [ModbusDriver(endpoint, SPINDLE, n + 1, PATIENCE_S) for n in range(3)]


@pytest.mark.parametrize("echo", [False, True])
def test_three_units_connect_and_tighten_at_once(bench, threads, echo):
    _, virtuals, drivers = wire_up(bench, [0.4, 0.5, 0.6], echo=echo)
    tools = list(threads.map(bench.connect, drivers))
    runs = list(threads.map(lambda tool: start(tool).to_rest(), tools))
    for run, virtual in zip(runs, virtuals, strict=True):
        assert (run.stop_cause, run.missing) == (StopCause.TORQUE_LIMIT, 0)
        assert [s[1:] for s in run.samples] == [s[1:] for s in virtual.samples]


@pytest.mark.parametrize("echo", [False, True])
def test_a_whole_tightening_passes_while_another_unit_keeps_silent(bench, threads, echo):
    cable, _, drivers = wire_up(bench, [0.5, 0.5], echo=echo)
    first, second = map(bench.connect, drivers[:2])
    cable.to_station = held = Fault(STATUS_OF_UNIT_2)
    waiting = threads.submit(second.poll)
    wait_for(lambda: held.caught)
    run = start(first).to_rest()
    assert (run.stop_cause, run.missing) == (StopCause.TORQUE_LIMIT, 0)
    assert not waiting.done()
    bench.later(0, cable.wire.send, held.caught[0])
    assert waiting.result().phase is Phase.IDLE


def test_an_absent_unit_is_not_called_while_another_tightens(bench, monkeypatch):
    monkeypatch.setattr(_link, "_LULL_WAIT_S", 0.05)
    cable, _, drivers = wire_up(bench, [0])
    tool, absent = bench.connect(drivers[0]), replace(drivers[1], timeout_s=0.05)
    run = start(tool).until_turning()
    sent = cable.sent
    with pytest.raises(LinkError, match="waiting for the other units"):
        absent.connect()
    assert cable.sent == sent
    tool.stop()
    run.to_rest()
    with pytest.raises(LinkError, match="unit 2 does not answer"):
        absent.connect()
    assert tool.poll().phase is Phase.DONE


def test_a_unit_lost_while_turning_gets_its_stop_while_another_tightens(bench):
    cable, virtuals, drivers = wire_up(bench, [0, 0])
    first, second = bench.connect(drivers[0]), bench.connect(replace(drivers[1], timeout_s=0.4))
    for tool in (first, second):
        start(tool, replace(MOTION, speed_rpm=10))
    cable.to_tool = lambda data: b""
    second.close()
    cable.to_tool = bytes
    bench.connect(drivers[1])
    assert [virtual.phase for virtual in virtuals] == [Phase.RUNNING, Phase.DONE]


def test_an_unplugged_adapter_fails_every_unit_and_each_reconnects_by_itself(bench, tmp_path):
    cable, _, drivers = wire_up(bench, [1, 1], link=tmp_path / "adapter")
    first, second = map(bench.connect, drivers[:2])
    bench.unplug(drivers[0].endpoint.address)
    bench.serve(cable, link=tmp_path / "adapter")
    with pytest.raises(LinkError):
        first.poll()
    again = bench.connect(drivers[0])
    with pytest.raises(LinkError):
        second.poll()
    first.close()
    second.close()
    for tool in (again, bench.connect(drivers[1])):
        assert start(tool).to_rest().stop_cause is StopCause.TORQUE_LIMIT


def test_two_names_of_one_port_share_it_and_the_last_unit_frees_it(bench, tmp_path):
    _, _, drivers = wire_up(bench, [1, 1], link=tmp_path / "adapter")
    endpoint = replace(drivers[0].endpoint, address=str((tmp_path / "adapter").resolve()))
    first, second = bench.connect(drivers[0]), bench.connect(replace(drivers[1], endpoint=endpoint))
    first.close()
    assert second.poll().phase is Phase.IDLE
    second.close()
    endpoint.open(0.01).close()


def test_units_that_cannot_share_a_line_are_refused(bench):
    _, _, drivers = wire_up(bench, [1, 1])
    tool = bench.connect(drivers[0])
    with pytest.raises(RefusedError, match="two tools have the unit number 1"):
        drivers[0].connect()
    with pytest.raises(RefusedError, match="same baud rate"):
        replace(drivers[1], endpoint=replace(drivers[1].endpoint, baud=460800)).connect()
    assert tool.poll().phase is Phase.IDLE
