"""A connection to a KL-TCG. The controller talks, and the host only ever acknowledges."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from drivers import (
    Ability,
    Bookmark,
    ControllerMessage,
    Endpoint,
    Identity,
    LinkError,
    ProgrammedTool,
)
from drivers.aio import Inbox, NoCommands, Stream, open_stream
from drivers.kilews._session import Exchange
from drivers.kilews.codec import acknowledgement

_ABILITIES = Ability.REPORT | Ability.CURVE
_ABOUT_LOOSENING = (
    "A KL-TCG is not known to report a loosening: one may go unnoticed, or be logged as a "
    "tightening."
)
_NOTES = (
    "Each acknowledgement sets the controller's clock to this computer's local time.",
    "Angles are the whole rotation, in steps of 36°. Curves have time and torque only.",
    "The controller repeats only its latest result. Earlier ones are logged as a gap.",
    _ABOUT_LOOSENING,
)


@dataclass(frozen=True, slots=True)
class KilewsDriver:
    """`silence_s` without a frame is a dead link. An unanswered controller pauses for 10 s."""

    endpoint: Endpoint
    silence_s: float = 15.0

    abilities = _ABILITIES
    job_cautions = (_ABOUT_LOOSENING,)

    def __post_init__(self) -> None:
        if not self.silence_s > 0:
            raise ValueError(f"The silence must be above zero, not {self.silence_s}.")

    @asynccontextmanager
    async def connect(
        self, bookmark: Bookmark | None, *, look_only: bool = False
    ) -> AsyncIterator[ProgrammedTool]:
        """This waits for the controller to speak: a prompt would clear an unseen result."""
        async with open_stream(self.endpoint) as stream:
            tool = _KilewsTool(self, stream, Exchange(bookmark), look_only)
            await tool.identify()
            async with tool.inbox.filled_by(tool.listen):
                yield tool


class _KilewsTool(NoCommands):
    refusal = "a KL-TCG cannot {} over this link. Use its I/O terminals"
    abilities = _ABILITIES
    notes = _NOTES
    round_trip_s = None

    def __init__(
        self, driver: KilewsDriver, stream: Stream, session: Exchange, look_only: bool
    ) -> None:
        self.inbox = Inbox()
        self._driver = driver
        self._stream = stream
        self._session = session
        self._look_only = look_only

    @property
    def identity(self) -> Identity:
        return self._session.identity or Identity()

    async def identify(self) -> None:
        while self._session.identity is None:
            await self._read_a_frame()

    async def listen(self) -> None:
        while True:
            await self._read_a_frame()

    async def receive(self) -> ControllerMessage:
        return await self.inbox.get()

    async def acknowledge(self, news: ControllerMessage) -> None:
        self._session.stored(news)
        await self._answer_if_due()

    async def _read_a_frame(self) -> None:
        before, noise = self._session.frames, 0
        deadline = asyncio.get_running_loop().time() + self._driver.silence_s
        while self._session.frames == before:
            data = await self._read_until(deadline)
            if not data:
                raise self._silence(noise)
            noise += len(data)
            for message in self._session.feed(data):
                self.inbox.put(message)
            await self._answer_if_due()

    async def _read_until(self, deadline: float) -> bytes:
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline):
                return await self._stream.read()
        return b""

    async def _answer_if_due(self) -> None:
        if not self._look_only and self._session.take_turn():
            local_time = datetime.now(UTC).astimezone()
            await self._stream.write(acknowledgement(local_time, self._session.instruction))

    def _silence(self, noise: int) -> LinkError:
        cause = (
            f"{noise} bytes came, and no KL-TCG frame. Check the baud rate (115200, 8N1) and model"
            if noise
            else "nothing came. Check the cable, and that the controller is on"
        )
        return LinkError(
            f"{self._driver.endpoint.address}: in {self._driver.silence_s:g} s {cause}"
        )
