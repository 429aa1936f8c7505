"""The driver on real sockets and ptys, with a hand-written controller."""

import asyncio
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from random import Random

import pytest

from drivers import Endpoint, Identity, LinkError, RefusedError, Targets
from drivers.kilews import KilewsDriver
from tests.drivers.kilews.fake import ACKNOWLEDGEMENT, FakeTcg, live, result, status
from tests.drivers.support import Log, captures, until


async def chatter(fake, frame):
    """Opening a serial port discards what was said before."""
    while True:
        fake.wire.send(frame)
        await asyncio.sleep(0.02)


async def test_a_status_is_answered_with_the_local_time_and_its_instruction_number():
    fake = FakeTcg(status(42))
    async with fake.driver() as driver, driver.connect(None) as tool:
        await until(lambda: fake.heard.endswith(b"\r"))
        assert tool.identity == Identity("Kilews KL-TCG, firmware 1.017", "C1", simulated=False)
    stamp, checksum, key, instruction = ACKNOWLEDGEMENT.fullmatch(fake.heard).groups()
    numbers = list(map(int, stamp.split(b",")))
    assert (int(checksum), int(key), instruction) == (sum(numbers), sum(numbers) + 5438, b"042")
    assert abs(datetime(*numbers).astimezone() - datetime.now(UTC)) < timedelta(minutes=5)


@pytest.mark.parametrize("port", [0, None], ids=["serial server", "serial port"])
async def test_a_captured_result_is_acknowledged_only_after_it_is_stored(shared, port):
    frame = captures(shared, "kilews_frames")[0]["frame"].encode() + b"\n\r"
    fake = FakeTcg(frame)
    async with fake.driver(port) as driver, AsyncExitStack() as stack:
        if port is None:
            stack.callback(asyncio.create_task(chatter(fake, frame)).cancel)
        tool = await stack.enter_async_context(driver.connect(None))
        while (report := await tool.receive()).key is None:  # the port was opened in mid-frame
            await tool.acknowledge(report)
        fake.wire.send(status() + frame)
        await asyncio.sleep(0.1)
        assert (report.torque_nm, fake.heard) == (4.025, b"")
        await tool.acknowledge(report)
        await until(lambda: ACKNOWLEDGEMENT.match(fake.heard))


async def test_a_look_sends_nothing():
    fake = FakeTcg(status() + live(10) + result(1))
    async with fake.driver() as driver, driver.connect(None, look_only=True) as tool:
        assert (await Log().next_report(tool)).trace
        await asyncio.sleep(0.1)
    assert fake.heard == b""


async def test_commands_are_refused_and_logging_goes_on():
    fake = FakeTcg(result(1))
    async with fake.driver() as driver, driver.connect(None) as tool:
        for command in (
            tool.select_program(1),
            tool.download_program(1, Targets()),
            tool.set_part_id("A"),
            tool.set_enabled(True),
        ):
            with pytest.raises(RefusedError, match="I/O terminals"):
                await command
        assert (await tool.receive()).source_id == 1


async def test_silence_is_a_dead_link():
    async with FakeTcg().driver(silence_s=0.05) as driver:
        with pytest.raises(LinkError, match="Check the cable"):
            async with driver.connect(None):
                pass


async def test_endless_noise_suggests_the_baud_rate():
    fake = FakeTcg(b"\xfe\x80{\x00")
    async with fake.driver(silence_s=1) as driver:
        connecting = asyncio.create_task(driver.connect(None).__aenter__())
        await until(lambda: fake.wire)
        noise = asyncio.create_task(chatter(fake, fake.greeting))
        with pytest.raises(LinkError, match="baud rate"):
            await connecting
        noise.cancel()


async def test_an_unplugged_adapter_is_reported_after_what_it_had_delivered():
    fake = FakeTcg()
    async with AsyncExitStack() as connection:
        async with fake.driver(port=None) as driver:
            talking = asyncio.create_task(chatter(fake, result(1)))
            tool = await connection.enter_async_context(driver.connect(None, look_only=True))
            talking.cancel()
        assert (await Log().next_report(tool)).source_id == 1
        with pytest.raises(LinkError):
            await tool.receive()


class Flaky(FakeTcg):
    """Goes on to the next result when acknowledged, and sometimes while nobody listens."""

    def __init__(self, random, total):
        super().__init__()
        self.random, self.total, self.counter, self.connections = random, total, 1, 0

    def attach(self, wire):
        self.wire, self.connections = wire, self.connections + 1
        if 1 < self.counter < self.total and self.random.random() < 0.2:
            self.counter += 1
        self.speak()
        return lambda data: wire is self.wire and self.hear(data)

    def hear(self, data):
        self.counter = min(self.counter + 1, self.total)
        self.speak()

    def speak(self):
        frame = result(self.counter)
        if self.random.random() < 0.25:
            self.wire.send(frame[: self.random.randrange(len(frame))])
            self.wire.close()
        self.wire.send(frame)


async def test_with_random_cuts_and_crashes_each_result_is_logged_once_or_stated_lost():
    random, log = Random(3), Log()
    fake = Flaky(random, total=300)
    async with fake.driver() as driver:
        await log.record(driver, lambda: 300 in log.ids, lambda: random.random() < 0.03)
    assert sorted(log.ids + log.lost_ids) == list(range(1, 301))
    assert fake.connections > 60
    assert len(log.ids) > 240


def test_a_silence_of_zero_is_refused_at_once():
    with pytest.raises(ValueError, match="above zero"):
        KilewsDriver(Endpoint("/dev/ttyUSB0"), silence_s=0)
