"""A K-Ducer on the network: Modbus TCP, and after some replies a curve outside its framing."""

from collections.abc import Callable, Collection

from simulators.controller import Controller
from simulators.kolver._bank import Bank
from simulators.kolver._quirks import Quirk
from simulators.kolver._unit import Unit
from simulators.modbus_server import answering
from simulators.server import Wire

_TRICKLE_BYTES_PER_S = 100_000
_RESULTS_PER_REBOOT = 5


class KolverDevice:
    def __init__(self, controller: Controller, quirks: Collection[str] = ()) -> None:
        self.period_s = 1 / controller.spindle.spec.sample_rate_hz
        self._unit = Unit(controller, [*map(Quirk, quirks)])
        self._peers: list[_Peer] = []

    @property
    def busy(self) -> bool:
        return self._unit.run is not None

    def attach(self, wire: Wire) -> Callable[[bytes], None]:
        bank = Bank(self._unit)
        peer = _Peer(wire, bank, trickles=Quirk.SLOW_CURVE in self._unit.quirks)
        self._peers = [*(other for other in self._peers if other.is_open), peer]
        return answering(bank, peer, 0)

    def tick(self) -> None:
        unit = self._unit
        unit.advance(self.period_s)
        if Quirk.REBOOTS in unit.quirks and unit.result.number > _RESULTS_PER_REBOOT:
            self._reboot()
        for peer in self._peers:
            peer.trickle(self.period_s)

    def _reboot(self) -> None:
        """It takes with it the result that has just been made, unseen."""
        for peer in self._peers:
            peer.close()
        self._unit.switch_on()


class _Peer:
    """A wire that follows each reply with the curve that the request has set off."""

    is_serial = False  # there is no RTU variant, even on a pty

    def __init__(self, wire: Wire, bank: Bank, *, trickles: bool) -> None:
        self._wire, self._bank, self._trickles = wire, bank, trickles
        self._unsent = b""

    @property
    def is_open(self) -> bool:
        return self._wire.is_open

    def send(self, data: bytes) -> None:
        burst, self._bank.burst = self._bank.burst, b""
        now, later = (data, burst) if self._trickles else (data + burst, b"")
        self._wire.send(now)  # into the middle of a curve, for a client that did not wait
        self._unsent += later

    def trickle(self, period_s: float) -> None:
        if self._unsent:
            size = max(1, round(_TRICKLE_BYTES_PER_S * period_s))
            self._wire.send(self._unsent[:size])
            self._unsent = self._unsent[size:]

    def close(self) -> None:
        self._wire.close()
