"""Serves one integrator between MID 0001 and 0003."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, NamedTuple

from drivers.open_protocol.codec import Fields, Frame, compose, decode, read_integer
from drivers.open_protocol.messages import Code, Mid
from drivers.open_protocol.traces import ANGLE, TORQUE
from simulators.controller import Cycle
from simulators.open_protocol._machine import ControllerState, Quirk, greeting, now, trace_frame
from simulators.open_protocol._sender import Sender

_HIGHEST_REVISION: dict[int, int] = {
    Mid.START: 7,
    Mid.SUBSCRIBE_RESULTS: 7,
    Mid.FETCH_RESULT: 7,
    Mid.SUBSCRIBE_ALARMS: 3,
}
_SHORT_GREETING_BYTES = 159
_TRACE_TYPES_AT = 32  # within the extra data of a subscription
_EXTRA_AT = 9


class _Topic(NamedTuple):
    ended_by: Mid
    if_subscribed: Code
    if_not_subscribed: Code


_TOPICS: dict[int, _Topic] = {
    Mid.SUBSCRIBE_PSET: _Topic(
        Mid.UNSUBSCRIBE_PSET, Code.PROGRAM_ALREADY_SUBSCRIBED, Code.PROGRAM_NOT_SUBSCRIBED
    ),
    Mid.SUBSCRIBE_RESULTS: _Topic(
        Mid.UNSUBSCRIBE_RESULTS, Code.RESULTS_ALREADY_SUBSCRIBED, Code.RESULTS_NOT_SUBSCRIBED
    ),
    Mid.SUBSCRIBE_ALARMS: _Topic(
        Mid.UNSUBSCRIBE_ALARMS, Code.ALARMS_ALREADY_SUBSCRIBED, Code.ALARMS_NOT_SUBSCRIBED
    ),
}
_TOPIC_ENDED_BY: dict[int, int] = {topic.ended_by: mid for mid, topic in _TOPICS.items()}
_READY = {"controller_ready": 1, "tool_ready": 1, "tool_health": 1}


class RefusalReplyError(Exception):
    def __init__(self, code: Code, mid: int | None = None) -> None:
        self.code, self.mid = code, mid


def greet(wanted: int, quirks: Collection[Quirk]) -> Frame:
    if Quirk.STARTS_AT_REVISION_6_ONLY in quirks and wanted != 6:
        raise RefusalReplyError(Code.REVISION_UNSUPPORTED)
    reply = compose(Mid.GREETING, _revision(Mid.START, wanted, quirks), **greeting(quirks))
    if Quirk.SHORT_GREETING in quirks:
        return replace(reply, data=reply.data[:_SHORT_GREETING_BYTES])
    return reply


class ServedSession:
    def __init__(self, sender: Sender, machine: ControllerState) -> None:
        self._sender, self._machine = sender, machine
        self._controller, self._quirks = machine.controller, machine.quirks
        self._subscriptions: dict[int, Frame] = {}
        self._trace_types: set[int] = set()
        self._handlers: dict[int, Callable[[Frame], None]] = {
            **dict.fromkeys(_TOPICS, self._subscribe),
            **dict.fromkeys(_TOPIC_ENDED_BY, self._unsubscribe),
            Mid.SELECT_PSET: self._select,
            Mid.SET_VIN: self._set_part_id,
            Mid.DISABLE: self._set_enabled,
            Mid.ENABLE: self._set_enabled,
            Mid.KEEP_ALIVE: lambda frame: sender.reply(Frame(frame.mid)),
        }
        if Quirk.NO_HISTORY not in self._quirks:
            self._handlers[Mid.FETCH_RESULT] = self._fetch
        if Quirk.NO_TRACES not in self._quirks:
            self._handlers[Mid.SUBSCRIBE] = self._subscribe_to_traces
            self._handlers[Mid.UNSUBSCRIBE] = self._unsubscribe_from_traces

    def serve(self, frame: Frame) -> None:
        if frame.mid not in self._handlers:
            raise RefusalReplyError(Code.UNKNOWN_MESSAGE)
        revision = _revision(frame.mid, frame.revision, self._quirks)
        self._handlers[frame.mid](replace(frame, revision=revision))

    def publish_result(self, result: Fields, cycle: Cycle | None) -> None:
        if Quirk.TRACES_FIRST in self._quirks:
            self._publish_traces(result, cycle)
        self._publish(Mid.SUBSCRIBE_RESULTS, Mid.RESULT, **result)
        if Quirk.TRACES_FIRST not in self._quirks:
            self._publish_traces(result, cycle)

    def publish_alarm(self, code: str, text: str) -> None:
        alarm = {"alarm_code": code, "alarm_text": text, "timestamp": now(), **_READY}
        self._publish(Mid.SUBSCRIBE_ALARMS, Mid.ALARM, **alarm)
        self._publish(Mid.SUBSCRIBE_ALARMS, Mid.ALARM_CLEARED, **alarm)

    def publish_selection(self) -> None:
        selected = self._controller.selected
        self._publish(Mid.SUBSCRIBE_PSET, Mid.PSET_SELECTED, pset_id=selected, pset_changed=now())

    def _publish(self, topic: Mid, mid: Mid, /, **values: Any) -> None:
        if subscription := self._subscriptions.get(topic):
            frame = compose(mid, subscription.revision, **values)
            no_ack = mid == Mid.RESULT and Quirk.NO_ACK_FLAG in self._quirks
            needs_ack = not (no_ack or subscription.no_ack)
            self._sender.push(replace(frame, no_ack=no_ack), needs_ack=needs_ack)

    def _publish_traces(self, result: Fields, cycle: Cycle | None) -> None:
        if cycle is None:
            return
        for trace_type in sorted(self._trace_types):
            frame = trace_frame(cycle, result, trace_type, self._quirks)
            self._sender.push(frame, needs_ack=not self._subscriptions[Mid.SUBSCRIBE].no_ack)

    def _accept(self, mid: int) -> None:
        self._sender.reply(compose(Mid.ACCEPTED, accepted_mid=mid))

    def _subscribe(self, frame: Frame) -> None:
        if frame.mid in self._subscriptions:
            raise RefusalReplyError(_TOPICS[frame.mid].if_subscribed)
        self._subscriptions[frame.mid] = frame
        self._accept(frame.mid)
        if frame.mid == Mid.SUBSCRIBE_PSET:
            self.publish_selection()
        elif frame.mid == Mid.SUBSCRIBE_ALARMS:
            state = {"alarm_active": 0, "timestamp": now(), **_READY}
            self._publish(Mid.SUBSCRIBE_ALARMS, Mid.ALARM_STATE, **state)

    def _unsubscribe(self, frame: Frame) -> None:
        topic = _TOPIC_ENDED_BY[frame.mid]
        if not self._subscriptions.pop(topic, None):
            raise RefusalReplyError(_TOPICS[topic].if_not_subscribed)
        self._accept(frame.mid)

    def _subscribe_to_traces(self, frame: Frame) -> None:
        named, request = self._check_trace_request(frame)
        extra = frame.data[_EXTRA_AT:]
        wanted = {
            read_integer(extra[i : i + 3]) or 0 for i in range(_TRACE_TYPES_AT, len(extra), 3)
        }
        offered = {TORQUE} if Quirk.TORQUE_TRACE_ONLY in self._quirks else {ANGLE, TORQUE}
        if (request.get("target_revision") or 1) != 1:
            raise RefusalReplyError(Code.SUBSCRIBED_REVISION_UNSUPPORTED, named)
        if not (extra.startswith(b"0") and wanted and wanted <= offered):
            raise RefusalReplyError(Code.SUBSCRIBED_DATA_UNSUPPORTED, named)
        if wanted <= self._trace_types:
            raise RefusalReplyError(Code.ALREADY_SUBSCRIBED, named)
        self._subscriptions[frame.mid] = frame
        self._trace_types |= wanted
        self._accept(named)

    def _unsubscribe_from_traces(self, frame: Frame) -> None:
        named, _ = self._check_trace_request(frame)
        if not self._trace_types:
            raise RefusalReplyError(Code.NOT_SUBSCRIBED, named)
        self._trace_types = set()
        self._accept(named)

    def _check_trace_request(self, frame: Frame) -> tuple[int, Fields]:
        """The MID that the answer names, and the request's fields."""
        request = decode(frame)
        if (target := request.get("target_mid")) is None or target < 0:
            raise RefusalReplyError(Code.INVALID_DATA)
        named = frame.mid if Quirk.NAMES_MID_0008 in self._quirks else target
        if target != Mid.TRACE:
            raise RefusalReplyError(Code.SUBSCRIBED_MESSAGE_UNSUPPORTED, named)
        return named, request

    def _fetch(self, frame: Frame) -> None:
        if (result := self._machine.store.find(_number_in(frame, 10))) is None:
            raise RefusalReplyError(Code.RESULT_NOT_FOUND)
        self._sender.reply(compose(Mid.STORED_RESULT, frame.revision, **result))

    def _select(self, frame: Frame) -> None:
        if (number := _number_in(frame, 3)) not in self._controller.psets:
            raise RefusalReplyError(Code.NO_SUCH_PROGRAM)
        self._accept(frame.mid)
        self._machine.select(number)

    def _set_part_id(self, frame: Frame) -> None:
        self._controller.part_id = decode(frame)["vin"]
        self._accept(frame.mid)

    def _set_enabled(self, frame: Frame) -> None:
        self._controller.enabled = frame.mid == Mid.ENABLE
        self._accept(frame.mid)


def _revision(mid: int, wanted: int, quirks: Collection[Quirk]) -> int:
    if Quirk.IGNORES_REVISION in quirks:
        return 1
    highest = _HIGHEST_REVISION.get(mid, 1)
    if Quirk.REVISION_1_ONLY in quirks:
        highest = 6 if mid == Mid.START and Quirk.STARTS_AT_REVISION_6_ONLY in quirks else 1
    if wanted > highest:
        raise RefusalReplyError(Code.REVISION_UNSUPPORTED)
    return wanted


def _number_in(frame: Frame, width: int) -> int:
    if len(frame.data) != width or not frame.data.isdigit():
        raise RefusalReplyError(Code.INVALID_DATA)
    return int(frame.data)
