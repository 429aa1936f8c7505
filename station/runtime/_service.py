"""The running station: its tools, its part, its log and its broker, and the commands it takes."""

import asyncio
import json
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any, cast

from drivers import LiveDriver
from station.control import Reason
from station.errors import InputError
from station.log import Document, LogWriteError, LogWriter
from station.runtime._changes import Changes
from station.runtime._channel import Channel, CommandError
from station.runtime._control_process import ControlProcess
from station.runtime._desk import Desk
from station.runtime._drift import DriftWatch
from station.runtime._foreman import Foreman
from station.runtime._journal import Journal
from station.runtime._live_channel import LiveChannel
from station.runtime._programmed_channel import ProgrammedChannel
from station.runtime._uplink import Uplink
from station.settings import LiveSettings, Setup, ToolSetup

Attendant = Callable[["Service"], Coroutine[Any, Any, None]]
"""Runs beside the service, and is cancelled when that ends: a screen, a scanner, a console."""

_MAX_OPERATOR = 64
_CALENDAR_S = 1.0
_NEW_LOG = (
    "NEW LOG: {} begins here. It knows no earlier part, hold, lock or count of cycles. "
    "If this station has run before, stop it and check the path of its log."
)


class Service:
    """Create and use it on one event loop. Commands raise CommandError when they are refused."""

    def __init__(self, setup: Setup, log: LogWriter, *, results: int | None = None) -> None:
        """With `results`, controllers are listened to only until that many more are logged."""
        self.setup = setup
        self.name = log.station
        self.changes = Changes()
        self.journal = Journal(log, self.changes)
        self.desk = Desk(self.journal, self.changes, simulated=setup.settings.simulated)
        self.desk.results_left = results
        self.foreman = Foreman(setup, self.desk, self._is_busy_with_the_part)
        self.counts = Counter({"ok": 0, "nok": 0, "parts_ok": 0, "parts_nok": 0})
        self.last_result: Document | None = None
        self._log = log
        self._control = ControlProcess()
        self.channels = {name: self._channel(tool) for name, tool in setup.tools.items()}
        self.journal.listen(self.foreman.hear)
        self.journal.listen(self._tally)
        self._drift = DriftWatch(self.desk)
        self.journal.listen(self._drift.hear)

    async def run(self, attendants: Sequence[Attendant] = ()) -> None:
        """Run until `close`, or until an attendant fails. Either way the tools stop first."""
        self._recall()
        # Outside the group, whose failure would cancel it while the tools still need it to stop.
        writing = asyncio.create_task(self.journal.run())
        try:
            async with asyncio.TaskGroup() as tasks:
                uplink = Uplink(self, tasks)
                try:
                    await self._work(attendants)
                finally:
                    await self._sign_off(uplink)
        finally:
            self.journal.close()
            await writing

    def close(self) -> None:
        self.desk.closing = True
        self._control.close()
        self.journal.stop_retrying()
        self.changes.notify()

    def status(self) -> dict[str, Any]:
        extent, part = self.journal.extent, self.foreman.part
        return {
            "simulated": self.desk.simulated,
            "log_id": self.journal.log_id,
            "last_sequence": extent.last_sequence,
            "head": {"position": extent.head_position, "hash": extent.head_hash},
            "part": part and {"part_id": part.part_id, "status": part.status.value},
            "tools": {
                name: {"state": channel.state.value, "detail": channel.detail}
                for name, channel in self.channels.items()
            },
            "counts": dict(self.counts),
            "alarms": self.desk.alarms,
        }

    def start(self, tool: str | None = None) -> None:
        """Start a fixtured spindle, or without a name every one that is ready."""
        channels = self._named(tool)
        ready = [c for c in channels if isinstance(c, LiveChannel) and c.awaits_start]
        if not ready and len(channels) != 1:  # a single tool says by itself why it cannot
            raise CommandError("No tool is waiting for a start.")
        for channel in ready or channels:
            channel.start()

    def abort(self, tool: str | None = None) -> None:
        for channel in self._named(tool):
            channel.abort()

    def lock(self, tool: str | None, by: str) -> None:
        """A lock acts at once, lets a running tightening end, and outlasts a restart."""
        for channel in self._named(tool):
            channel.locked_by = by
            message = f"{channel.name} is locked by {by}."
            self._post("tool_locked", message, tool=channel.name, by=by)

    def unlock(self, tool: str | None, by: str) -> None:
        for channel in self._named(tool):
            channel.locked_by = None
            message = f"{channel.name} is freed by {by}."
            self._post("tool_unlocked", message, tool=channel.name, by=by)

    def sign_in(self, operator: str | None) -> None:
        """Name the operator of the results from now on. None signs out."""
        name = (operator or "").strip() or None
        if name and (len(name) > _MAX_OPERATOR or not name.isprintable()):
            raise CommandError(f"A name has up to {_MAX_OPERATOR} printable characters.")
        self.desk.operator = name
        self._post("operator", f"The operator is {name or 'signed out'}.", operator=name)

    def _channel(self, tool: ToolSetup) -> Channel:
        if not isinstance(tool.settings, LiveSettings):
            return ProgrammedChannel(tool, self.desk, self.foreman)
        channel = LiveChannel(tool, self.desk, self.foreman, self._control)
        self._control.add(tool.name, cast(LiveDriver, tool.driver), channel)
        return channel

    def _named(self, tool: str | None) -> list[Channel]:
        if tool is not None and tool not in self.channels:
            raise CommandError(f"There is no tool {tool!r:.70}. Use {', '.join(self.channels)}.")
        return [self.channels[tool]] if tool else list(self.channels.values())

    def _is_busy_with_the_part(self) -> bool:
        return any(c.is_running and c.setup.in_jobs for c in self.channels.values())

    def _recall(self) -> None:
        """Pick up from the log. It is read first, so that a damaged one is not written to."""
        log = self._log
        self.foreman.recall(log)
        self._drift.recall(log)
        self._recall_locks()
        if signed := next(log.events("operator", newest_first=True), None):
            self.desk.operator = signed["details"]["operator"]
        version = metadata.version("tightening-station")
        self._post("station_started", f"Station {self.name} has started.", version=version)
        if not self.journal.extent.head_position:
            self._post("log_started", _NEW_LOG.format(log.path.absolute()))
        self._log_configuration(next(log.events("configuration", newest_first=True), None))
        for channel in self.channels.values():
            channel.calibration.recall(log)
            channel.raise_findings()
        self._check_the_calendar()
        try:
            self.journal.catch_up(log.close_open_attempts(Reason.INTERRUPTED.value))
        except LogWriteError as error:
            raise InputError(f"{error}. Check its permissions and the free space.") from error

    def _recall_locks(self) -> None:
        events = [*self._log.events("tool_locked"), *self._log.events("tool_unlocked")]
        for event in sorted(events, key=lambda event: event["position"]):
            if channel := self.channels.get(event["tool"]):
                is_lock = event["event"] == "tool_locked"
                channel.locked_by = event["details"]["by"] if is_lock else None

    def _log_configuration(self, last: Document | None) -> None:
        files = json.loads(json.dumps(self.setup.files, default=str))  # TOML has dates
        if files and (last is None or last["details"]["files"] != files):
            message = f"The configuration is {'changed' if last else 'logged'}."
            self._post("configuration", message, files=files)

    async def _work(self, attendants: Sequence[Attendant]) -> None:
        """On closing, the essential tasks end by themselves. Only then are the others cancelled."""
        work = [self._control.run(), self.foreman.run(), *(c.run() for c in self.channels.values())]
        essential = [asyncio.create_task(_until_unwritable(piece)) for piece in work]
        chores = [attendant(self) for attendant in attendants]
        chores += [self._watch_the_calendar(), self._note_outages()]
        attending = [asyncio.create_task(chore) for chore in chores]
        for task in essential + attending:
            task.add_done_callback(self._close_on_failure)
        try:
            await self.changes.until(lambda: self.desk.closing)
        finally:
            self.close()
            await asyncio.wait(essential)
            for task in attending:
                task.cancel()
            await asyncio.wait(attending)
        for task in essential + attending:
            if not task.cancelled():
                task.result()

    def _close_on_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception():
            self.close()

    async def _sign_off(self, uplink: Uplink) -> None:
        self.desk.states.flush()
        self.desk.refusals.flush()
        self._post("station_stopped", f"Station {self.name} has stopped.")
        await self.journal.flushed()
        await uplink.sign_off()

    async def _note_outages(self) -> None:
        """While the log cannot be written, it cannot say so either."""
        while problem := await self.changes.until(lambda: self.journal.problem):
            await self.changes.until(lambda: not self.journal.problem)
            message = f"The tools were locked, and the log can be written again. {problem}."
            self.desk.states.post("log", self.desk.event("log_restored", message))

    async def _watch_the_calendar(self) -> None:
        while True:
            await asyncio.sleep(_CALENDAR_S)
            self._check_the_calendar()

    def _check_the_calendar(self) -> None:
        self.desk.set_alarm("clock", self.journal.clock.alarm())
        for channel in self.channels.values():
            channel.calibration.check()

    def _tally(self, record: Document) -> None:
        if record["kind"] == "result":
            self.last_result = record
            if self.desk.results_left and record["controller"]:
                self.desk.results_left -= 1
            self.counts[record["evaluation"].lower()] += 1
            if channel := self.channels.get(record["tool"]):
                channel.calibration.count_cycle()
        elif record.get("event") == "part_finished":
            self.counts[f"parts_{record['details']['evaluation'].lower()}"] += 1

    def _post(self, event: str, message: str, **details: Any) -> None:
        self.journal.post(self.desk.event(event, message, **details))


async def _until_unwritable(work: Awaitable[None]) -> None:
    """While closing, the journal gives up on a log that it cannot write, and says what is lost."""
    with suppress(LogWriteError):
        await work
