"""Runs a state machine that is written as a table.

Invariants:
- The first row that fits the state, the event and its guard is taken. Without one, nothing changes.
- A row without an event is taken as soon as its guard holds.
- Time is an input. A machine that waits sets `due_s`, and a change of state ends the wait.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from enum import Enum
from inspect import signature
from types import UnionType
from typing import Any, ClassVar, Generic, TypeVar, cast

S = TypeVar("S", bound=Enum)
C = TypeVar("C")

_Step = Callable[[Any, Any], Any]


class Row:
    """An action is a command, or a method that may return one. `to` is None to stay.

    A guard or an action takes the event as its argument only if it needs it.
    """

    def __init__(
        self,
        states: Enum | Iterable[Enum],
        event: type | UnionType | None,
        guard: Callable[..., object] | None,
        to: Enum | None,
        *actions: object,
    ) -> None:
        self.states = (states,) if isinstance(states, Enum) else tuple(states)
        self.event = event or type(None)
        self.guard = _as_step(guard or True)
        self.to = to
        self.actions = tuple(map(_as_step, actions))


class Machine(Generic[S, C]):
    table: ClassVar[Sequence[Row]]
    _rows: ClassVar[dict[tuple[Enum, type], list[Row]]]  # by state and kind of event, once seen

    def __init_subclass__(cls) -> None:
        cls._rows = {}

    def __init__(self, state: S) -> None:
        self.state = state
        self.now_s = 0.0
        self.due_s = math.inf

    def on(self, event: object, now_s: float) -> list[C]:
        """The commands that follow, in order. With None, only time has passed."""
        self.now_s = now_s
        commands: list[C] = []
        if event is not None:
            self._take(event, commands)
        while self._take(None, commands):
            pass
        return commands

    def is_due(self) -> bool:
        return self.now_s >= self.due_s

    def wait(self, duration_s: float = math.inf) -> None:
        self.due_s = self.now_s + duration_s

    def _take(self, event: object, commands: list[C]) -> bool:
        key = self.state, type(event)
        if (rows := self._rows.get(key)) is None:
            rows = [r for r in self.table if self.state in r.states and isinstance(event, r.event)]
            self._rows[key] = rows
        for row in rows:
            if row.guard(self, event):
                if row.to is not None:
                    self.state, self.due_s = cast(S, row.to), math.inf
                for action in row.actions:
                    if (command := action(self, event)) is not None:
                        commands.append(command)  # noqa: PERF401 - a stop is waiting
                return True
        return False


def _as_step(given: object) -> _Step:
    if not callable(given):
        return lambda _machine, _event: given
    if sum(p.default is p.empty for p in signature(given).parameters.values()) == 1:
        return lambda machine, _event: given(machine)
    return given
