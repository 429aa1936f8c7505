"""The results that a controller has stored, through MID 0064."""

import asyncio
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from time import monotonic

from drivers import ProtocolError
from drivers.open_protocol._link import Link
from drivers.open_protocol._negotiation import Negotiation
from drivers.open_protocol._news import Result, read_result
from drivers.open_protocol._replies import Refusal, SilenceError
from drivers.open_protocol._settings import Settings, brief_timeout_s
from drivers.open_protocol.codec import Fields, Frame, compose
from drivers.open_protocol.messages import Code, Mid, System

LATEST = 0
_TRIES = 3
_BUSY_TIMEOUTS = 12


class Miss(Enum):
    GONE = auto()
    NEVER_USED = auto()  # the controller skipped this ID
    UNAVAILABLE = auto()  # it serves no stored results
    BUSY = auto()
    GARBLED = auto()


class History:
    def __init__(
        self, link: Link, settings: Settings, negotiation: Negotiation, greeting: Fields
    ) -> None:
        self.has_answered = False
        self._link, self._settings = link, settings
        self._negotiation, self._greeting = negotiation, greeting
        self._has_given_up = False

    @property
    def has_served(self) -> bool:
        """Whether it has ever come up with a result."""
        return Mid.FETCH_RESULT in self._negotiation.agreed

    async def peek(self) -> Result | Miss:
        """The latest result, in one try."""
        try:
            return await self._ask(LATEST)
        except SilenceError:
            return Miss.UNAVAILABLE

    async def fetch(self, result_id: int) -> Result | Miss:
        """A miss becomes a gap for good, so a busy controller is waited for."""
        self._negotiation.forget_vague_refusals(Mid.FETCH_RESULT)
        deadline = monotonic() + _BUSY_TIMEOUTS * self._settings.reply_timeout_s
        while (found := await self._insist(result_id)) is Miss.BUSY:
            if await self._try(LATEST) is not Miss.BUSY:  # it may balk at this one ID only
                found = await self._insist(result_id)
                return Miss.GONE if found is Miss.BUSY else found
            self._has_given_up = monotonic() > deadline
        return found

    def is_ours(self, result: Result) -> bool:
        """The virtual stations of one controller may share their history."""
        ids = [fields.get("station_id") for fields in (self._greeting, result.fields)]
        names = [fields.get("station_name") for fields in (self._greeting, result.fields)]
        return not all(ids) or ids[0] == ids[1] or (all(names) and names[0] == names[1])

    async def _insist(self, result_id: int) -> Result | Miss:
        """Ask a few times, for an answer that is about this very ID."""
        found: Result | Miss = Miss.BUSY
        for _ in range(_TRIES):
            before, found = found, await self._try(result_id)
            if found in (Miss.GONE, Miss.UNAVAILABLE):
                return found
            if isinstance(found, Result) and result_id in (LATEST, found.mark.id):
                return found
            if isinstance(found, Result) and isinstance(before, Result):  # so it was no late reply
                return self._meaning_of_another(found, result_id)
            if found is Miss.BUSY:
                await asyncio.sleep(self._settings.reply_timeout_s / 20)
        return Miss.GONE if found is Miss.GARBLED else Miss.BUSY

    async def _try(self, result_id: int) -> Result | Miss:
        """Ask once. A silence that our own unacknowledged result has caused does not count."""
        while not self._has_given_up:
            await self._link.until_not_held_up()
            try:
                return await self._ask(result_id)
            except SilenceError:
                is_our_fault = self._link.is_held_up
                await self._link.until_not_held_up()
                await self._link.ping()
                if self.has_answered and not is_our_fault:
                    return Miss.BUSY
                self._has_given_up = not is_our_fault
        return Miss.UNAVAILABLE

    async def _ask(self, result_id: int) -> Result | Miss:
        try:
            reply = await self._negotiation.ask(Mid.FETCH_RESULT, partial(self._request, result_id))
        except Refusal as refusal:
            return self._meaning_of_refusal(refusal)
        self.has_answered = True
        try:
            result = read_result(reply, None)
        except ProtocolError:
            return Miss.GARBLED
        return result if result.mark.id else Miss.GONE

    async def _request(self, result_id: int, revision: int) -> Frame:
        frame = replace(compose(Mid.FETCH_RESULT, tightening_id=result_id), revision=revision)
        timeout_s = None if self.has_answered else brief_timeout_s(self._settings)
        return await self._link.request(frame, timeout_s)

    def _meaning_of_refusal(self, refusal: Refusal) -> Miss:
        if self._negotiation.revision(Mid.FETCH_RESULT) is None:
            return Miss.UNAVAILABLE
        self.has_answered = True
        if refusal.code == Code.INVALID_DATA:
            return Miss.GARBLED
        return Miss.GONE if refusal.code == Code.RESULT_NOT_FOUND else Miss.BUSY

    def _meaning_of_another(self, found: Result, asked_id: int) -> Miss:
        """A Power Focus 6000 leaves IDs unused, and answers with the nearest result below."""
        skips_ids = self._greeting.get("system_type") == System.POWER_FOCUS_6000
        return Miss.NEVER_USED if skips_ids and found.mark.id < asked_id else Miss.GONE
