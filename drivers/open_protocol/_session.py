"""A connection from its greeting to its goodbye: revisions, subscriptions and its tasks.

- Each request goes in the highest revision that the controller takes.
- A controller may refuse or ignore every subscription but that to its results.
- The session owns every task that serves it. One that raises fails the link.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from drivers import LinkError, RefusedError, ToolError
from drivers.aio import open_stream
from drivers.open_protocol import traces
from drivers.open_protocol._link import MessageLink, MidRefusedError, SilenceError
from drivers.open_protocol._options import Options, brief_timeout_s, is_serial, revisions_to_try
from drivers.open_protocol.codec import Fields, Frame, decode
from drivers.open_protocol.messages import Code, Mid

_PLAIN = {Code.REVISION_UNSUPPORTED, Code.SUBSCRIBED_REVISION_UNSUPPORTED, Code.UNKNOWN_MESSAGE}
_VAGUE = {Code.INVALID_DATA, Code.COMMAND_FAILED}  # some controllers mean the revision by these
_GOODBYE_S = 0.25
_KEEP_ALIVE_REQUIRED = b"010"
_SUBSCRIBED = {
    Code.RESULTS_ALREADY_SUBSCRIBED,
    Code.ALARMS_ALREADY_SUBSCRIBED,
    Code.PROGRAM_ALREADY_SUBSCRIBED,
    Code.ALREADY_SUBSCRIBED,
}


class Negotiation:
    """It outlives a connection, because some controllers hang up after each refusal."""

    def __init__(self, options: Options) -> None:
        self.agreed: dict[Mid, int] = {}
        self._refusals: dict[tuple[Mid, int], MidRefusedError] = {}
        self._refused_frames: dict[Frame, MidRefusedError] = {}
        self._options = options

    @property
    def refusal_count(self) -> int:
        return len(self._refusals) + len(self._refused_frames)

    async def ask(self, mid: Mid, request: Callable[[int], Awaitable[Frame]]) -> Frame:
        if mid in self.agreed:
            return await request(self.agreed[mid])
        for revision in revisions_to_try(self._options, mid):
            if (mid, revision) in self._refusals:
                continue
            try:
                reply = await request(revision)
            except MidRefusedError as refusal:
                if refusal.code not in _PLAIN | _VAGUE:
                    raise
                self._refusals[mid, revision] = refusal
            else:
                self.agreed[mid] = revision
                return reply
        raise self._refusals[mid, revision].with_traceback(None)

    async def unless_refused_before(
        self, frame: Frame, request: Callable[[], Awaitable[Frame]]
    ) -> Frame:
        if frame not in self._refused_frames:
            try:
                return await request()
            except MidRefusedError as refusal:
                self._refused_frames[frame] = refusal
        raise self._refused_frames[frame]

    def revision(self, mid: Mid) -> int | None:
        """The highest that has not been refused."""
        for revision in revisions_to_try(self._options, mid):
            if (mid, revision) not in self._refusals:
                return revision
        return None

    def forget_vague_refusals(self, mid: Mid) -> None:
        self._refusals = {
            (asked, revision): refusal
            for (asked, revision), refusal in self._refusals.items()
            if asked != mid or refusal.code in _PLAIN
        }


class Session:
    def __init__(self, link: MessageLink, options: Options, negotiation: Negotiation) -> None:
        self.link = link
        self.options = options
        self.negotiation = negotiation
        self.greeting: Fields = {}
        self.brief_s = brief_timeout_s(options)
        self._tasks: list[asyncio.Task[None]] = []
        self.start(link.keep_reading())
        self.start(link.keep_writing())
        self._wire_tasks = tuple(self._tasks)

    def start(self, work: Coroutine[Any, Any, None]) -> None:
        """If it raises, the link has failed."""
        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(self._fail_with)

    async def say_goodbye(self) -> None:
        """It frees the controller's place for a client, and flushes our last acknowledgement."""
        for task in self._tasks:
            if task not in self._wire_tasks:
                task.cancel()
        with suppress(ToolError, TimeoutError):
            async with asyncio.timeout(_GOODBYE_S):
                await self.link.request(Frame(Mid.STOP))
                await self.link.until_sent()

    async def end(self) -> None:
        self.link.fail(LinkError("the connection is closed"))
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    async def greet(self, *, may_end_other_session: bool) -> None:
        try:
            try:
                reply = await self.negotiation.ask(Mid.START, self._start)
            except MidRefusedError as refusal:
                if refusal.code != Code.A_CLIENT_IS_ALREADY_CONNECTED or not may_end_other_session:
                    raise
                # On a serial line the session of a station that has crashed is still open.
                with suppress(MidRefusedError, SilenceError):
                    await self.link.request(Frame(Mid.STOP), self.brief_s)
                reply = await self.negotiation.ask(Mid.START, self._start)
        except SilenceError as silence:
            raise LinkError(self._likely_cause_of_silence()) from silence
        self.greeting = decode(reply)
        self.link.begin_session(numbered=self.greeting.get("sequence_support") == 1)

    async def subscribe_to_results(self) -> None:
        try:
            await self._subscribe(Mid.SUBSCRIBE_RESULTS, None)
        except MidRefusedError as refusal:
            raise RefusedError(f"{refusal}. It sends no results that this driver reads") from None

    async def subscribe_to_alarms(self) -> bool:
        return await _is_granted(partial(self._subscribe, Mid.SUBSCRIBE_ALARMS, self.brief_s))

    async def subscribe_to_selection(self) -> bool:
        frame = Frame(Mid.SUBSCRIBE_PSET)
        return await _is_granted(partial(self._request_subscription, frame, self.brief_s))

    async def subscribe_to_traces(self) -> set[int]:
        """The trace types that the controller will send."""
        try:
            await self._subscribe_to_trace_types(traces.ANGLE, traces.TORQUE)
        except SilenceError:
            return set()
        except MidRefusedError as refusal:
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
            await self.link.request(traces.unsubscription(), self.brief_s)
        except MidRefusedError as refusal:
            return refusal.code == Code.NOT_SUBSCRIBED
        except SilenceError:
            return False
        return True

    def _fail_with(self, task: asyncio.Task[None]) -> None:
        if task.cancelled() or (error := task.exception()) is None:
            return
        if not isinstance(error, ToolError):
            cause, error = error, ToolError(f"a fault in the driver: {error!r}")
            error.__cause__ = cause
        self.link.fail(error)

    async def _start(self, revision: int) -> Frame:
        frame = Frame(Mid.START, _KEEP_ALIVE_REQUIRED if revision >= 7 else b"", revision)
        timeout_s = self.brief_s if is_serial(self.options) else None
        return await self.link.request(frame, timeout_s)

    async def _subscribe(self, mid: Mid, timeout_s: float | None) -> None:
        await self.negotiation.ask(
            mid, lambda revision: self._request_subscription(Frame(mid, b"", revision), timeout_s)
        )

    async def _subscribe_to_trace_types(self, *trace_types: int) -> None:
        revision = self.negotiation.revision(Mid.SUBSCRIBE) or 1
        frame = traces.subscription(revision, trace_types)
        await self.negotiation.unless_refused_before(
            frame, partial(self._request_subscription, frame, self.brief_s)
        )

    async def _request_subscription(self, frame: Frame, timeout_s: float | None) -> Frame:
        try:
            return await self.link.request(frame, timeout_s)
        except MidRefusedError as refusal:
            if refusal.code not in _SUBSCRIBED:
                raise
            return frame

    def _likely_cause_of_silence(self) -> str:
        if not is_serial(self.options):
            return (
                "the port is open, but nothing answers in Open Protocol. Check the port, usually "
                "4545, and that Open Protocol is enabled on the controller"
            )
        baud = self.options.endpoint.baud
        if self.link.bytes_received:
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
    except (MidRefusedError, SilenceError):
        return False
    return True


@asynccontextmanager
async def open_session(
    options: Options, negotiation: Negotiation, *, look_only: bool
) -> AsyncIterator[Session]:
    async with open_stream(options.endpoint) as stream:
        link = MessageLink(stream, options)
        session = Session(link, options, negotiation)
        try:
            is_ours_alone = is_serial(options) or not look_only
            await session.greet(may_end_other_session=is_ours_alone)
            session.start(link.keep_alive())
            try:
                yield session
            finally:
                await session.say_goodbye()
        finally:
            await session.end()
