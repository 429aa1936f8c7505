"""What the controller sends unasked, from its arrival to its acknowledgement."""

import asyncio
from dataclasses import replace
from functools import partial

from drivers import Bookmark, ControllerEvent, ControllerResult, LinkError, ProtocolError
from drivers.open_protocol._link import Link
from drivers.open_protocol._news import Result, read_alarm, read_result, unreadable
from drivers.open_protocol._outbox import Outbox
from drivers.open_protocol._pairing import Pairing
from drivers.open_protocol._reader import Reader
from drivers.open_protocol._sequencer import Sequencer
from drivers.open_protocol._settings import Settings, is_serial
from drivers.open_protocol.codec import Frame
from drivers.open_protocol.messages import Mid
from drivers.open_protocol.traces import read_channel

_MAX_BACKLOG = 10_000


class Intake:
    def __init__(
        self,
        link: Link,
        settings: Settings,
        outbox: Outbox,
        reader: Reader,
        pairing: Pairing,
        sequencer: Sequencer,
    ) -> None:
        self._link, self._settings, self._outbox = link, settings, outbox
        self._reader, self._pairing, self._sequencer = reader, pairing, sequencer
        self._arrivals: asyncio.Queue[Result | None] = asyncio.Queue()
        self._unacknowledged: set[bytes] = set()
        self._last_acknowledged = self._last_unreadable = b""
        self._trace_errors: set[str] = set()
        self._is_running = False

    def take(self, frame: Frame) -> None:
        if self._arrivals.qsize() + len(self._outbox) >= _MAX_BACKLOG:
            raise LinkError(f"{_MAX_BACKLOG} messages are waiting to be logged")
        if frame.mid == Mid.RESULT:
            self._take_result(frame)
        elif frame.mid in (Mid.ALARM, Mid.ALARM_CLEARED, Mid.ALARM_STATE):
            self._take_alarm(frame)
        else:
            self._link.acknowledge(frame)  # at once, or the controller may hold back the result
            if frame.mid == Mid.TRACE and self._settings.traces:
                self._take_trace(frame)

    async def run(self) -> None:
        """Until the link has failed and all that it brought is in the outbox."""
        self._is_running = True
        self._link.failure.add_done_callback(lambda _: self._finish())
        try:
            while result := await self._arrivals.get():
                await self._pairing.wait_for_curve(result)
                await self._sequencer.deliver(result, partial(self._post_result, result))
        finally:
            failure = self._link.failure
            failure.add_done_callback(lambda _: self._outbox.close(failure.result()))

    def _finish(self) -> None:
        self._pairing.close()
        self._arrivals.put_nowait(None)

    def _take_result(self, frame: Frame) -> None:
        # MID 0062 names no result. A second one for a resend would acknowledge the next result.
        if frame.data in self._unacknowledged and not frame.sequence:
            return
        try:
            result = self._reader.admit(read_result(frame, None))
        except ProtocolError as error:
            self._take_unreadable_result(frame, error)
            return
        self._unacknowledged.add(frame.data)
        self._sequencer.expect(result)
        self._pairing.expect(result)
        self._arrivals.put_nowait(result)

    def _take_unreadable_result(self, frame: Frame, error: ProtocolError) -> None:
        may_be_noise = is_serial(self._settings) and frame.data != self._last_unreadable
        self._last_unreadable = frame.data
        if may_be_noise and not frame.sequence:
            self._outbox.post(unreadable(frame, error))  # unacknowledged, it will be resent
        else:
            self._outbox.post(unreadable(frame, error), partial(self._link.acknowledge, frame))
            self._sequencer.look_for_missed()

    def _post_result(self, result: Result, bookmark: Bookmark | None) -> None:
        news, trace = replace(result.news, bookmark=bookmark), self._pairing.take_curve(result)
        if isinstance(news, ControllerResult):
            news = replace(news, trace=trace)
        self._outbox.post(news, partial(self._acknowledge_result, result.frame))

    def _acknowledge_result(self, frame: Frame) -> None:
        self._unacknowledged.discard(frame.data)
        has_moved_on = frame.data == self._last_acknowledged and self._unacknowledged
        self._last_acknowledged = frame.data
        if frame.sequence or not has_moved_on:
            self._link.acknowledge(frame)

    def _take_alarm(self, frame: Frame) -> None:
        notice: ControllerEvent | None
        try:
            notice = read_alarm(frame)
        except ProtocolError as error:
            notice = unreadable(frame, error)
        if notice and self._is_running:
            self._outbox.post(notice, partial(self._link.acknowledge, frame))
            return
        self._link.acknowledge(frame)  # the station cannot store anything before we have connected
        if notice:
            self._outbox.post(notice)

    def _take_trace(self, frame: Frame) -> None:
        try:
            self._pairing.add(read_channel(frame))
        except ProtocolError as error:
            if str(error) not in self._trace_errors:
                self._trace_errors.add(str(error))
                self._outbox.post(unreadable(frame, error))
