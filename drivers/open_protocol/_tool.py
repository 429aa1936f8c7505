"""A connected controller, as the station sees it."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field

from drivers import (
    Ability,
    Bookmark,
    ControllerEvent,
    ControllerMessage,
    RefusedError,
    Targets,
    ToolError,
)
from drivers.open_protocol._commands import Commands
from drivers.open_protocol._history import History, Miss
from drivers.open_protocol._intake import Intake
from drivers.open_protocol._news import Result
from drivers.open_protocol._notes import describe, identify
from drivers.open_protocol._outbox import Outbox
from drivers.open_protocol._pairing import Pairing, Patience
from drivers.open_protocol._position import Position
from drivers.open_protocol._reader import Reader
from drivers.open_protocol._recovery import Recovery
from drivers.open_protocol._sequencer import Sequencer
from drivers.open_protocol._session import Session
from drivers.open_protocol._settings import brief_timeout_s
from drivers.open_protocol.codec import Frame
from drivers.open_protocol.messages import Mid, System
from drivers.open_protocol.traces import ByteOrder

ASSUMED_ABILITIES = Ability.REPORT | Ability.SELECT | Ability.PART_ID | Ability.LOCK
"""There is no asking about these short of trying them."""


@dataclass(slots=True)
class Memory:
    """What one connection leaves to the next."""

    patience: Patience = field(default_factory=Patience)
    unstored_baseline: ControllerEvent | None = None

    def forget_baseline(self) -> None:
        self.unstored_baseline = None


class Tool:
    def __init__(self, session: Session) -> None:
        self.identity = identify(session.greeting)
        self.abilities = ASSUMED_ABILITIES
        self._session, self._link, self._settings = session, session.link, session.settings
        self._outbox = Outbox()
        self._resumed_at: Position | None = None  # until a result is known to have followed it
        self._history = History(self._link, self._settings, session.negotiation, session.greeting)
        self._commands = Commands(
            self._link, session.handshake, session.greeting, self._settings.reply_timeout_s
        )

    @property
    def notes(self) -> list[str]:
        session = self._session
        return describe(self._settings, session.negotiation, session.greeting, self.abilities)

    @property
    def round_trip_s(self) -> float:
        return self._link.round_trips.typical_s

    async def look(self) -> None:
        """Find out what the controller supports, and subscribe to nothing."""
        await self._peek()
        if self._settings.traces and await self._session.handshake.knows_traces():
            self.abilities |= Ability.CURVE
        self._link.failure.add_done_callback(lambda failure: self._outbox.close(failure.result()))

    async def listen(self, bookmark: Bookmark | None, memory: Memory) -> None:
        """The results are subscribed to last: from then on a controller may wait for commits."""
        handshake = self._session.handshake
        latest = await self._peek()
        self._resumed_at = Position.from_bookmark(bookmark)
        if not self._is_unmoved(latest):
            self._resumed_at = None
        recovery, reader = self._resume(bookmark, latest, memory)
        sequencer = Sequencer(recovery, self._history, latest, brief_timeout_s(self._settings))
        is_little_endian = self._session.greeting.get("system_type") == System.MICROTORQUE_6000
        order: ByteOrder = "little" if is_little_endian else "big"
        pairing = Pairing(self._settings, memory.patience, order, self._outbox.post)
        intake = Intake(self._link, self._settings, self._outbox, reader, pairing, sequencer)
        self._link.route_pushes(lambda frame: self._take_push(frame, intake))
        await handshake.subscribe_to_alarms()
        if self._settings.traces:
            pairing.expected_types = await handshake.subscribe_to_traces()
        if pairing.expected_types:
            self.abilities |= Ability.CURVE
        await handshake.subscribe_to_results()
        self._session.start(sequencer.run())
        self._session.start(intake.run())

    async def missed_nothing(self) -> bool:
        """It asks again, for a result may have come between the first look and the subscription."""
        with suppress(ToolError, TimeoutError):
            async with asyncio.timeout(brief_timeout_s(self._settings)):
                return self._resumed_at is not None and self._is_unmoved(await self._history.peek())
        return False

    async def receive(self) -> ControllerMessage:
        return await self._outbox.take()

    async def acknowledge(self, news: ControllerMessage) -> None:
        self._outbox.commit(news)

    async def select_program(self, number: int) -> None:
        await self._commands.select_program(number)

    async def download_program(self, number: int, targets: Targets) -> None:
        raise RefusedError("Open Protocol downloads no programs. Enter them on the controller")

    async def set_part_id(self, part_id: str | None) -> None:
        await self._commands.set_part_id(part_id)

    async def set_enabled(self, enabled: bool) -> None:
        await self._commands.set_enabled(enabled)

    async def _peek(self) -> Result | Miss:
        latest = await self._history.peek()
        if self._history.has_answered:
            self.abilities |= Ability.RESEND
        return latest

    def _is_unmoved(self, latest: Result | Miss) -> bool:
        if (position := self._resumed_at) is None:
            return False
        if isinstance(latest, Result):
            return position.ends_with(latest)
        is_empty = latest is Miss.GONE and not self._history.has_served
        return is_empty and position.done is None and not position.keys

    def _resume(
        self, bookmark: Bookmark | None, latest: Result | Miss, memory: Memory
    ) -> tuple[Recovery, Reader]:
        position = Position.from_bookmark(bookmark)
        is_first_contact = position is None and memory.unstored_baseline is None
        if is_first_contact:
            memory.unstored_baseline = _baseline(latest)
        if position is None and (baseline := memory.unstored_baseline):
            self._outbox.post(baseline, memory.forget_baseline)
            position = Position.from_bookmark(baseline.bookmark)
        start, settings = position or Position(), self._settings
        supplier = self._session.greeting.get("supplier_code", "")
        reader = Reader(start, self._outbox, settings.torque_unit, supplier)
        if isinstance(latest, Result):
            reader.note_stored(latest)
        recovery = Recovery(start, self._history, self._outbox, reader, settings.max_recovered)
        recovery.has_baseline = position is not None
        is_still_empty = start.done is None and latest is Miss.GONE
        recovery.was_listening = is_first_contact or is_still_empty
        return recovery, reader

    def _take_push(self, frame: Frame, intake: Intake) -> None:
        if frame.mid == Mid.RESULT:
            self._resumed_at = None
        elif frame.mid == Mid.PSET_SELECTED:
            self._commands.take_selection(frame)
        intake.take(frame)


def _baseline(latest: Result | Miss) -> ControllerEvent | None:
    position = Position()
    if isinstance(latest, Result):
        position.pass_result(latest.mark)
    return position.as_baseline() if position.done or latest is Miss.GONE else None
