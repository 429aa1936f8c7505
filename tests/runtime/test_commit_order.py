"""Nothing is armed, enabled or acknowledged while its record is still on its way to the disk."""

import asyncio
import threading
from contextlib import asynccontextmanager

import pytest

from drivers import ControllerEvent, Identity, Rating, Scales
from station.core.messages import Arm, Connected, Unused, Withdraw
from station.runtime import _service
from tests.rig import PATIENCE_S
from tests.runtime.inside import CONTROLLER, TWO_BOLTS, Inside, report, until

SPINDLE = {"driver": "line", "address": "127.0.0.1:1", "program": "torque"}
_TURNS_TO_REST = 100  # of the event loop, for whatever does not wait for the commit to get done


@asynccontextmanager
async def held_back(log, method):
    """The log's thread waits before this write. The block gets a way to wait for that moment."""
    write, reached, released = getattr(log, method), threading.Event(), threading.Event()

    def wait_and_write(*arguments, **options):
        reached.set()
        released.wait(PATIENCE_S)
        return write(*arguments, **options)

    async def stalled():
        await until(reached.is_set)
        for _ in range(_TURNS_TO_REST):
            await asyncio.sleep(0)

    setattr(log, method, wait_and_write)
    try:
        yield stalled
    finally:
        released.set()


class Control:
    """In place of the control process. It never opens the tool's address."""

    def __init__(self):
        self.armings = []

    def add(self, _tool, _driver, listener):
        self._listener = listener

    def connect(self):
        rating = Rating(Scales(0.001, 0.01, 0.01), sample_rate_hz=1000)
        self._listener.on_feedback(Connected(Identity(simulated=True), rating, delay_s=0.001))

    def instruct(self, _tool, instruction):
        if isinstance(instruction, Arm):
            self.armings.append(instruction)
        elif isinstance(instruction, Withdraw):
            self._listener.on_feedback(Unused("it was withdrawn"))

    async def run(self):
        """There is no process to keep alive."""

    def close(self):
        """Nor one to end."""


async def test_a_live_tool_is_armed_only_after_its_attempt_is_committed(rig, monkeypatch):
    control = Control()
    monkeypatch.setattr(_service, "ControlProcess", lambda: control)
    async with Inside(rig, tools={"a": SPINDLE}) as inside:
        async with held_back(inside.log, "add_attempt") as stalled:
            control.connect()
            await stalled()
            assert control.armings == []

        await until(lambda: control.armings)
        assert len(rig.log().open_attempts()) == 1


async def test_a_controller_is_enabled_only_after_its_attempt_is_committed(rig):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        async with held_back(inside.log, "add_attempt") as stalled:
            await inside.service.sequencer.scan("P")
            await stalled()
            assert True not in inside.controller.enablings

        await until(lambda: inside.controller.is_enabled)
        assert len(rig.log().open_attempts()) == 1


@pytest.mark.parametrize(
    ("news", "method"),
    [
        (report(1), "add_result"),
        (ControllerEvent(event="alarm", message="Too hot.", key="1"), "add_event"),
    ],
    ids=["result", "notice"],
)
async def test_a_controller_is_acknowledged_only_after_the_commit(rig, news, method):
    async with Inside(rig, tools={"a": CONTROLLER | {"program": "torque"}}) as inside:
        await until(lambda: inside.controller.is_enabled)
        await inside.service.journal.flushed()
        async with held_back(inside.log, method) as stalled:
            inside.controller.news.put_nowait(news)
            await stalled()
            assert inside.controller.acknowledged == []

        assert await until(lambda: inside.controller.acknowledged) == ["1"]
        assert rig.log().received("a", "1")
