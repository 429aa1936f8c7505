"""What the screen remembers beyond the service's state: the last results, and a refused scan."""

from collections import deque
from contextlib import suppress
from functools import partial

from station.audit import logged_curve, read_tightening
from station.errors import InputError
from station.log import EventName, LogReader, Record, StoredEvent, StoredResult
from station.runtime import LiveSession, Run, Service
from station.web._curves import Plot, plot_of
from station.web._threads import read_log

_RECENT = 6


class Board:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.recent: deque[StoredResult] = deque(maxlen=_RECENT)
        self.latest: StoredResult | None = None  # since the part arrived
        self.of_bolt: dict[str, StoredResult] = {}  # the last result of each bolt of the part
        self.refusal: str | None = None
        self.stuck: set[str] = set()  # bolts that the tool could not loosen
        self._overlapping: list[Run | None] = []  # what was running when `latest` came
        self._path = service.setup.log_path
        self._has_unread_past = service.sequencer.part is not None
        self._plots: dict[str, Plot | None] = {}  # one, by its result_id
        service.journal.listen(self._on_record)

    @property
    def running(self) -> list[LiveSession]:
        sessions = self.service.sessions.values()
        return [c for c in sessions if isinstance(c, LiveSession) and c.is_running]

    @property
    def begun_since_latest(self) -> list[LiveSession]:
        return [c for c in self.running if all(c.current is not run for run in self._overlapping)]

    def plot(self, result: StoredResult) -> Plot | None:
        """None also until `read_up` has fetched it."""
        return self._plots.get(result["result_id"])

    async def read_up(self, shown: StoredResult | None) -> None:
        """Fetch what only the log knows: a resumed part's results, and the curve to show."""
        with suppress(InputError):  # the service raises the alarm for a log that fails
            if self._has_unread_past and (part := self.service.sequencer.part):
                await self._read_past(part.part_id)
            if (shown := shown or self.latest) and shown["result_id"] not in self._plots:
                await self._read_plot(shown)

    async def _read_past(self, part_id: str) -> None:
        past = await read_log(self._path, lambda log: log.history(part_id))
        if self._is_at_the_station(part_id):  # another may have been scanned meanwhile
            results = (record for record in past if record["kind"] == "result")
            earlier = {bolt: result for result in results if (bolt := self._bolt_of(result))}
            self.of_bolt = earlier | self.of_bolt
            self._has_unread_past = False
        self.service.changes.notify()

    async def _read_plot(self, result: StoredResult) -> None:
        self._plots = {result["result_id"]: await read_log(self._path, partial(_plot, result))}
        self.service.changes.notify()

    def _on_record(self, record: Record) -> None:
        if record["kind"] == "result":
            self._on_result(record)
        elif record["kind"] == "event":
            self._on_event(record)
        elif record["kind"] == "signature":
            self._plots = {}

    def _on_event(self, event: StoredEvent) -> None:
        match event["event"]:
            case EventName.SCAN_REFUSED:
                self.refusal = event["message"]
            case EventName.PART_STARTED | EventName.PART_RESUMED:
                self.latest = None
                self.refusal = None
                self.of_bolt = {}
                self.stuck = set()
                self._has_unread_past = event["event"] == EventName.PART_RESUMED
            case EventName.PART_RELEASED | EventName.PART_SCRAPPED:
                self.refusal = None
            case EventName.LOOSENING_FAILED if bolt := (event["details"] or {}).get("bolt"):
                self.stuck.add(bolt)
            case EventName.TOOL_OFFLINE if self.latest and self.latest["tool"] == event["tool"]:
                self.latest = None  # the tool may tighten more before it is back

    def _on_result(self, result: StoredResult) -> None:
        self.recent.appendleft(result)
        if "fetched_late" in result["notes"]:
            return  # not the bolt that the operator has just done
        self.latest = result
        self.refusal = None
        self._overlapping = [session.current for session in self.running]
        if bolt := self._bolt_of(result):
            self.of_bolt[bolt] = result
            self.stuck.discard(bolt)

    def _is_at_the_station(self, part_id: str | None) -> bool:
        part = self.service.sequencer.part
        return part is not None and part.part_id == part_id

    def _bolt_of(self, result: StoredResult) -> str | None:
        """The bolt that it is for, if that is one of the part at the station."""
        is_ours = result["pass_number"] and self._is_at_the_station(result["part_id"])
        return result["bolt"] if is_ours else None


def _plot(result: StoredResult, log: LogReader) -> Plot | None:
    curve = logged_curve(read_tightening(log, result))
    return plot_of(curve) if curve else None
