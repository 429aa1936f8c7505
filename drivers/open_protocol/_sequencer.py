"""Hands pushed results to the station behind the missed ones, as long as they can wait.

A controller hangs up on a result that stays unacknowledged. So one that has waited long enough
overtakes, without a bookmark: after a cut it is fetched once more, and recognised by its key.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from drivers import Bookmark
from drivers.open_protocol._history import LATEST, History, Miss
from drivers.open_protocol._news import Result
from drivers.open_protocol._recovery import Recovery

_WAIT_WHEN_NUMBERED_S = 0.001  # it holds up the very replies that it would wait for
_SECOND_LOOK_S = 0.5


@dataclass(slots=True)
class _Turn:
    result: Result
    deliver: Callable[[Bookmark | None], None]
    delivered: asyncio.Event = field(default_factory=asyncio.Event)

    def deliver_once(self, bookmark: Bookmark | None) -> None:
        if not self.delivered.is_set():
            self.delivered.set()
            self.deliver(bookmark)


class Sequencer:
    def __init__(
        self, recovery: Recovery, history: History, latest: Result | Miss, max_wait_s: float
    ) -> None:
        self._recovery, self._history, self._max_wait_s = recovery, history, max_wait_s
        self._latest = latest if isinstance(latest, Result) else None
        self._turns: asyncio.Queue[_Turn | None] = asyncio.Queue()  # None asks for a look
        self._current: _Turn | None = None
        self._overtakers = 0  # results handed over whose turn has yet to be served
        self._has_stopped = False
        self._expects_push = False

    def expect(self, pushed: Result) -> None:
        """A new result shows what was missed before it, and says more than its stored copy."""
        self._expects_push |= pushed.mark.id > (self._latest.mark.id if self._latest else 0)

    def look_for_missed(self) -> None:
        self._expects_push = False
        self._turns.put_nowait(None)

    async def deliver(self, result: Result, deliver: Callable[[Bookmark | None], None]) -> None:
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
            if isinstance(latest, Result) and not self._expects_push:
                await self._recovery.take_stored(latest)
