"""What the tests of programmed tools share: a stand-in for the station, and ways to a device."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress

from drivers import ControllerEvent, ControllerResult, Endpoint, LateTrace, ToolError
from simulators.server import keep_time, serve

PATIENCE_S = 60  # only ever used up by a failing test


def captures(shared, name):
    lines = (shared / "devices" / "frames" / f"{name}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]


async def until(condition):
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110 - the fakes have no events to wait for
            await asyncio.sleep(0.002)


@asynccontextmanager
async def running(device, port=0):
    ticking = asyncio.create_task(keep_time(device))
    try:
        async with serve(device, port=port) as address:
            yield Endpoint(address)
    finally:
        ticking.cancel()
        with suppress(asyncio.CancelledError):
            await ticking


class Tap:
    """A wire that keeps what a device sends."""

    is_serial, is_open = False, True

    def __init__(self, device):
        self.heard = b""
        self.say = device.attach(self)

    def send(self, data):
        self.heard += data

    def close(self):
        self.is_open = False

    def drain(self):
        heard, self.heard = self.heard, b""
        return heard


class Log:
    """Stores as the station does: each key once, and the bookmark as JSON with its news."""

    def __init__(self):
        self.bookmark = None
        self.by_key = {}
        self.notices = []
        self.traces = {}
        self.repeats = 0
        self.failures = []

    @property
    def reports(self):
        return [news for news in self.by_key.values() if isinstance(news, ControllerResult)]

    @property
    def ids(self):
        return [report.source_id for report in self.reports]

    @property
    def gaps(self):
        return self.events("gap")

    @property
    def lost(self):
        """The first and the last ID of each gap."""
        details = (gap.details for gap in self.gaps)
        return [(d.get("first_source_id"), d.get("last_source_id")) for d in details]

    @property
    def lost_ids(self):
        spans = [gap.details for gap in self.gaps if "count" in gap.details]
        return [n for s in spans for n in range(s["first_source_id"], s["last_source_id"] + 1)]

    def events(self, event):
        return [notice for notice in self.notices if notice.event == event]

    def store(self, news):
        if isinstance(news, LateTrace):
            assert news.key in self.by_key
            self.traces[news.key] = news.trace
            return
        json.dumps(news.details, allow_nan=False)
        if news.bookmark is not None:
            self.bookmark = json.loads(json.dumps(news.bookmark))
        if news.key in self.by_key:
            self.repeats += 1
            return
        if news.key is not None:
            self.by_key[news.key] = news
        if isinstance(news, ControllerEvent):
            self.notices.append(news)
        elif news.trace:
            self.traces[news.key] = news.trace

    async def take(self, tool):
        async with asyncio.timeout(PATIENCE_S):
            news = await tool.receive()
        self.store(news)
        await tool.acknowledge(news)
        return news

    async def take_until(self, tool, condition):
        while not condition():
            await self.take(tool)

    async def take_reports(self, tool, count):
        await self.take_until(tool, lambda: len(self.reports) >= count)

    async def next_report(self, tool):
        while not isinstance(news := await self.take(tool), ControllerResult):
            pass
        return news

    async def record(self, driver, done, crashes=lambda: False):
        """Connects again and again. A crash comes between receiving and storing, or after it."""
        async with asyncio.timeout(PATIENCE_S):
            while not done():
                try:
                    async with driver.connect(self.bookmark) as tool:
                        await self._follow(tool, done, crashes)
                except ToolError as error:
                    self.failures.append(error)

    async def _follow(self, tool, done, crashes):
        while not done():
            news = await tool.receive()
            if crashes():
                return
            self.store(news)
            if crashes():
                return
            await tool.acknowledge(news)
