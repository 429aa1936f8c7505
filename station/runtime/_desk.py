"""What every part of the service shares: the journal, the alarms and the signal of change."""

from typing import Any

from station.log import Event
from station.runtime._changes import Changes
from station.runtime._damper import Damper
from station.runtime._journal import Journal

_STATE_PERIOD_S = 30.0
_REFUSAL_PERIOD_S = 1.0  # short, since the operator's screen learns of a refusal from the log


class Desk:
    def __init__(self, journal: Journal, changes: Changes, *, simulated: bool) -> None:
        self.journal = journal
        self.changes = changes
        self.simulated = simulated  # by the configuration, or since a simulator has answered
        self.operator: str | None = None
        self.closing = False
        self.results_left: int | None = None  # of `station record --count`
        self.states = Damper(journal.post, _STATE_PERIOD_S)
        self.refusals = Damper(journal.post, _REFUSAL_PERIOD_S)
        self._alarms: dict[str, str] = {}

    @property
    def alarms(self) -> dict[str, str]:
        """What is wrong now, by a stable key."""
        unwritable = {"log": self.journal.problem} if self.journal.problem else {}
        return unwritable | self._alarms

    def event(
        self,
        name: str,
        message: str,
        *,
        part_id: str | None = None,
        tool: str | None = None,
        attempt_id: str | None = None,
        **details: Any,
    ) -> Event:
        return Event(
            event=name,
            message=message,
            part_id=part_id,
            tool=tool,
            attempt_id=attempt_id,
            simulated=self.simulated,
            details=details or None,
        )

    def set_alarm(
        self, key: str, message: str | None, tool: str | None = None, *, damped: bool = True
    ) -> None:
        """Raise an alarm, or with None clear it. Only a change is logged; undamped, each one."""
        if message == self._alarms.get(key):
            return
        if message is None:
            cleared = self._alarms.pop(key)
            event = self.event("alarm_cleared", f"Cleared: {cleared}", tool=tool, key=key)
        else:
            self._alarms[key] = message
            event = self.event("alarm", message, tool=tool, key=key)
        if damped:
            self.states.post(f"alarm:{key}", event)
        else:
            self.journal.post(event)
        self.changes.notify()
