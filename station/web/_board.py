"""What the screen remembers beyond the service's state: the last results, and a refused scan."""

from collections import deque
from contextlib import suppress
from functools import partial

from station.audit import read_tightening
from station.errors import InputError
from station.log import Document, LogReader
from station.runtime import LiveSession, Run, Service
from station.web._curves import Plot, logged_trace, plot_of
from station.web._threads import read_log

_RECENT = 6


class Board:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.recent: deque[Document] = deque(maxlen=_RECENT)
        self.latest: Document | None = None  # since the part arrived
        self.of_bolt: dict[str, Document] = {}  # the last result of each bolt of the part
        self.refusal: str | None = None
        self.stuck: set[str] = set()  # bolts that the tool could not loosen
        self._overlapping: list[Run | None] = []  # what was running when `latest` came
        self._path = service.setup.log_path
        self._has_unread_past = service.sequencer.part is not None
        self._plots: dict[str, Plot | None] = {}  # one, by its result_id
        service.journal.listen(self._hear)

    @property
    def running(self) -> list[LiveSession]:
        sessions = self.service.sessions.values()
        return [c for c in sessions if isinstance(c, LiveSession) and c.is_running]

    @property
    def begun_since_latest(self) -> list[LiveSession]:
        return [c for c in self.running if all(c.current is not run for run in self._overlapping)]

    def plot(self, result: Document) -> Plot | None:
        """None also until `read_up` has fetched it."""
        return self._plots.get(result["result_id"])

    async def read_up(self, shown: Document | None) -> None:
        """Fetch what only the log knows: a resumed part's results, and the curve to show."""
        with suppress(InputError):  # the service raises the alarm for a log that fails
            if self._has_unread_past and (part := self.service.sequencer.part):
                await self._read_past(part.part_id)
            if (shown := shown or self.latest) and shown["result_id"] not in self._plots:
                await self._read_plot(shown)

    async def _read_past(self, part_id: str) -> None:
        past = await read_log(self._path, lambda log: log.history(part_id))
        if self._is_at_the_station(part_id):  # another may have been scanned meanwhile
            earlier = {record["bolt"]: record for record in past if self._is_of_a_bolt(record)}
            self.of_bolt, self._has_unread_past = earlier | self.of_bolt, False
        self.service.changes.notify()

    async def _read_plot(self, result: Document) -> None:
        self._plots = {result["result_id"]: await read_log(self._path, partial(_plot, result))}
        self.service.changes.notify()

    def _hear(self, record: Document) -> None:
        match record.get("event") or record["kind"]:
            case "result":
                self._take(record)
            case "signature":
                self._plots = {}
            case "scan_refused":
                self.refusal = record["message"]
            case "part_started" | "part_resumed" as event:
                self.latest, self.refusal, self.of_bolt, self.stuck = None, None, {}, set()
                self._has_unread_past = event == "part_resumed"
            case "part_released" | "part_scrapped":
                self.refusal = None
            case "loosening_failed":
                self.stuck.add(record["details"]["bolt"])
            case "tool_offline" if self.latest and self.latest["tool"] == record["tool"]:
                self.latest = None  # the tool may tighten more before it is back

    def _take(self, result: Document) -> None:
        self.recent.appendleft(result)
        if "fetched_late" in result["notes"]:
            return  # not the bolt that the operator has just done
        self.latest, self.refusal = result, None
        self._overlapping = [session.current for session in self.running]
        if self._is_of_a_bolt(result):
            self.of_bolt[result["bolt"]] = result
            self.stuck.discard(result["bolt"])

    def _is_at_the_station(self, part_id: str | None) -> bool:
        part = self.service.sequencer.part
        return part is not None and part.part_id == part_id

    def _is_of_a_bolt(self, record: Document) -> bool:
        """Whether it is a result for a bolt of the part at the station."""
        return bool(record.get("pass_number")) and self._is_at_the_station(record["part_id"])


def _plot(result: Document, log: LogReader) -> Plot | None:
    trace = logged_trace(read_tightening(log, result))
    return plot_of(trace) if trace else None
