"""The driver, and a connected controller as the station sees it.

Connecting never selects, locks or starts. A command returns once the controller has confirmed it.
Whatever had to be assumed about the controller is said in the tool's notes.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field

from drivers import (
    Ability,
    Bookmark,
    ControllerEvent,
    ControllerMessage,
    Identity,
    LinkError,
    ProgrammedTool,
    ProtocolError,
    RefusedError,
    Targets,
    ToolError,
)
from drivers.aio import Inbox
from drivers.open_protocol._intake import Pairing, Patience, PushHandler
from drivers.open_protocol._link import SilenceError
from drivers.open_protocol._options import Options, revisions_to_try
from drivers.open_protocol._position import Position, Reader
from drivers.open_protocol._recovery import History, Miss, Recovery, Sequencer
from drivers.open_protocol._results import ParsedResult
from drivers.open_protocol._session import Negotiation, Session, open_session
from drivers.open_protocol.codec import Fields, Frame, compose, decode
from drivers.open_protocol.messages import SIMULATOR_NAME, Mid, System
from drivers.open_protocol.traces import ByteOrder

_MAX_PROGRAM = 999
_MAX_PART_ID = 25
_ASSUMED_ABILITIES = Ability.REPORT | Ability.SELECT | Ability.PART_ID | Ability.LOCK
"""There is no asking about these short of trying them."""
_SYSTEMS: dict[int | None, str] = {
    System.POWER_FOCUS_4000: "Power Focus 4000",
    System.POWERMACS_4000: "PowerMACS 4000",
    System.POWER_FOCUS_6000: "Power Focus 6000",
    System.MICROTORQUE_6000: "MicroTorque Focus 6000",
}
_BARE_REVISIONS = (1, 2, 999)  # they state neither the torque unit nor the type of result
_RESULTS = {
    Mid.SUBSCRIBE_RESULTS: ("results", Mid.RESULT),
    Mid.FETCH_RESULT: ("results fetched after an outage", Mid.STORED_RESULT),
}


@dataclass(slots=True)
class _Memory:
    """What one connection leaves to the next."""

    patience: Patience = field(default_factory=Patience)
    unstored_baseline: ControllerEvent | None = None

    def forget_baseline(self) -> None:
        self.unstored_baseline = None


class _Tool:
    def __init__(self, session: Session) -> None:
        self.identity = _identify(session.greeting)
        self.abilities = _ASSUMED_ABILITIES
        self._session = session
        self._link = session.link
        self._options = session.options
        self._inbox = Inbox()
        self._history = History(session)
        self._resumed_at: Position | None = None  # until a result is known to have followed it
        # A Power Focus 6000 selects by one numbering and reports by another.
        self._can_read_back = session.greeting.get("system_type") != System.POWER_FOCUS_6000
        self._has_subscribed = False
        self._selected: int | None = None
        self._selection_changed = asyncio.Event()

    @property
    def notes(self) -> list[str]:
        return _describe(self._session, self.abilities)

    @property
    def round_trip_s(self) -> float:
        return self._link.round_trips.typical_s

    async def look(self) -> None:
        """Find out what the controller supports, and subscribe to nothing."""
        await self._peek()
        if self._options.traces and await self._session.knows_traces():
            self.abilities |= Ability.CURVE
        self._link.failure.add_done_callback(lambda failure: self._inbox.fail(failure.result()))

    async def listen(self, bookmark: Bookmark | None, memory: _Memory) -> None:
        """The results are subscribed to last: from then on a controller may wait for commits."""
        latest = await self._peek()
        self._resumed_at = Position.from_bookmark(bookmark)
        if not self._is_unmoved(latest):
            self._resumed_at = None
        recovery, reader = self._resume(bookmark, latest, memory)
        sequencer = Sequencer(recovery, self._history, latest, self._session.brief_s)
        is_little_endian = self._session.greeting.get("system_type") == System.MICROTORQUE_6000
        order: ByteOrder = "little" if is_little_endian else "big"
        pairing = Pairing(self._options, memory.patience, order, self._inbox.put)
        pushes = PushHandler(self._link, self._options, self._inbox, reader, pairing, sequencer)
        self._link.route_pushes(lambda frame: self._take_push(frame, pushes))
        await self._session.subscribe_to_alarms()
        if self._options.traces:
            pairing.expected_types = await self._session.subscribe_to_traces()
        if pairing.expected_types:
            self.abilities |= Ability.CURVE
        await self._session.subscribe_to_results()
        self._session.start(sequencer.run())
        self._session.start(pushes.run())

    async def missed_nothing(self) -> bool:
        """It asks again, for a result may have come between the first look and the subscription."""
        with suppress(ToolError, TimeoutError):
            async with asyncio.timeout(self._session.brief_s):
                return self._resumed_at is not None and self._is_unmoved(await self._history.peek())
        return False

    async def receive(self) -> ControllerMessage:
        return await self._inbox.get()

    async def acknowledge(self, news: ControllerMessage) -> None:
        self._inbox.stored(news)

    async def select_program(self, number: int) -> None:
        if not 0 <= number <= _MAX_PROGRAM:
            raise RefusedError(f"Open Protocol has programs 0 to {_MAX_PROGRAM}, not {number}")
        if self._can_read_back and not self._has_subscribed:
            self._can_read_back = await self._session.subscribe_to_selection()
            self._has_subscribed = True
        await self._command(compose(Mid.SELECT_PSET, pset_id=number))
        if self._can_read_back:
            await self._until_selected(number)

    async def set_part_id(self, part_id: str | None) -> None:
        text = part_id or ""
        if len(text) > _MAX_PART_ID or not (text.isascii() and text.isprintable()):
            raise RefusedError(
                f"Open Protocol takes a part ID of up to {_MAX_PART_ID} printable ASCII "
                f"characters, not {text!r}"
            )
        await self._command(compose(Mid.SET_VIN, vin=text))

    async def set_enabled(self, enabled: bool) -> None:
        await self._command(Frame(Mid.ENABLE if enabled else Mid.DISABLE))

    async def download_program(self, number: int, targets: Targets) -> None:
        raise RefusedError("Open Protocol downloads no programs. Enter them on the controller")

    def _take_selection(self, frame: Frame) -> None:
        try:
            self._selected = decode(frame).get("pset_id")
        except ProtocolError:
            self._selected = None
        self._selection_changed.set()

    async def _command(self, frame: Frame) -> None:
        try:
            await self._link.request(frame)
        except SilenceError as silence:
            raise self._link.fail(silence) from None  # its late reply would confirm the next one

    async def _until_selected(self, number: int) -> None:
        """With a socket selector, the acceptance comes before the change."""
        try:
            async with asyncio.timeout(self._options.reply_timeout_s):
                while self._selected not in (None, number):
                    self._selection_changed.clear()
                    await self._selection_changed.wait()
        except TimeoutError:
            if self._link.failure.done():
                raise self._link.failure.result() from None
            raise RefusedError(
                f"the controller accepted program {number}, but still runs {self._selected}"
            ) from None

    async def _peek(self) -> ParsedResult | Miss:
        latest = await self._history.peek()
        if self._history.has_answered:
            self.abilities |= Ability.RESEND
        return latest

    def _is_unmoved(self, latest: ParsedResult | Miss) -> bool:
        if (position := self._resumed_at) is None:
            return False
        if isinstance(latest, ParsedResult):
            return position.ends_with(latest)
        is_empty = latest is Miss.GONE and not self._history.has_served
        return is_empty and position.done is None and not position.keys

    def _resume(
        self, bookmark: Bookmark | None, latest: ParsedResult | Miss, memory: _Memory
    ) -> tuple[Recovery, Reader]:
        position = Position.from_bookmark(bookmark)
        is_first_contact = position is None and memory.unstored_baseline is None
        if is_first_contact:
            memory.unstored_baseline = _baseline(latest)
        if position is None and (baseline := memory.unstored_baseline):
            self._inbox.put(baseline, memory.forget_baseline)
            position = Position.from_bookmark(baseline.bookmark)
        start, options = position or Position(), self._options
        supplier = self._session.greeting.get("supplier_code", "")
        reader = Reader(start, self._inbox, options.torque_unit, supplier)
        if isinstance(latest, ParsedResult):
            reader.note_stored(latest)
        recovery = Recovery(start, self._history, self._inbox, reader, options.max_recovered)
        recovery.has_baseline = position is not None
        is_still_empty = start.done is None and latest is Miss.GONE
        recovery.was_listening = is_first_contact or is_still_empty
        return recovery, reader

    def _take_push(self, frame: Frame, pushes: PushHandler) -> None:
        if frame.mid == Mid.RESULT:
            self._resumed_at = None
        elif frame.mid == Mid.PSET_SELECTED:
            self._take_selection(frame)
        pushes.take(frame)


def _baseline(latest: ParsedResult | Miss) -> ControllerEvent | None:
    position = Position()
    if isinstance(latest, ParsedResult):
        position.pass_result(latest.mark)
    return position.as_baseline() if position.done or latest is Miss.GONE else None


@dataclass(frozen=True, slots=True)
class OpenProtocolDriver(Options):
    """Raises ValueError for a bad setting. docs/open-protocol.md describes them."""

    _memory: _Memory = field(default_factory=_Memory, init=False, repr=False, compare=False)

    @property
    def abilities(self) -> Ability:
        return _ASSUMED_ABILITIES | Ability.RESEND | (Ability.CURVE if self.traces else Ability(0))

    @property
    def job_cautions(self) -> list[str]:
        return _job_cautions(self)

    @asynccontextmanager
    async def connect(
        self, bookmark: Bookmark | None, *, look_only: bool = False
    ) -> AsyncIterator[ProgrammedTool]:
        negotiation = Negotiation(self)
        while True:
            refusals_before = negotiation.refusal_count
            async with AsyncExitStack() as stack:
                try:
                    session = open_session(self, negotiation, look_only=look_only)
                    tool = _Tool(await stack.enter_async_context(session))
                    await (tool.look() if look_only else tool.listen(bookmark, self._memory))
                except LinkError:
                    if negotiation.refusal_count > refusals_before and self.endpoint.tcp:
                        continue  # some controllers hang up after every refusal
                    raise
                yield tool
                return


def _identify(greeting: Fields) -> Identity:
    name, system = greeting.get("controller_name"), _SYSTEMS.get(greeting.get("system_type"))
    model = f"{system} ({name})" if system and name else system or name
    return Identity(
        model or None, greeting.get("controller_serial") or None, name == SIMULATOR_NAME
    )


def _describe(session: Session, abilities: Ability) -> list[str]:
    options = session.options
    negotiation = session.negotiation
    greeting = session.greeting
    numbered = "with" if greeting.get("sequence_support") == 1 else "without"
    pushed = negotiation.agreed.get(Mid.SUBSCRIBE_RESULTS)
    stored = negotiation.revision(Mid.FETCH_RESULT) if Ability.RESEND in abilities else None
    notes = [
        f"The session uses MID 0001 revision {negotiation.agreed[Mid.START]}, "
        f"{numbered} link-level acknowledgement.",
        f"Results come as MID 0061 revision {pushed}."
        if pushed
        else "The revision of the results is agreed when recording starts.",
        _about_units(options.torque_unit, pushed, stored),
        f"Missed results are fetched as MID 0065 revision {stored}."
        if stored
        else "The controller serves no stored results: those made during an outage are lost.",
        _about_curves(options, abilities),
    ]
    if pushed and stored and (pushed in _BARE_REVISIONS) != (stored in _BARE_REVISIONS):
        notes.append("A torque unit that other results state goes before the assumed one.")
    notes += (
        _about_loosening(request, revision)
        for request, revision in zip(_RESULTS, (pushed, stored), strict=True)
        if revision in _BARE_REVISIONS
    )
    if software := greeting.get("controller_software"):
        notes.append(f"The controller's software is {software}.")
    if pushed and Mid.SUBSCRIBE_ALARMS not in negotiation.agreed:
        notes.append("The controller reports no alarms.")
    if greeting.get("system_type") == System.POWER_FOCUS_6000 and stored and stored < 7:
        notes.append("Fetched results name no station, and may be those of another virtual one.")
    return notes


def _job_cautions(options: Options) -> list[str]:
    """Before connecting, only a pinned revision is known."""
    cautions = []
    for request, (results, answer) in _RESULTS.items():
        highest, *lower = revisions_to_try(options, request)
        if lower:
            cautions.append(
                f"If the controller has only revision 1 or 2 of MID {answer:04}, its {results} "
                "cannot report a loosening. The station says so when it connects."
            )
        elif highest in _BARE_REVISIONS:
            cautions.append(_about_loosening(request, highest))
    return cautions


def _about_loosening(request: Mid, revision: int) -> str:
    results, answer = _RESULTS[request]
    return (
        f"In revision {revision} of MID {answer:04}, {results} cannot report a loosening: "
        "one may go unnoticed, or be logged as a tightening."
    )


def _about_units(unit: str, pushed: int | None, stored: int | None) -> str:
    if pushed in _BARE_REVISIONS:
        return f"These results state no torque unit: it is taken to be {unit}."
    if stored in _BARE_REVISIONS:
        return f"Fetched results state no torque unit: it is taken to be {unit}."
    return f"Where a result states no torque unit, it is taken to be {unit}."


def _about_curves(options: Options, abilities: Ability) -> str:
    if Ability.CURVE in abilities:
        return "Curves come as MID 0900."
    reason = "The controller offers no MID 0900" if options.traces else "Traces are switched off"
    return f"{reason}: results are logged without curves."
