"""Reads each result in the light of the earlier ones, which settle its key and its torque unit."""

from dataclasses import replace

from drivers import ControllerEvent
from drivers.open_protocol._news import Result, read_result
from drivers.open_protocol._outbox import Outbox
from drivers.open_protocol._position import Position
from drivers.open_protocol.messages import RESULT_UNITS, Mid


class Reader:
    def __init__(self, position: Position, outbox: Outbox, usual_unit: str, supplier: str) -> None:
        self._position, self._outbox = position, outbox
        self._usual_unit, self._supplier = usual_unit, supplier
        self._stored_unit: int | None = None
        self._has_had_push = False

    def note_stored(self, result: Result) -> None:
        """A stored result may state the unit that the pushed ones leave out."""
        self._stored_unit = result.fields.get("torque_unit") or self._stored_unit

    def admit(self, result: Result) -> Result:
        """The result as it is to be logged."""
        result = read_result(result.frame, self._unit_of(result), self._supplier)
        key = self._key_of(result)
        self._has_had_push |= result.frame.mid == Mid.RESULT
        return replace(result, news=replace(result.news, key=key))

    def _unit_of(self, result: Result) -> str | None:
        """Pushed and stored results have a revision each, and only one may state the unit."""
        position, code = self._position, result.fields.get("torque_unit")
        if result.frame.mid == Mid.RESULT:
            kind, position.pushed_unit = "new", code
            if code:
                self._check_assumption("fetched", code)
        else:
            kind = "fetched"
            self.note_stored(result)
        if code:
            return RESULT_UNITS.get(code)
        if borrowed := position.pushed_unit or self._stored_unit:
            self._check_assumption(kind, borrowed)
            return RESULT_UNITS.get(borrowed)
        position.assumed_units[kind] = self._usual_unit
        return self._usual_unit

    def _check_assumption(self, kind: str, code: int) -> None:
        stated = RESULT_UNITS.get(code, f"the unit with code {code}")
        if (assumed := self._position.assumed_units.pop(kind, stated)) != stated:
            message = (
                f"The controller measures in {stated}, but its earlier {kind} results stated no "
                f"unit and were read as {assumed}. Check their torques, and set torque_unit."
            )
            self._outbox.post(
                ControllerEvent(event="alarm", message=message, details={"active": True})
            )

    def _key_of(self, result: Result) -> str:
        """Without an ID and a time, only the turn of events tells a resend from an equal result.

        On one connection a resend comes before our acknowledgement, and never gets this far.
        """
        keys = self._position.keys
        if result.mark.id or result.mark.time:
            return keys.give(result)
        if self._has_had_push or (keys and not keys.is_latest(result)):
            return keys.give_new(result)
        if keys:
            self._outbox.post(_possible_resend(result))
        return keys.give(result)


def _possible_resend(result: Result) -> ControllerEvent:
    message = (
        "A result has no ID and no time, and equals the last one before the link was lost. "
        "The two cannot be told apart, so it is taken for a resend. Set the controller's clock."
    )
    return ControllerEvent(event="possible_resend", message=message, raw=result.frame.raw)
