"""Fetches results from a controller that shows only its latest, behind a flag that a read clears.

A lost reply, a crash or a second poller swallows the flag. So it is only a hint to look, and the
way to the 1 ms curve: what is new is decided by the result block, which is also read unprompted.
"""

import asyncio
from contextlib import suppress
from time import monotonic

from drivers import Bookmark, ProtocolError, RefusedError, ToolError, Trace
from drivers.aio import Inbox
from drivers.kolver import registers
from drivers.kolver._client import BusyError
from drivers.kolver._controller import Controller
from drivers.kolver._ledger import Ledger
from drivers.kolver.registers import Holding, Input, Since
from drivers.kolver.result import Curve, Result, coarse_curve

_POLL_S = 0.025
_UNPROMPTED_S = 0.25


class Collector:
    def __init__(
        self, controller: Controller, bookmark: Bookmark | None, *, fine: bool, look_only: bool
    ) -> None:
        firmware = controller.firmware
        self.inbox = Inbox()
        self.stored = asyncio.Event()  # set once the station has stored anything
        self.wants_fine = fine and firmware >= Since.FINE_CURVE
        self._client, self._look_only = controller.client, look_only
        self._ledger = Ledger(bookmark)
        self._resumed_at = (bookmark or {}).get("key")
        # Some firmware keeps the switch as an earlier client has left it.
        may_be_on = not firmware or Since.FINE_CURVE <= firmware < Since.FINE_CURVE_PER_CONNECTION
        self._sends_fine: bool | None = None if may_be_on else False  # None while unknown
        self._found: list[int] = []  # the result block as it was on connecting
        self._look_at = 0.0  # when to read the block unprompted
        self._unflagged: int | None = None  # the latest result whose flag is known to be cleared

    async def prepare(self) -> None:
        """Note what the controller holds, before anything is consumed."""
        self._found = await self._read_block()
        await self._settle_fine_mode()

    async def run(self) -> None:
        try:
            await self._catch_up()
            while True:
                with suppress(BusyError):
                    await self._poll()
                await asyncio.sleep(_POLL_S)
        except RefusedError as error:  # to the station, a refusal means that the link is usable
            raise ProtocolError(str(error)) from error

    async def missed_nothing(self) -> bool:
        """A blank block shows nothing, for a reboot leaves one too."""
        try:
            return Result.from_words(await self._read_block()).key == self._resumed_at
        except ToolError:
            return False

    async def _catch_up(self) -> None:
        found = Result.from_words(self._found)
        first_contact = not (self._ledger.has_begun or self._look_only)
        if first_contact:
            # Without a stored bookmark, a cut after the first read of the flag would lose a result.
            self.inbox.put(self._ledger.begin(found))
            await self._idle_until_stored()
        flagged, fine = await self._take_flag(self._found)
        if first_contact and flagged is False and not found.is_blank:
            self.inbox.put(self._ledger.pass_over(self._found))
        if flagged:
            await self._collect_flagged(self._found, fine)
        else:
            await self._collect(self._found)

    async def _idle_until_stored(self) -> None:
        while not self.stored.is_set():
            try:
                async with asyncio.timeout(_UNPROMPTED_S):
                    await self.stored.wait()
            except TimeoutError:
                await self._read_block()

    async def _poll(self) -> None:
        if self.inbox.is_full:
            await self._read_block()  # only to keep the link alive
            return
        await self._settle_fine_mode()
        held = await self._read_block() if monotonic() >= self._look_at else None
        flagged, fine = await self._take_flag(held)
        if flagged:
            await self._collect_flagged(held, fine)
        elif held:
            await self._collect(held)

    async def _collect_flagged(self, held: list[int] | None, fine: Curve | None) -> None:
        """`held` was read before the flag, and may be an earlier result."""
        self._look_at = 0.0  # the flag is gone, so a refusal from here on must lead to another look
        latest = await self._read_block()
        if held and not _same(held, latest):
            self._enter(held, None)
        result = Result.from_words(latest)
        self._ledger.reconsider(result)
        # The curve is that of the result that had set the flag, and another may have come since.
        certain = result.number - 1 == self._unflagged or (held is not None and _same(held, latest))
        if certain:
            self._unflagged = result.number
        await self._collect(latest, fine, certain=certain)

    async def _collect(
        self, block: list[int], fine: Curve | None = None, *, certain: bool = False
    ) -> None:
        """A block is one read, so it is whole. The curves may be a later result's already."""
        result, trace = Result.from_words(block), None
        if self._ledger.is_new(result):
            coarse = await self._read_coarse()
            if not _same(block, await self._read_block()):
                self._enter(block, fine.trace(result.model) if fine and certain else None)
                return
            if fine and (certain or fine.could_be(coarse)):
                trace = fine.trace(result.model)
            trace = trace or coarse.trace(result.model)
        self._enter(block, trace)
        self._look_at = monotonic() + (_UNPROMPTED_S if self._may_read_flag else 0.0)

    def _enter(self, block: list[int], trace: Trace | None) -> None:
        self.inbox.put(*self._ledger.enter(block, trace, late=_same(block, self._found)))

    @property
    def _may_read_flag(self) -> bool:
        """Not while it is unknown whether a curve would follow the reply."""
        return not self._look_only and self._sends_fine is not None

    async def _take_flag(self, held: list[int] | None) -> tuple[bool | None, Curve | None]:
        """The flag is None when it could not be read."""
        if not self._may_read_flag:
            return None, None
        try:
            flagged, fine = await self._client.take_flag(with_curve=bool(self._sends_fine))
        except BusyError:
            return None, None
        if flagged and self._sends_fine and fine is None:
            self.wants_fine = False  # waiting in vain after every result could lose the next
        if held and (not flagged or Result.from_words(held).is_blank):
            self._unflagged = Result.from_words(held).number
        return flagged, fine

    async def _settle_fine_mode(self) -> None:
        if self._look_only or self._sends_fine == self.wants_fine:
            return
        word = registers.FINE_CURVE_ON if self.wants_fine else 0
        try:
            await self._client.write_word(Holding.FINE_CURVE, word, patiently=False)
        except BusyError:
            return
        except RefusedError:
            self.wants_fine = False
        self._sends_fine = self.wants_fine

    async def _read_block(self) -> list[int]:
        return await self._client.read_inputs(Input.RESULT, registers.RESULT_WORDS)

    async def _read_coarse(self) -> Curve:
        try:
            torque = await self._client.read_inputs(Input.COARSE_TORQUE, registers.COARSE_WORDS)
            angle = await self._client.read_inputs(Input.COARSE_ANGLE, registers.COARSE_WORDS)
        except RefusedError:
            torque = angle = [0] * registers.COARSE_WORDS  # the result matters more
        return coarse_curve(torque, angle)


def _same(one: list[int], other: list[int]) -> bool:
    return Result.from_words(one).key == Result.from_words(other).key
