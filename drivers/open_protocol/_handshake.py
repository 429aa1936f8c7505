"""Opens a session and subscribes. A controller may refuse or ignore all but the results."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from drivers import LinkError, RefusedError
from drivers.open_protocol import traces
from drivers.open_protocol._link import Link
from drivers.open_protocol._negotiation import Negotiation
from drivers.open_protocol._replies import Refusal, SilenceError
from drivers.open_protocol._settings import Settings, brief_timeout_s, is_serial
from drivers.open_protocol.codec import Fields, Frame, decode
from drivers.open_protocol.messages import Code, Mid

_KEEP_ALIVE_REQUIRED = b"010"
_SUBSCRIBED = {
    Code.RESULTS_ALREADY_SUBSCRIBED,
    Code.ALARMS_ALREADY_SUBSCRIBED,
    Code.PROGRAM_ALREADY_SUBSCRIBED,
    Code.ALREADY_SUBSCRIBED,
}


class Handshake:
    def __init__(self, link: Link, settings: Settings, negotiation: Negotiation) -> None:
        self._link, self._settings, self._negotiation = link, settings, negotiation
        self._brief_s = brief_timeout_s(settings)

    async def greet(self, *, may_end_other_session: bool) -> Fields:
        try:
            try:
                reply = await self._negotiation.ask(Mid.START, self._start)
            except Refusal as refusal:
                if refusal.code != Code.A_CLIENT_IS_ALREADY_CONNECTED or not may_end_other_session:
                    raise
                # On a serial line the session of a station that has crashed is still open.
                with suppress(Refusal, SilenceError):
                    await self._link.request(Frame(Mid.STOP), self._brief_s)
                reply = await self._negotiation.ask(Mid.START, self._start)
        except SilenceError as silence:
            raise LinkError(self._likely_cause_of_silence()) from silence
        greeting = decode(reply)
        self._link.begin_session(numbered=greeting.get("sequence_support") == 1)
        return greeting

    async def subscribe_to_results(self) -> None:
        try:
            await self._subscribe(Mid.SUBSCRIBE_RESULTS, None)
        except Refusal as refusal:
            raise RefusedError(f"{refusal}. It sends no results that this driver reads") from None

    async def subscribe_to_alarms(self) -> bool:
        return await _is_granted(partial(self._subscribe, Mid.SUBSCRIBE_ALARMS, self._brief_s))

    async def subscribe_to_selection(self) -> bool:
        frame = Frame(Mid.SUBSCRIBE_PSET)
        return await _is_granted(partial(self._request_subscription, frame, self._brief_s))

    async def subscribe_to_traces(self) -> set[int]:
        """The trace types that the controller will send."""
        try:
            await self._subscribe_to_trace_types(traces.ANGLE, traces.TORQUE)
        except SilenceError:
            return set()
        except Refusal as refusal:
            if refusal.code not in (Code.SUBSCRIBED_DATA_UNSUPPORTED, Code.INVALID_DATA):
                return set()
            if not await _is_granted(partial(self._subscribe_to_trace_types, traces.TORQUE)):
                return set()
            if not await _is_granted(partial(self._subscribe_to_trace_types, traces.ANGLE)):
                return {traces.TORQUE}
        return {traces.ANGLE, traces.TORQUE}

    async def knows_traces(self) -> bool:
        """Asks without switching anything on, by ending a subscription that we do not have."""
        try:
            await self._link.request(traces.unsubscription(), self._brief_s)
        except Refusal as refusal:
            return refusal.code == Code.NOT_SUBSCRIBED
        except SilenceError:
            return False
        return True

    async def _start(self, revision: int) -> Frame:
        frame = Frame(Mid.START, _KEEP_ALIVE_REQUIRED if revision >= 7 else b"", revision)
        timeout_s = self._brief_s if is_serial(self._settings) else None
        return await self._link.request(frame, timeout_s)

    async def _subscribe(self, mid: Mid, timeout_s: float | None) -> None:
        await self._negotiation.ask(
            mid, lambda revision: self._request_subscription(Frame(mid, b"", revision), timeout_s)
        )

    async def _subscribe_to_trace_types(self, *trace_types: int) -> None:
        revision = self._negotiation.revision(Mid.SUBSCRIBE) or 1
        frame = traces.subscription(revision, trace_types)
        await self._negotiation.unless_refused_before(
            frame, partial(self._request_subscription, frame, self._brief_s)
        )

    async def _request_subscription(self, frame: Frame, timeout_s: float | None) -> Frame:
        try:
            return await self._link.request(frame, timeout_s)
        except Refusal as refusal:
            if refusal.code not in _SUBSCRIBED:
                raise
            return frame

    def _likely_cause_of_silence(self) -> str:
        if not is_serial(self._settings):
            return (
                "the port is open, but nothing answers in Open Protocol. Check the port, usually "
                "4545, and that Open Protocol is enabled on the controller"
            )
        baud = self._settings.endpoint.baud
        if self._link.bytes_heard:
            return (
                f"bytes arrive, but no Open Protocol reply. Check the baud rate ({baud}) and the "
                "parity, and that the controller is not set to the 3964R handshake"
            )
        return (
            f"no answer. Check the cable, the baud rate ({baud}), and that Open Protocol is "
            "enabled on the controller's serial port"
        )


async def _is_granted(request: Callable[[], Awaitable[object]]) -> bool:
    try:
        await request()
    except (Refusal, SilenceError):
        return False
    return True
