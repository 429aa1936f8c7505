"""A link cut 100 times in 1,000 tightenings, anywhere, even in the middle of a frame."""

import asyncio
from contextlib import suppress
from random import Random

import pytest

from drivers import LinkError
from simulators.open_protocol import Quirk
from simulators.server import serve
from tests.drivers.open_protocol.bench import Bench, driver_for
from tests.drivers.open_protocol.fake import Fake
from tests.drivers.open_protocol.wire import Tightening
from tests.drivers.support import Log, until

TIGHTENINGS, CUTS = 1000, 100


class Scissors:
    """Stands between a device and its wires, and cuts one after a set number of bytes."""

    def __init__(self, device):
        self.cuts = 0
        self.bytes_until_cut = None
        self._device = device

    def attach(self, wire):
        receive = self._device.attach(CuttableWire(wire, self))
        return lambda data: wire.is_open and self.pass_on(data, receive, wire)

    def pass_on(self, data, deliver, wire):
        if self.bytes_until_cut is None:
            deliver(data)
        elif len(data) < self.bytes_until_cut:
            self.bytes_until_cut -= len(data)
            deliver(data)
        else:
            passed, self.bytes_until_cut = data[: self.bytes_until_cut], None
            self.cuts += 1
            deliver(passed)
            wire.close()


class CuttableWire:
    is_serial = False

    def __init__(self, wire, scissors):
        self._wire, self._scissors, self.close = wire, scissors, wire.close

    @property
    def is_open(self):
        return self._wire.is_open

    def send(self, data):
        if self.is_open:
            self._scissors.pass_on(data, self._wire.send, self._wire)


async def keep_logging(address, log, random):
    """Every connection is that of a new process, and some die before they acknowledge."""
    while True:
        with suppress(LinkError):
            async with driver_for(address, trace_wait_s=0.002).connect(log.bookmark) as tool:
                while True:
                    news = await tool.receive()
                    if (luck := random.random()) > 0.01:
                        log.store(news)
                    if luck < 0.02:
                        break
                    await tool.acknowledge(news)


async def work_a_shift(device, tighten, seed):
    random, scissors, log = Random(seed), Scissors(device), Log()
    cut_before = set(random.sample(range(TIGHTENINGS - 20), CUTS))
    async with serve(scissors, port=0) as address:
        station = asyncio.create_task(keep_logging(address, log, Random(seed)))
        await until(lambda: log.bookmark or station.done())
        for index in range(TIGHTENINGS):
            if scissors.cuts < sum(i <= index for i in cut_before):
                scissors.bytes_until_cut = scissors.bytes_until_cut or random.randrange(1, 1500)
            tighten(index + 1)
            await asyncio.sleep(0)
            if random.random() < 0.5:
                await until(lambda: len(log.by_key) >= index - 3 or station.done())  # noqa: B023
        await until(lambda: len(log.by_key) >= TIGHTENINGS or station.done())
        station.cancel()
        with suppress(asyncio.CancelledError):
            await station
    assert scissors.cuts == CUTS
    assert sorted(log.ids) == list(range(1, TIGHTENINGS + 1))
    assert [notice.event for notice in log.notices] == ["baseline"]
    return log


@pytest.mark.parametrize("numbered", [False, True], ids=["plain", "numbered"])
@pytest.mark.slow
async def test_against_the_scripted_controller(numbered):
    fake = Fake(numbered=numbered)
    log = await work_a_shift(fake, lambda id_: fake.tighten(Tightening(id_, torque=id_)), seed=1)
    assert all(report.torque_nm == report.source_id / 100 for report in log.reports)
    assert not fake.faults


@pytest.mark.parametrize("quirks", [(), (Quirk.LINK_LEVEL,)], ids=["plain", "numbered"])
@pytest.mark.slow
async def test_against_the_simulator(quirks):
    bench = Bench(quirks, sample_rate_hz=100)
    log = await work_a_shift(bench.device, lambda id_: bench.pull_trigger(), seed=2)
    for report in log.reports:
        cycle = bench.cycles[report.source_id - 1]
        assert report.torque_nm == pytest.approx(cycle.torque_nm, abs=0.011)
        if trace := log.traces.get(report.key):
            assert max(trace["torque_nm"].counts) == round(cycle.torque_nm * 100)
