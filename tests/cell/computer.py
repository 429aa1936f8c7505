"""The station's computer: the real service and log, and a stand-in for the process boundary.

The control process is its real workers, as actors. Only its pipes are left out.
"""

import asyncio
from contextlib import closing, contextmanager
from functools import partial
from unittest.mock import patch

from drivers import Endpoint
from station.control_process._worker import Worker
from station.log import LogWriter
from station.runtime import Service
from tests.cell import layouts
from tests.cell.cable import Port, Transport
from tests.cell.timeline import Loop

_DISK_S = (0.001, 0.008)
_PIPE_S = 0.0002
_RESTART_S = 0.5


class Computer:
    def __init__(self, content, folder, timeline, random, cables, breach):
        self.log_path = folder / "station.db"
        self.service = None
        self.disk_delay_s = 0.0
        self.cues = []  # what happens at the next record
        self._load = partial(layouts.load, content, folder)
        self._timeline = timeline
        self._random = random
        self._cables = cables  # by port
        self._breach = breach
        self._life = None

    @contextmanager
    def wired(self):
        def open_port(endpoint, read_timeout_s):
            return self.control.open(self._cables[endpoint.tcp[1]], read_timeout_s)

        with patch.object(Endpoint, "open", open_port):
            yield

    def switch_on(self):
        if self._life is None:
            self._timeline.note("the station starts")
            self._life = self._timeline.spawn(self._live)

    def shut_down(self):
        if service := self.service:
            self._timeline.note("the station is shut down")
            self._loop.call_soon(service.close)
        self._timeline.until(lambda: self._life is None, 30)

    def crash(self):
        """From this moment nothing more reaches the log or a tool."""
        if self.service:
            self._timeline.note("the station crashes")
            self.service = None
            self._loop.has_power = False
            self._loop.stop()
            self._loop.call_soon(lambda: None)
            self.control.kill()
            for transport in self._transports:
                transport.connection.leave()
        self._timeline.until(lambda: self._life is None, 30)

    def ask(self, command):
        """Give the service a command, as its screen would. What it raised, or None."""
        if (service := self.service) is None:
            return ConnectionError("the station is off")

        async def carry_out():
            if waiting := command(service):
                await waiting

        task = self._loop.create_task(carry_out())
        self._timeline.until(lambda: task.done() or self.service is not service, 30, 0.01)
        if not task.done() or task.cancelled():
            return ConnectionError("the station does not answer")
        return task.exception()

    def _live(self):
        self._transports = []
        self._loop = loop = Loop(self._timeline, self._work_s, self._connect)
        loop.set_exception_handler(self._on_defect)
        with closing(loop), closing(LogWriter(self.log_path, "cell")) as log:
            serving = loop.create_task(self._serve(log))
            serving.add_done_callback(lambda _: loop.stop())
            loop.run_forever()
            self.service = None
            if loop.has_power and (error := serving.exception()):
                self._breach(f"the station failed: {error!r}")
            loop.has_power = False
            self.control.kill()
            while tasks := asyncio.all_tasks(loop):
                for task in tasks:
                    task.cancel()
                loop.stop()
                loop.run_forever()
        self._life = None

    async def _serve(self, log):
        self.control = _Control(self._timeline, self._loop, self._breach)
        service = Service(self._load(), log, control=self.control)
        service.journal.listen(self._on_record)
        self._loop.call_soon(setattr, self, "service", service)
        await service.run()

    def _work_s(self):
        return self._random.uniform(*_DISK_S) + self.disk_delay_s

    def _connect(self, port, protocol):
        if not self._loop.has_power:
            raise ConnectionRefusedError
        self._transports.append(transport := Transport(self._cables[port], protocol))
        return transport

    def _on_defect(self, loop, context):
        if loop.has_power:
            self._breach(f"the station failed: {context['message']} {context.get('exception')!r}")

    def _on_record(self, record):
        self._timeline.note(f"    log: {_in_words(record)}")
        if self.cues:
            self.cues.pop()()


def _in_words(record):
    if record["kind"] == "event":
        return f"{record['event']}: {record['message']}"
    subject = f"{record['part_id']} bolt {record['bolt']}, {record['program']}"
    if record["kind"] == "attempt":
        return f"attempt: {subject}"
    values = f"{record['torque_nm'] or 0:.1f} N·m, {record['angle_deg'] or 0:.1f}°"
    remarks = " ".join([*record["reasons"], *record["notes"]])
    return f"{record['evaluation']}: {subject}, {values} {remarks}"


class _Control:
    """What the service knows as its ControlProcess."""

    def __init__(self, timeline, loop, breach):
        self._timeline = timeline
        self._breach = breach
        self._loop = loop
        self._drivers = {}
        self._listeners = {}
        self._workers = {}
        self._actors = []
        self._ports = []
        self._closing = _Closing(timeline)

    def add(self, tool, driver, listener):
        self._drivers[tool] = driver
        self._listeners[tool] = listener

    def instruct(self, tool, instruction):
        if worker := self._workers.get(tool):
            self._timeline.after(_PIPE_S, worker.inbox.append, instruction)

    def close(self):
        self._closing.set()

    async def run(self):
        while self._drivers and not self._closing.is_set():
            self._ended = asyncio.Event()
            self._workers = {
                tool: Worker(driver, partial(self._send, tool), self._closing, self._loop.time)
                for tool, driver in self._drivers.items()
            }
            self._actors = [self._timeline.spawn(self._work, w) for w in self._workers.values()]
            await self._ended.wait()
            for listener in self._listeners.values():
                listener.on_control_lost()
            if not self._closing.is_set():
                await asyncio.sleep(_RESTART_S)

    def open(self, cable, read_timeout_s):
        self._ports.append(port := Port(cable, read_timeout_s))
        return port

    def kill(self):
        for port in self._ports:
            port.close()
        actors, self._actors, self._workers, self._ports = self._actors, [], {}, []
        for actor in actors:
            self._timeline.end(actor)
        if actors:
            self._post(self._ended.set)

    def _work(self, worker):
        try:
            worker.run()
        except Exception as error:  # noqa: BLE001 - it would end the real process
            self._breach(f"the control process failed: {error!r}")
            self.kill()
        if sum(not actor.dead for actor in self._actors) == 1:
            self._post(self._ended.set)

    def _send(self, tool, feedback):
        if self._actors:
            self._post(self._listeners[tool].on_feedback, feedback)

    def _post(self, callback, *arguments):
        def arrive():
            if self._loop.has_power:
                self._loop.call_soon(callback, *arguments)

        self._timeline.after(_PIPE_S, arrive)


class _Closing:
    """A threading.Event for actors."""

    def __init__(self, timeline):
        self._timeline = timeline
        self._is_set = False

    def set(self):
        self._is_set = True

    def is_set(self):
        return self._is_set

    def wait(self, timeout_s):
        return self._timeline.until(self.is_set, timeout_s)
