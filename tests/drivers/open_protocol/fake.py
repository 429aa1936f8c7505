"""A controller scripted at the level of bytes. It shares no code with the driver or simulator."""

import asyncio
import re
from collections import deque
from contextlib import asynccontextmanager
from typing import NamedTuple

from simulators.server import serve
from tests.drivers.open_protocol.wire import greeting, message

_STRICT_HEADER = re.compile(rb"(\d{4})(\d{4})(\d{3})0    (?:    |(\d\d)00)")
_PREFIX = b"\x07\x09\x07\x09\x02"
_ACKS = (5, 16, 62, 72, 75, 77)


class Heard(NamedTuple):
    mid: int
    revision: int
    sequence: int
    data: str


class Fake:
    """`handlers[mid]` replaces what it does on hearing that MID."""

    def __init__(self, *, history=(), revision=7, traces=False, **greeting_options):
        self.history = None if history is None else {t.id: t for t in history}
        self.highest, self.has_traces, self.greeting = revision, traces, greeting_options
        self.handlers, self.heard, self.faults = {}, [], []
        self.wire = None
        self._start_session()

    @asynccontextmanager
    async def served(self, *, serial=False):
        async with serve(self, port=None if serial else 0) as address:
            yield address
            await asyncio.sleep(0)
        assert not self.faults

    def attach(self, wire):
        if self.wire:
            self.wire.close()
        self.wire, unread = wire, bytearray()
        self._start_session()

        def receive(data):
            unread.extend(data)
            try:
                while wire.is_open and (heard := self._take_frame(unread)):
                    self._hear(heard)
            except Exception as fault:  # noqa: BLE001
                self.faults.append(fault)

        return receive

    def count(self, mid):
        return sum(heard.mid == mid for heard in self.heard)

    def asked_ids(self):
        return [int(heard.data) for heard in self.heard if heard.mid == 64]

    def write(self, data):
        self.wire.send(b"\x02" + data + b"\x03" if self.wire.is_serial else data)

    def send(self, mid, data=b"", revision=1):
        if not self.sequence:
            self.write(message(mid, data, revision))
            return
        self._numbered.append((mid, data, revision))
        if len(self._numbered) == 1:
            self.resend()

    def resend(self):
        self.write(message(*self._numbered[0], self.sequence))

    def accept(self, heard):
        self.send(5, f"{heard.mid:04}")

    def refuse(self, heard, code):
        self.send(4, f"{heard.mid:04}{code:02}")

    def ignore(self, heard):
        pass

    def store(self, *tightenings):
        if self.history is not None:
            for tightening in tightenings:
                self.history.pop(tightening.id, None)
                self.history[tightening.id] = tightening

    def push(self, tightening):
        self.send(61, tightening.pushed(self.subscribed), self.subscribed)

    def tighten(self, *tightenings):
        """Store them, and push each once the one before it is acknowledged."""
        for tightening in tightenings:
            self.store(tightening)
            if self.subscribed and self.wire.is_open:
                self.unacknowledged.append(tightening)
                if len(self.unacknowledged) == 1:
                    self.push(tightening)

    def serve(self, heard):
        if heard.revision > self.highest:
            self.refuse(heard, 97)
        elif heard.mid == 1:
            self._start_session()
            self.send(2, greeting(heard.revision, **self.greeting), heard.revision)
            self.sequence = int(heard.revision == 6 and self.greeting.get("numbered", False))
        elif heard.mid == 64 and self.history is not None:
            self._serve_stored(heard)
        elif heard.mid == 9999:
            self.send(9999)
        elif heard.mid == 8 and self.has_traces:
            self.send(5, "0900")
        elif heard.mid in (3, 18, 42, 43, 50, 60, 70):
            self.subscribed = {60: heard.revision, 3: None}.get(heard.mid, self.subscribed)
            self.accept(heard)
        elif heard.mid == 62:
            self._push_next()
        elif heard.mid not in _ACKS:
            self.refuse(heard, 99)

    def _start_session(self):
        self.subscribed, self.sequence, self._expected = None, 0, 1
        self.unacknowledged, self._numbered = deque(), deque()

    def _serve_stored(self, heard):
        assert len(heard.data) == 10
        wanted = int(heard.data) or next(reversed(self.history), None)
        if self.greeting.get("system") == 3 and wanted:
            wanted = max((known for known in self.history if known <= wanted), default=None)
        if wanted in self.history:
            self.send(65, self.history[wanted].stored(heard.revision), heard.revision)
        else:
            self.refuse(heard, 15)

    def _push_next(self):
        if self.unacknowledged:
            self.unacknowledged.popleft()
        if self.unacknowledged:
            self.push(self.unacknowledged[0])

    def _take_frame(self, unread):
        prefix, ending = (_PREFIX, b"\0\x03") if self.wire.is_serial else (b"", b"\0")
        if len(unread) < len(prefix) + 20:
            return None
        header = _STRICT_HEADER.match(unread, len(prefix))
        length, mid, revision, sequence = (int(group or 0) for group in header.groups())
        end = len(prefix) + length
        if len(unread) < end + len(ending):
            return None
        assert unread.startswith(prefix)
        assert unread.startswith(ending, end)
        data = unread[len(prefix) + 20 : end].decode("ascii")
        del unread[: end + len(ending)]
        return Heard(mid, revision, sequence, data)

    def _hear(self, heard):
        self.heard.append(heard)
        if heard.mid == 9997:
            self._take_link_ack(heard)
            return
        if self.sequence and heard.mid != 1:
            assert heard.mid not in _ACKS
            is_resend = heard.sequence % 99 + 1 == self._expected
            assert is_resend or heard.sequence == self._expected
            self._expected = heard.sequence % 99 + 1
            self.write(message(9997, f"{heard.mid:04}", 1, self._expected))
            if is_resend:
                return
        self.handlers.get(heard.mid, self.serve)(heard)

    def _take_link_ack(self, heard):
        if not self._numbered or heard.sequence != self.sequence % 99 + 1:
            return
        self.sequence = heard.sequence
        mid, _, _ = self._numbered.popleft()
        assert int(heard.data) == mid
        if self._numbered:
            self.resend()
        if mid == 61:
            self._push_next()
