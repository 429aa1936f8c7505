"""What the controller sends unasked, from its arrival to its acknowledgement.

- A result is acknowledged only once the station has stored it, and never twice.
- A trace may come before or after its result. No curve is better than another bolt's.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial

from drivers import (
    Bookmark,
    ControllerEvent,
    ControllerResult,
    LateTrace,
    LinkError,
    ProtocolError,
    Trace,
)
from drivers.aio import Inbox
from drivers.open_protocol._link import MessageLink
from drivers.open_protocol._options import Options, is_serial, longest_frame_s
from drivers.open_protocol._position import Reader
from drivers.open_protocol._recovery import Sequencer
from drivers.open_protocol._results import ParsedResult, read_alarm, read_result, unreadable
from drivers.open_protocol.codec import Frame
from drivers.open_protocol.messages import Mid
from drivers.open_protocol.traces import (
    ANGLE,
    TORQUE,
    ByteOrder,
    TraceChannel,
    likely_order,
    make_curve,
    read_channel,
    torque_scale,
)

_MAX_UNPAIRED = 128
_MAX_FINISHED = 4  # kept only to recognise a resend, at some 65 kB each
_MAX_TIME_APART = timedelta(seconds=10)
_OUTLASTS_TIMER = 1.2  # a result waits a little longer than its curve waits for a channel
_WAITS_IN_VAIN = 2
_WAIT_AGAIN_EVERY = 50
_MAX_BACKLOG = 10_000


@dataclass(slots=True)
class Patience:
    """Stops results from waiting for traces that this controller holds back or never sends."""

    misses: int = 0
    has_seen_trace: bool = False

    @property
    def is_left(self) -> bool:
        is_worth_a_try = self.has_seen_trace and self.misses % _WAIT_AGAIN_EVERY == 0
        return self.misses < _WAITS_IN_VAIN or is_worth_a_try


@dataclass(eq=False, slots=True)
class _Curve:
    result_id: int | None
    timestamp: str | None
    is_early: bool  # from before results were subscribed to, so its own may never come
    channels: dict[int, TraceChannel] = field(default_factory=dict)
    owner: ParsedResult | None = None
    delivered: Trace | None = None
    timer: asyncio.TimerHandle | None = None  # runs while more channels may come


class Pairing:
    def __init__(
        self,
        options: Options,
        patience: Patience,
        usual_order: ByteOrder,
        post: Callable[[LateTrace], None],
    ) -> None:
        self.expected_types: set[int] = set()
        self._options, self._patience = options, patience
        self._usual_order, self._post = usual_order, post
        self._curves: deque[_Curve] = deque(maxlen=_MAX_UNPAIRED)
        self._orphans: deque[ParsedResult] = deque(maxlen=_MAX_UNPAIRED)  # results without a curve
        self._undelivered: set[ParsedResult] = set()
        self._changed = asyncio.Event()
        self._ids_agree = False  # whether traces have been seen to bear their result's ID
        self._is_closed = False

    def add(self, channel: TraceChannel, *, is_early: bool) -> None:
        """Raises ProtocolError for a torque trace that cannot be scaled."""
        if channel.trace_type not in (ANGLE, TORQUE) or not channel.samples:
            return
        if channel.trace_type == TORQUE:
            torque_scale(channel)
        self._patience.has_seen_trace = True
        curve = self._curve_of(channel, is_early=is_early)
        if curve.channels.get(channel.trace_type) == channel:
            return
        curve.channels[channel.trace_type] = channel
        self._match()
        if curve.timer:
            curve.timer.cancel()
        if self._is_complete(curve):
            self._settle(curve)
        else:
            wait_s = self._options.trace_wait_s + longest_frame_s(self._options)
            curve.timer = asyncio.get_running_loop().call_later(wait_s, self._settle, curve)
            self._changed.set()

    def expect(self, result: ParsedResult) -> None:
        """A resend leaves the curve to the first copy."""
        known = [*self._orphans, *(curve.owner for curve in self._curves if curve.owner)]
        if all(other.message.key != result.message.key for other in known):
            self._undelivered.add(result)
            self._orphans.append(result)
            self._match()

    async def wait_for_curve(self, result: ParsedResult) -> None:
        """Wait a short while, if that has been of use."""
        can_have_one = self.expected_types and isinstance(result.message, ControllerResult)
        if not (can_have_one and result in self._undelivered):
            return
        if self._patience.is_left and not result.frame.sequence:
            await self._until(lambda: self._curve_owned_by(result) is not None)
        if curve := self._curve_owned_by(result):
            await self._until(lambda: curve.timer is None)
        self._patience.misses = 0 if curve else self._patience.misses + 1

    def take_curve(self, result: ParsedResult) -> Trace | None:
        """What is not here yet will be posted as a late trace."""
        self._undelivered.discard(result)
        curve = self._curve_owned_by(result)
        return self._deliver(curve) if curve and not curve.timer else None

    def close(self) -> None:
        self._is_closed = True
        self._changed.set()
        for curve in self._curves:
            if curve.timer:
                curve.timer.cancel()
                self._settle(curve)

    async def _until(self, condition: Callable[[], bool]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_OUTLASTS_TIMER * self._options.trace_wait_s):
                while not (condition() or self._is_closed):
                    self._changed.clear()
                    await self._changed.wait()

    def _is_complete(self, curve: _Curve) -> bool:
        return curve.channels.keys() >= (self.expected_types or {ANGLE, TORQUE})

    def _curve_owned_by(self, result: ParsedResult) -> _Curve | None:
        return next((curve for curve in self._curves if curve.owner is result), None)

    def _curve_of(self, channel: TraceChannel, *, is_early: bool) -> _Curve:
        """The curve that this channel belongs to, which may be a new one."""
        for curve in reversed(self._curves):
            is_open = curve.channels.get(channel.trace_type, channel) == channel
            is_same_time = curve.timestamp == channel.timestamp
            if curve.result_id == channel.result_id and is_open and (is_same_time or curve.timer):
                return curve
        self._forget_finished()
        self._curves.append(_Curve(channel.result_id, channel.timestamp, is_early))
        return self._curves[-1]

    def _forget_finished(self) -> None:
        """A curve that lacks a channel stays, since that may yet come."""
        finished = [curve for curve in self._curves if curve.delivered and self._is_complete(curve)]
        for curve in finished[:-_MAX_FINISHED]:
            self._curves.remove(curve)

    def _match(self) -> None:
        unowned = [curve for curve in self._curves if curve.owner is None]
        for curve in reversed(unowned):
            has_rival = any(c is not curve and c.timestamp == curve.timestamp for c in unowned)
            if owner := self._owner_of(curve, trust_time=not (self._ids_agree or has_rival)):
                self._orphans.remove(owner)
                curve.owner = owner

    def _owner_of(self, curve: _Curve, *, trust_time: bool) -> ParsedResult | None:
        """No curve is better than another bolt's."""
        same_time = [r for r in self._orphans if r.mark.time and r.mark.time == curve.timestamp]
        same_id = [r for r in self._orphans if r.mark.id and r.mark.id == curve.result_id]
        if both := [result for result in same_id if result in same_time]:
            self._ids_agree = True
            return both[-1]
        if trust_time and len(same_time) == 1 and not curve.is_early:
            return same_time[0]
        if self._ids_agree:  # then a distant time is another count's, from before a restart
            same_id = [r for r in same_id if not _are_far_apart(r.mark.time, curve.timestamp)]
        return same_id[-1] if same_id else None

    def _settle(self, curve: _Curve) -> None:
        curve.timer = None
        self._changed.set()
        if curve.owner and curve.owner not in self._undelivered and (trace := self._deliver(curve)):
            self._post(LateTrace(key=str(curve.owner.message.key), trace=trace))

    def _deliver(self, curve: _Curve) -> Trace | None:
        """The curve, unless the station has had the very same."""
        torque = curve.channels.get(TORQUE)
        if not (torque and curve.owner and isinstance(curve.owner.message, ControllerResult)):
            return None
        order = self._options.trace_byte_order
        if order == "auto":
            order = likely_order(torque, curve.owner.message.torque_nm, self._usual_order)
        trace = make_curve(torque, curve.channels.get(ANGLE), order)
        if trace == curve.delivered:
            return None
        curve.delivered = trace
        return trace


def _are_far_apart(one: str | None, other: str | None) -> bool:
    if not (one and other):
        return False
    return abs(datetime.fromisoformat(one) - datetime.fromisoformat(other)) > _MAX_TIME_APART


class PushHandler:
    def __init__(
        self,
        link: MessageLink,
        options: Options,
        inbox: Inbox,
        reader: Reader,
        pairing: Pairing,
        sequencer: Sequencer,
    ) -> None:
        self._link = link
        self._options = options
        self._inbox = inbox
        self._reader = reader
        self._pairing = pairing
        self._sequencer = sequencer
        self._arrivals: asyncio.Queue[ParsedResult | None] = asyncio.Queue()
        self._unacknowledged: set[bytes] = set()
        self._last_acknowledged = self._last_unreadable = b""
        self._trace_errors: set[str] = set()
        self._is_running = False

    def take(self, frame: Frame) -> None:
        if self._arrivals.qsize() + len(self._inbox) >= _MAX_BACKLOG:
            raise LinkError(f"{_MAX_BACKLOG} messages are waiting to be logged")
        if frame.mid == Mid.RESULT:
            self._take_result(frame)
        elif frame.mid in (Mid.ALARM, Mid.ALARM_CLEARED, Mid.ALARM_STATE):
            self._take_alarm(frame)
        else:
            self._link.acknowledge(frame)  # at once, or the controller may hold back the result
            if frame.mid == Mid.TRACE and self._options.traces:
                self._take_trace(frame)

    async def run(self) -> None:
        """Until the link has failed and all that it brought is in the inbox."""
        self._is_running = True
        self._link.failure.add_done_callback(lambda _: self._finish())
        try:
            while result := await self._arrivals.get():
                await self._pairing.wait_for_curve(result)
                await self._sequencer.deliver(result, partial(self._post_result, result))
        finally:
            failure = self._link.failure
            failure.add_done_callback(lambda _: self._inbox.fail(failure.result()))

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
        may_be_noise = is_serial(self._options) and frame.data != self._last_unreadable
        self._last_unreadable = frame.data
        if may_be_noise and not frame.sequence:
            self._inbox.put(unreadable(frame, error))  # unacknowledged, it will be resent
        else:
            self._inbox.put(unreadable(frame, error), partial(self._link.acknowledge, frame))
            self._sequencer.look_for_missed()

    def _post_result(self, result: ParsedResult, bookmark: Bookmark | None) -> None:
        message = replace(result.message, bookmark=bookmark)
        trace = self._pairing.take_curve(result)
        if isinstance(message, ControllerResult):
            message = replace(message, trace=trace)
        self._inbox.put(message, partial(self._acknowledge_result, result.frame))

    def _acknowledge_result(self, frame: Frame) -> None:
        self._unacknowledged.discard(frame.data)
        has_moved_on = frame.data == self._last_acknowledged and self._unacknowledged
        self._last_acknowledged = frame.data
        if frame.sequence or not has_moved_on:
            self._link.acknowledge(frame)

    def _take_alarm(self, frame: Frame) -> None:
        event: ControllerEvent | None
        try:
            event = read_alarm(frame)
        except ProtocolError as error:
            event = unreadable(frame, error)
        if event and self._is_running:
            self._inbox.put(event, partial(self._link.acknowledge, frame))
            return
        self._link.acknowledge(frame)  # the station cannot store anything before we have connected
        if event:
            self._inbox.put(event)

    def _take_trace(self, frame: Frame) -> None:
        is_subscribed = self._is_running or self._unacknowledged
        try:
            self._pairing.add(read_channel(frame), is_early=not is_subscribed)
        except ProtocolError as error:
            if str(error) not in self._trace_errors:
                self._trace_errors.add(str(error))
                self._inbox.put(unreadable(frame, error))
