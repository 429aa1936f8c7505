"""Plays operator and supervisor, through the same commands that people use.

It waits a while before each action and looks again, so that someone at the screen can step in.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from station.errors import InputError
from station.jobs import State, Status
from station.log import EventName, LogReader
from station.mqtt import is_refusing
from station.runtime import CommandError, LiveSession, Service

_PREFIX = "DEMO-"
_OPERATOR, _SUPERVISOR = "demo operator", "demo supervisor"
_BETWEEN_ACTIONS_S = 0.01  # so that one which is refused cannot take up the whole loop
_DELIVERY_S = 60.0  # a broker that refuses every record for this long is given up


@dataclass(frozen=True, slots=True)
class CrewPace:
    """How long the crew waits before each kind of action."""

    trigger_s: float
    next_part_s: float
    rework_s: float
    decision_s: float


FAST = CrewPace(trigger_s=0.05, next_part_s=0.0, rework_s=0.0, decision_s=0.0)
LEISURELY = CrewPace(trigger_s=2.0, next_part_s=4.0, rework_s=6.0, decision_s=30.0)


class _Action(NamedTuple):
    wait_s: float
    take: Callable[[], Awaitable[None]]


class Crew:
    def __init__(self, pace: CrewPace, parts: int | None, is_off: Callable[[], bool]) -> None:
        self._pace = pace
        self._parts = parts
        self._is_off = is_off

    async def run(self, service: Service) -> None:
        if not service.context.operator:
            service.sign_in(_OPERATOR)
        for session in service.sessions.values():
            if session.locked_by:  # by the visitor of an earlier demo
                service.unlock(session.name, _SUPERVISOR)
        async with asyncio.TaskGroup() as tasks:
            for session in service.sessions.values():
                if isinstance(session, LiveSession):
                    tasks.create_task(self._press_start(service, session))
            tasks.create_task(self._tend_parts(service))

    async def _press_start(self, service: Service, session: LiveSession) -> None:
        while await service.changes.until(lambda: session.awaits_start and not self._is_off()):
            await asyncio.sleep(self._pace.trigger_s)
            if not self._is_off():
                with suppress(CommandError):
                    session.start()

    async def _tend_parts(self, service: Service) -> None:
        changes, sessions = service.changes, service.sessions.values()
        await changes.until(lambda: all(session.detail is None for session in sessions))
        while not self._is_done(service):
            action = await changes.until(lambda: self._next_action(service))
            await self._take_unless_overtaken(service, action)
            await asyncio.sleep(_BETWEEN_ACTIONS_S)
        while service.journal.outbox_size:
            await _require_some_delivery(service)
        service.close()

    async def _take_unless_overtaken(self, service: Service, action: _Action) -> None:
        sequencer, part = service.sequencer, service.sequencer.part
        await service.changes.within(action.wait_s, lambda: sequencer.part is not part)
        if sequencer.part is part and not (self._is_done(service) or self._is_off()):
            with suppress(CommandError):
                await action.take()

    def _is_done(self, service: Service) -> bool:
        finished = service.counts["parts_ok"] + service.counts["parts_nok"]
        return self._parts is not None and finished >= self._parts

    def _next_action(self, service: Service) -> _Action | None:
        sequencer, pace = service.sequencer, self._pace
        part = sequencer.part
        if self._is_off() and not self._is_done(service):
            return None
        if part is None or sequencer.is_between_parts:
            wait_s = pace.next_part_s if part and not self._is_done(service) else 0.0
            return _Action(wait_s, partial(_scan_a_new_part, service))
        if part.announced is Status.HELD:
            return _Action(pace.decision_s, partial(sequencer.release, _SUPERVISOR, "Looked over"))
        for progress in part.due:
            if progress.state is State.REPLACE:
                replace_it = partial(sequencer.confirm, progress.bolt.name, replaced=True)
                return _Action(pace.rework_s, replace_it)
        return None


async def _require_some_delivery(service: Service) -> None:
    """A broker that is away may come back, and is waited for."""
    journal, waiting = service.journal, service.journal.outbox_size
    took_one = await service.changes.within(_DELIVERY_S, lambda: journal.outbox_size < waiting)
    if not took_one and is_refusing(service.alarms):
        raise InputError(
            f"Broker {service.setup.broker} has taken no record for {_DELIVERY_S:g} s, and the "
            "outbox is not empty. Mend what the alarm above says; the next demo delivers the rest."
        )


async def _scan_a_new_part(service: Service) -> None:
    await service.sequencer.scan(await service.journal.read(_unused_part_id))


def _unused_part_id(log: LogReader) -> str:
    started = (event["part_id"] for event in log.events(EventName.PART_STARTED, newest_first=True))
    digits = (part_id.removeprefix(_PREFIX) for part_id in started if part_id)
    number = 1 + next((int(text) for text in digits if text.isdecimal()), 0)
    while log.history(f"{_PREFIX}{number:06}"):
        number += 1
    return f"{_PREFIX}{number:06}"
