"""The terminal of a running station: a line for each record."""

import json
import logging
import os
import sys
import threading
from contextlib import suppress
from datetime import datetime
from queue import Full, Queue
from typing import Self, TextIO

from station.control import Reason
from station.log import EventName, Record, StoredResult
from station.log.records import event_name
from station.wording import printable

_MAX_UNPRINTED = 2000
_QUIET_EVENTS = {EventName.ARMING_UNUSED, EventName.CONFIGURATION}


class Console(logging.Handler):
    """A thread does the printing, so that a terminal which stops reading stops no tightening."""

    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._unprinted: Queue[tuple[TextIO, str] | None] = Queue(_MAX_UNPRINTED)
        self._printer = threading.Thread(target=self._print_all, daemon=True)

    def __enter__(self) -> Self:
        self._printer.start()
        logging.getLogger().addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger().removeHandler(self)
        with suppress(Full):
            self._unprinted.put(None, timeout=1)
        self._printer.join(1)

    def say(self, text: str) -> None:
        """Words for a person. They keep out of the way of JSON."""
        self._put(sys.stderr if self._as_json else sys.stdout, text)

    def show(self, record: Record) -> None:
        if record["kind"] not in ("result", "event"):
            return
        if self._as_json:
            self._put(sys.stdout, json.dumps(record))
        elif event_name(record) not in _QUIET_EVENTS:
            clock = datetime.fromisoformat(record["time"]).astimezone().strftime("%H:%M:%S")
            text = _result_line(record) if record["kind"] == "result" else record["message"]
            self._put(sys.stdout, f"{clock}  {printable(text)}")

    def emit(self, record: logging.LogRecord) -> None:
        entry = {"kind": "log", "level": record.levelname.lower(), "message": self.format(record)}
        self._put(sys.stderr, json.dumps(entry) if self._as_json else entry["message"])

    def _put(self, stream: TextIO, line: str) -> None:
        with suppress(Full):  # the log has it all
            self._unprinted.put_nowait((stream, line))

    def _print_all(self) -> None:
        for stream, line in iter(self._unprinted.get, None):
            with suppress(OSError):
                _print(stream, line)


def _print(stream: TextIO, line: str) -> None:
    """Past the stream, whose lock would hold up our exit."""
    descriptor = stream.fileno()
    # A Windows console calls its stream UTF-8, but takes raw bytes in its own code page.
    encoding = os.device_encoding(descriptor) or stream.encoding
    data = f"{line}{os.linesep}".encode(encoding, "replace")
    while data:
        data = data[os.write(descriptor, data) :]


def _result_line(result: StoredResult) -> str:
    torque, angle = result["torque_nm"], result["angle_deg"]
    place = [result["part_id"], result["bolt"] and f"bolt {result['bolt']}", result["tool"]]
    columns = [
        f"#{result['sequence']:<4} {result['evaluation']:<3}",
        "       - N·m" if torque is None else f"{torque:8.2f} N·m",
        "     -°" if angle is None else f"{angle:6.1f}°",
        f"{result['strategy'] or '-':<6}",
        *filter(None, place),
    ]
    if result["simulated"]:
        columns.append("[simulated]")
    columns += [f"[{note}]" for note in result["notes"]]
    if reasons := result["reasons"]:
        columns.append(f"{', '.join(reasons)}: {Reason(reasons[0]).advice}")
    return "  ".join(columns)
