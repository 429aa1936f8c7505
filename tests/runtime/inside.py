"""A service on the test's own event loop, with a scripted controller and a log that can fail."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace

from drivers import Ability, ControllerResult, Identity, LinkError, RefusedError
from station.log import LogWriteError, LogWriter
from station.runtime._service import Service
from station.settings import load_setup
from tests.rig import PATIENCE_S

CONTROLLER = {"driver": "open-protocol", "address": "127.0.0.1:1", "numbers": {"torque": 1}}
TWO_BOLTS = {"pump": {"bolts": [{"tool": "a", "program": "torque"}] * 2}}


async def until(look):
    async with asyncio.timeout(PATIENCE_S):
        while not (found := look()):  # noqa: ASYNC110
            await asyncio.sleep(0.002)
    return found


def report(number, **changes):
    usual = {"key": str(number), "source_id": number, "ok": True, "raw": b""}
    return ControllerResult(**usual | {"torque_nm": 45.0, "angle_deg": None} | changes)


class Controller:
    """Both the driver and the tool. It never opens its address."""

    abilities = Ability.REPORT | Ability.SELECT | Ability.PART_ID | Ability.LOCK
    identity, notes = Identity(simulated=True), ()

    def __init__(self):
        self.news = asyncio.Queue()
        self.enablings, self.acknowledged = [], []
        self.refuses_enabling = False

    @property
    def is_enabled(self):
        return self.enablings[-1:] == [True]

    def hang_up(self):
        self.news.put_nowait(LinkError("it hung up"))

    @asynccontextmanager
    async def connect(self, _bookmark, *, look_only=False):
        yield self

    async def receive(self):
        if isinstance(news := await self.news.get(), Exception):
            raise news
        return news

    async def acknowledge(self, news):
        self.acknowledged.append(news.key)

    async def select_program(self, _number):
        """It has them all."""

    async def set_part_id(self, _part_id):
        """It takes any."""

    async def set_enabled(self, enabled):
        if enabled and self.refuses_enabling:
            raise RefusedError("the tool is in its holder")
        self.enablings.append(enabled)


class FailingLog(LogWriter):
    is_full = False
    failed_writes = 0

    def _transaction(self):
        if self.is_full:
            self.failed_writes += 1
            raise LogWriteError("the disk is full")
        return super()._transaction()


class Inside:
    def __init__(self, rig, **content):
        rig.configure(**{"tools": {"a": CONTROLLER}} | content)
        setup, self.controller = load_setup(rig.config), Controller()
        if setup.tools["a"].settings.driver == CONTROLLER["driver"]:
            setup = replace(setup, tools={"a": replace(setup.tools["a"], driver=self.controller)})
        self.log = FailingLog(rig.db, setup.settings.name)
        self.setup, self.service, self.records = setup, Service(setup, self.log), []
        self.service.journal.listen(self.records.append)
        self.side_tasks = []

    async def __aenter__(self):
        self.running = asyncio.create_task(self.service.run(self.side_tasks))
        await until(lambda: self.events("station_started"))
        return self

    async def __aexit__(self, *_):
        self.service.close()
        with self.log:
            await until(self.running.done)
        self.running.result()

    def kind(self, kind):
        return [record for record in self.records if record["kind"] == kind]

    def events(self, name):
        return [record for record in self.records if record.get("event") == name]

    async def begin(self, part_id):
        await self.service.sequencer.scan(part_id)
        await until(lambda: self.controller.is_enabled)
