"""Fetches the results that were missed, through MID 0064, or states that they are lost.

- The position moves only together with the message that accounts for the move, and messages are
  stored in order. So whichever bookmark was stored last, nothing lies unaccounted for behind it.
- A pushed result waits behind the missed ones, but a controller hangs up on one that stays
  unacknowledged. So one that has waited long enough overtakes, without a bookmark: after a cut it
  is fetched once more, and recognised by its key.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial
from time import monotonic
from typing import Any

from drivers import Bookmark, ControllerEvent, ControllerResult, ProtocolError
from drivers.aio import Inbox
from drivers.open_protocol._link import MidRefusedError, SilenceError
from drivers.open_protocol._options import brief_timeout_s
from drivers.open_protocol._position import Position, Reader
from drivers.open_protocol._results import Mark, ParsedResult, read_result
from drivers.open_protocol._session import Session
from drivers.open_protocol.codec import Frame, compose
from drivers.open_protocol.messages import Code, Mid, System

LATEST = 0
_TRIES = 3
_BUSY_TIMEOUTS = 12
_FETCHED_AHEAD = 8
_MAX_ID = 9_999_999_999
_MAX_BLIND_REQUESTS = 100  # of a controller that has yet to come up with any stored result
_MISSES_THAT_END_A_SEARCH = 5
_WAIT_WHEN_NUMBERED_S = 0.001  # it holds up the very replies that it would wait for
_SECOND_LOOK_S = 0.5


class Miss(Enum):
    GONE = auto()
    NEVER_USED = auto()  # the controller skipped this ID
    UNAVAILABLE = auto()  # it serves no stored results
    BUSY = auto()
    GARBLED = auto()


class History:
    def __init__(self, session: Session) -> None:
        self.has_answered = False
        self._link = session.link
        self._options = session.options
        self._negotiation = session.negotiation
        self._greeting = session.greeting
        self._has_given_up = False

    @property
    def has_served(self) -> bool:
        """Whether it has ever come up with a result."""
        return Mid.FETCH_RESULT in self._negotiation.agreed

    async def peek(self) -> ParsedResult | Miss:
        """The latest result, in one try."""
        try:
            return await self._ask(LATEST)
        except SilenceError:
            return Miss.UNAVAILABLE

    async def fetch(self, result_id: int) -> ParsedResult | Miss:
        """A miss becomes a gap for good, so a busy controller is waited for."""
        self._negotiation.forget_vague_refusals(Mid.FETCH_RESULT)
        deadline = monotonic() + _BUSY_TIMEOUTS * self._options.reply_timeout_s
        while (found := await self._insist(result_id)) is Miss.BUSY:
            if await self._try(LATEST) is not Miss.BUSY:  # it may balk at this one ID only
                found = await self._insist(result_id)
                return Miss.GONE if found is Miss.BUSY else found
            self._has_given_up = monotonic() > deadline
        return found

    def is_ours(self, result: ParsedResult) -> bool:
        """The virtual stations of one controller may share their history."""
        ids = [fields.get("station_id") for fields in (self._greeting, result.fields)]
        names = [fields.get("station_name") for fields in (self._greeting, result.fields)]
        return not all(ids) or ids[0] == ids[1] or (all(names) and names[0] == names[1])

    async def _insist(self, result_id: int) -> ParsedResult | Miss:
        """Ask a few times, for an answer that is about this very ID."""
        found: ParsedResult | Miss = Miss.BUSY
        for _ in range(_TRIES):
            before, found = found, await self._try(result_id)
            if found in (Miss.GONE, Miss.UNAVAILABLE):
                return found
            if isinstance(found, ParsedResult) and result_id in (LATEST, found.mark.id):
                return found
            if isinstance(found, ParsedResult) and isinstance(before, ParsedResult):
                return self._meaning_of_another(found, result_id)  # so it was no late reply
            if found is Miss.BUSY:
                await asyncio.sleep(self._options.reply_timeout_s / 20)
        return Miss.GONE if found is Miss.GARBLED else Miss.BUSY

    async def _try(self, result_id: int) -> ParsedResult | Miss:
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

    async def _ask(self, result_id: int) -> ParsedResult | Miss:
        try:
            reply = await self._negotiation.ask(Mid.FETCH_RESULT, partial(self._request, result_id))
        except MidRefusedError as refusal:
            return self._meaning_of_refusal(refusal)
        self.has_answered = True
        try:
            result = read_result(reply, None)
        except ProtocolError:
            return Miss.GARBLED
        return result if result.mark.id else Miss.GONE

    async def _request(self, result_id: int, revision: int) -> Frame:
        frame = replace(compose(Mid.FETCH_RESULT, tightening_id=result_id), revision=revision)
        timeout_s = None if self.has_answered else brief_timeout_s(self._options)
        return await self._link.request(frame, timeout_s)

    def _meaning_of_refusal(self, refusal: MidRefusedError) -> Miss:
        if self._negotiation.revision(Mid.FETCH_RESULT) is None:
            return Miss.UNAVAILABLE
        self.has_answered = True
        if refusal.code == Code.INVALID_DATA:
            return Miss.GARBLED
        return Miss.GONE if refusal.code == Code.RESULT_NOT_FOUND else Miss.BUSY

    def _meaning_of_another(self, found: ParsedResult, asked_id: int) -> Miss:
        """A Power Focus 6000 leaves IDs unused, and answers with the nearest result below."""
        skips_ids = self._greeting.get("system_type") == System.POWER_FOCUS_6000
        return Miss.NEVER_USED if skips_ids and found.mark.id < asked_id else Miss.GONE


class Recovery:
    def __init__(
        self, position: Position, history: History, inbox: Inbox, reader: Reader, limit: int
    ) -> None:
        self.position = position
        self.has_baseline = False
        self.was_listening = False
        """Whether no result since the position can have been made during an outage."""
        self._reader = reader
        self._history = history
        self._inbox = inbox
        self._limit = limit

    async def take_stored(self, latest: ParsedResult) -> None:
        if self.position.done is None and not self.has_baseline:
            self.position.pass_result(latest.mark)
            self._inbox.put(self.position.as_baseline())
        if await self.approach(latest):
            self._pass_stored(latest)
        elif self.position.has_overlooked(latest):
            self._post_stored(latest)

    async def approach(self, result: ParsedResult) -> bool:
        """Account for everything before the result. False when it lies behind us or has no ID."""
        mark, last = result.mark, self.position.last
        is_ahead = (
            bool(mark.id) and not self.position.has_passed(mark) and await self._place(result)
        )
        if is_ahead:
            await self._fetch_up_to(mark.id - 1)
        self.was_listening |= is_ahead or (last is not None and mark.may_be(last))
        return is_ahead

    async def _place(self, result: ParsedResult) -> bool:
        """Whether it is new. If it belongs to a new count, the position moves to its start."""
        mark, done = result.mark, self.position.done
        if done is None:
            await self._begin_with(mark)
            return True
        if mark.id > done and self.was_listening:
            return True
        is_event = not isinstance(result.message, ControllerResult)
        if is_event and (mark.id == done or (mark.id < done and self.was_listening)):
            return False  # an event may repeat an ID
        return await self._place_by_history(result, is_higher=mark.id > done)

    async def _place_by_history(self, result: ParsedResult, *, is_higher: bool) -> bool:
        """A restarted count may have overtaken the old one. Then our last ID means another."""
        last = self.position.last
        stored = await self._history.fetch(last.id) if last else Miss.GONE
        is_intact = (
            last is not None and isinstance(stored, ParsedResult) and stored.mark.may_be(last)
        )
        if is_intact and isinstance(stored, ParsedResult) and self.position.has_overlooked(stored):
            self._post_stored(stored)
        if is_higher and (is_intact or isinstance(stored, Miss)):
            return True
        is_pushed = result.frame.mid == Mid.RESULT
        if last and is_intact and is_pushed and not last.is_before(result.mark):
            return False  # resent from further back than we remember
        await self._follow_restart(result.mark, old_results_remain=is_intact)
        return True

    async def _begin_with(self, mark: Mark) -> None:
        """If the controller had no results when we first met it, all that it has now are new."""
        first_id = mark.id
        may_have_more = self.has_baseline and mark.id > 1
        if may_have_more and isinstance(await self._history.fetch(LATEST), ParsedResult):
            first_id = await self._find_first(mark)
        self.position.start_again_at(first_id)
        if may_have_more and first_id > 1 and not self.was_listening:
            message = f"Any results before {first_id} are lost."
            self._state("gap", message, last_source_id=first_id - 1)

    async def _follow_restart(self, mark: Mark, *, old_results_remain: bool) -> None:
        if old_results_remain:
            await self._fetch_rest_of_old_count()
        old_id, first_id = self.position.done or 0, await self._find_first(mark)
        self.position.start_again_at(first_id)
        if self.was_listening or (old_results_remain and first_id == 1):
            message = f"The controller's counter went from {old_id} back to {first_id}."
            self._state("counter_restart", message, after_source_id=old_id)
        else:  # with stored results, IDs below the first may be old ones rather than lost ones
            first_known = 1 if self._history.has_served else first_id
            self._inbox.put(
                ControllerEvent.counter_restarted(old_id, first_known, self.position.bookmark)
            )

    async def _fetch_rest_of_old_count(self) -> None:
        start = (self.position.done or 0) + 1
        for result_id in range(start, min(start + self._limit, _MAX_ID + 1)):
            await self._inbox.until_fewer_than(_FETCHED_AHEAD)
            if isinstance(found := await self._history.fetch(result_id), Miss):
                return
            self._pass_stored(found)

    async def _find_first(self, newest: Mark) -> int:
        """The lowest stored ID of the count that `newest` belongs to."""
        if newest.id == 1:
            return 1
        first = await self._history.fetch(1)
        if isinstance(first, ParsedResult) and not self._is_old(first.mark, newest):
            return 1
        first_id = newest.id
        for result_id in range(newest.id - 1, max(newest.id - self._limit, 0), -1):
            found = await self._history.fetch(result_id)
            if isinstance(found, ParsedResult):
                if self._is_old(found.mark, newest):
                    break
                first_id = result_id
            elif found is Miss.UNAVAILABLE or (
                found is Miss.GONE and first_id - result_id >= _MISSES_THAT_END_A_SEARCH
            ):
                break
        return first_id

    def _is_old(self, mark: Mark, newest: Mark) -> bool:
        """Its time says so only if the controller's clock has not been set back."""
        last = self.position.last
        by_time = last is not None and mark.is_before(last) and not newest.is_before(last)
        return by_time or self.position.has_passed(mark)

    async def _fetch_up_to(self, last_id: int) -> None:
        limit = self._limit if self._history.has_served else min(self._limit, _MAX_BLIND_REQUESTS)
        first_id = max((self.position.done or 0) + 1, last_id - limit + 1)
        for result_id in range(first_id, last_id + 1):
            await self._inbox.until_fewer_than(_FETCHED_AHEAD)
            found = await self._history.fetch(result_id)
            if found is Miss.UNAVAILABLE:
                break
            if found is Miss.GONE:
                continue
            self._state_lost_up_to(result_id - 1)
            if isinstance(found, ParsedResult):
                self._pass_stored(found)
            else:
                self.position.done = result_id
        self._state_lost_up_to(last_id)

    def _pass_stored(self, result: ParsedResult) -> None:
        self.position.pass_result(result.mark)
        self._post_stored(result)

    def _post_stored(self, result: ParsedResult) -> None:
        if self._history.is_ours(result):
            message = self._reader.admit(result).message
            self._inbox.put(replace(message, bookmark=self.position.bookmark))

    def _state_lost_up_to(self, last_id: int) -> None:
        if (done := self.position.done or 0) < last_id:
            self.position.done = last_id
            self._inbox.put(
                ControllerEvent.counter_jumped(done, last_id + 1, self.position.bookmark)
            )

    def _state(self, event: str, message: str, **details: Any) -> None:
        bookmark = self.position.bookmark
        self._inbox.put(
            ControllerEvent(event=event, message=message, bookmark=bookmark, details=details)
        )


@dataclass(slots=True)
class _Turn:
    result: ParsedResult
    deliver: Callable[[Bookmark | None], None]
    delivered: asyncio.Event = field(default_factory=asyncio.Event)

    def deliver_once(self, bookmark: Bookmark | None) -> None:
        if not self.delivered.is_set():
            self.delivered.set()
            self.deliver(bookmark)


class Sequencer:
    def __init__(
        self, recovery: Recovery, history: History, latest: ParsedResult | Miss, max_wait_s: float
    ) -> None:
        self._recovery = recovery
        self._history = history
        self._max_wait_s = max_wait_s
        self._latest = latest if isinstance(latest, ParsedResult) else None
        self._turns: asyncio.Queue[_Turn | None] = asyncio.Queue()  # None asks for a look
        self._current: _Turn | None = None
        self._overtakers = 0  # results handed over whose turn has yet to be served
        self._has_stopped = False
        self._expects_push = False

    def expect(self, pushed: ParsedResult) -> None:
        """A new result shows what was missed before it, and says more than its stored copy."""
        self._expects_push |= pushed.mark.id > (self._latest.mark.id if self._latest else 0)

    def look_for_missed(self) -> None:
        self._expects_push = False
        self._turns.put_nowait(None)

    async def deliver(
        self, result: ParsedResult, deliver: Callable[[Bookmark | None], None]
    ) -> None:
        self._current = turn = _Turn(result, deliver)
        self._turns.put_nowait(turn)
        if not (self._overtakers or self._has_stopped):
            wait_s = _WAIT_WHEN_NUMBERED_S if result.frame.sequence else self._max_wait_s
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await turn.delivered.wait()
        if not turn.delivered.is_set():
            self._overtakers += 1
            turn.deliver_once(None)

    async def run(self) -> None:
        # The second look finds what was made between the first one and the subscription.
        timer = asyncio.get_running_loop().call_later(_SECOND_LOOK_S, self._turns.put_nowait, None)
        try:
            if self._latest:
                await self._recovery.take_stored(self._latest)
            while True:
                turn = await self._turns.get()
                await (self._serve(turn) if turn else self._look())
        finally:
            timer.cancel()
            self._has_stopped = True
            if self._current:
                self._current.deliver_once(None)

    async def _serve(self, turn: _Turn) -> None:
        position = self._recovery.position
        if await self._recovery.approach(turn.result):
            position.pass_result(turn.result.mark)
        if turn.delivered.is_set():
            self._overtakers -= 1
        else:
            turn.deliver_once(position.bookmark)

    async def _look(self) -> None:
        if self._history.has_answered and not self._expects_push:
            latest = await self._history.fetch(LATEST)
            if isinstance(latest, ParsedResult) and not self._expects_push:
                await self._recovery.take_stored(latest)
