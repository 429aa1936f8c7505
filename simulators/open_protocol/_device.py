"""The controller: it tightens, stores each result, and tells whoever has subscribed."""

from collections.abc import Callable, Collection

from simulators.controller import Controller, Cycle
from simulators.open_protocol._machine import Machine
from simulators.open_protocol._peer import Peer
from simulators.open_protocol._quirks import Quirk
from simulators.open_protocol._session import Session
from simulators.server import Wire


class OpenProtocolDevice:
    period_s = 0.01

    def __init__(self, controller: Controller, quirks: Collection[str] = ()) -> None:
        self._machine = Machine(controller, [*map(Quirk, quirks)])
        self._peers: list[Peer] = []

    @property
    def busy(self) -> bool:
        return False

    def attach(self, wire: Wire) -> Callable[[bytes], None]:
        self._peers.append(Peer(wire, self._machine))
        return self._peers[-1].receive

    def tick(self) -> None:
        self._peers = [peer for peer in self._peers if peer.wire.is_open]
        for peer in self._peers:
            peer.tick(self.period_s)
        if self._machine.finishes_selecting(self.period_s):
            for session in self._sessions:
                session.publish_selection()
        if cycle := self._machine.controller.advance(self.period_s):
            self._record(cycle)

    @property
    def _sessions(self) -> list[Session]:
        return [peer.session for peer in self._peers if peer.session]

    def _record(self, cycle: Cycle) -> None:
        store, quirks = self._machine.store, self._machine.quirks
        result = store.add_tightening(cycle)
        is_undone = not cycle.ok and Quirk.LOOSENS_AFTER_NOK in quirks
        loosening = store.add_loosening(result) if is_undone else None
        for session in self._sessions:
            session.publish_result(result, cycle)
            if not cycle.ok and Quirk.ALARM_AFTER_NOK in quirks:
                session.publish_alarm("E001", "Tightening outside its window")
            if loosening:
                session.publish_result(loosening, None)
