"""Brings the position up to a result, by fetching those before it or stating that they are lost.

The position moves only together with the news that accounts for the move, and news is stored in
order. So whichever bookmark was stored last, nothing lies unaccounted for behind it.
"""

from dataclasses import replace
from typing import Any

from drivers import ControllerEvent, ControllerResult
from drivers.open_protocol._history import LATEST, History, Miss
from drivers.open_protocol._news import Mark, Result
from drivers.open_protocol._outbox import Outbox
from drivers.open_protocol._position import Position
from drivers.open_protocol._reader import Reader
from drivers.open_protocol.messages import Mid

_MAX_ID = 9_999_999_999
_MAX_BLIND_REQUESTS = 100  # of a controller that has yet to come up with any stored result
_MISSES_THAT_END_A_SEARCH = 5


class Recovery:
    def __init__(
        self, position: Position, history: History, outbox: Outbox, reader: Reader, limit: int
    ) -> None:
        self.position = position
        self.has_baseline = False
        self.was_listening = False
        """Whether no result since the position can have been made during an outage."""
        self._reader = reader
        self._history, self._outbox, self._limit = history, outbox, limit

    async def take_stored(self, latest: Result) -> None:
        if self.position.done is None and not self.has_baseline:
            self.position.pass_result(latest.mark)
            self._outbox.post(self.position.as_baseline())
        if await self.approach(latest):
            self._pass_stored(latest)
        elif self.position.has_overlooked(latest):
            self._post_stored(latest)

    async def approach(self, result: Result) -> bool:
        """Account for everything before the result. False when it lies behind us or has no ID."""
        mark, last = result.mark, self.position.last
        is_ahead = (
            bool(mark.id) and not self.position.has_passed(mark) and await self._place(result)
        )
        if is_ahead:
            await self._fetch_up_to(mark.id - 1)
        self.was_listening |= is_ahead or (last is not None and mark.may_be(last))
        return is_ahead

    async def _place(self, result: Result) -> bool:
        """Whether it is new. If it belongs to a new count, the position moves to its start."""
        mark, done = result.mark, self.position.done
        if done is None:
            await self._begin_with(mark)
            return True
        if mark.id > done and self.was_listening:
            return True
        is_event = not isinstance(result.news, ControllerResult)
        if is_event and (mark.id == done or (mark.id < done and self.was_listening)):
            return False  # an event may repeat an ID
        return await self._place_by_history(result, is_higher=mark.id > done)

    async def _place_by_history(self, result: Result, *, is_higher: bool) -> bool:
        """A restarted count may have overtaken the old one. Then our last ID means another."""
        last = self.position.last
        stored = await self._history.fetch(last.id) if last else Miss.GONE
        is_intact = last is not None and isinstance(stored, Result) and stored.mark.may_be(last)
        if is_intact and isinstance(stored, Result) and self.position.has_overlooked(stored):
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
        if may_have_more and isinstance(await self._history.fetch(LATEST), Result):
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
            self._outbox.post(
                ControllerEvent.counter_restarted(old_id, first_known, self.position.bookmark)
            )

    async def _fetch_rest_of_old_count(self) -> None:
        start = (self.position.done or 0) + 1
        for result_id in range(start, min(start + self._limit, _MAX_ID + 1)):
            await self._outbox.until_drained()
            if isinstance(found := await self._history.fetch(result_id), Miss):
                return
            self._pass_stored(found)

    async def _find_first(self, newest: Mark) -> int:
        """The lowest stored ID of the count that `newest` belongs to."""
        if newest.id == 1:
            return 1
        first = await self._history.fetch(1)
        if isinstance(first, Result) and not self._is_old(first.mark, newest):
            return 1
        first_id = newest.id
        for result_id in range(newest.id - 1, max(newest.id - self._limit, 0), -1):
            found = await self._history.fetch(result_id)
            if isinstance(found, Result):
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
            await self._outbox.until_drained()
            found = await self._history.fetch(result_id)
            if found is Miss.UNAVAILABLE:
                break
            if found is Miss.GONE:
                continue
            self._state_lost_up_to(result_id - 1)
            if isinstance(found, Result):
                self._pass_stored(found)
            else:
                self.position.done = result_id
        self._state_lost_up_to(last_id)

    def _pass_stored(self, result: Result) -> None:
        self.position.pass_result(result.mark)
        self._post_stored(result)

    def _post_stored(self, result: Result) -> None:
        if self._history.is_ours(result):
            news = self._reader.admit(result).news
            self._outbox.post(replace(news, bookmark=self.position.bookmark))

    def _state_lost_up_to(self, last_id: int) -> None:
        if (done := self.position.done or 0) < last_id:
            self.position.done = last_id
            self._outbox.post(
                ControllerEvent.counter_jumped(done, last_id + 1, self.position.bookmark)
            )

    def _state(self, event: str, message: str, **details: Any) -> None:
        bookmark = self.position.bookmark
        self._outbox.post(
            ControllerEvent(event=event, message=message, bookmark=bookmark, details=details)
        )
