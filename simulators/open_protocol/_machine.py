"""What all the sessions of one controller share."""

from collections.abc import Collection

from simulators.controller import Controller
from simulators.open_protocol._quirks import Quirk
from simulators.open_protocol._store import Store

_SOCKET_CHANGE_S = 0.1


class Machine:
    def __init__(self, controller: Controller, quirks: Collection[Quirk]) -> None:
        self.controller = controller
        self.quirks = frozenset(map(Quirk, quirks))
        self.store = Store(self.quirks)
        self._pending: tuple[int, float] | None = None

    def select(self, number: int) -> None:
        if Quirk.LATE_SELECTION in self.quirks:
            self._pending = number, _SOCKET_CHANGE_S
        else:
            self.controller.selected, self._pending = number, (number, 0.0)

    def finishes_selecting(self, period_s: float) -> bool:
        if self._pending is None:
            return False
        number, remaining_s = self._pending
        if remaining_s > period_s:
            self._pending = number, remaining_s - period_s
            return False
        self.controller.selected, self._pending = number, None
        return True
