"""Our driver, and our simulator with an operator who tightens when the test says so."""

from contextlib import asynccontextmanager
from itertools import count

from drivers import Endpoint
from drivers.open_protocol import OpenProtocolDriver
from simulators.controller import Controller, Pset
from simulators.open_protocol import OpenProtocolDevice
from simulators.physics import JointSpec, Spindle, SpindleSpec, make_bolt
from tests.drivers.support import running

WINDOW = {"min_torque_nm": 30, "max_torque_nm": 44, "snug_torque_nm": 8}
PSETS = {
    1: Pset(name="good", target_torque_nm=35, **WINDOW),
    2: Pset(name="too loose", target_torque_nm=20, **WINDOW),
}


def driver_for(address, **settings):
    return OpenProtocolDriver(Endpoint(address), **{"reply_timeout_s": 20, **settings})


class Bench(Controller):
    def __init__(self, quirks=(), sample_rate_hz=1000):
        bolts = (make_bolt(JointSpec(), seed) for seed in count())
        spindle = Spindle(SpindleSpec(sample_rate_hz=sample_rate_hz), seed=1)
        super().__init__(spindle, bolts, PSETS, 0.0, lambda truth: None)
        self.device = OpenProtocolDevice(self, quirks)
        self.cycles = []
        self._is_pulling = False

    def advance(self, period_s):
        if not self._is_pulling:
            return None
        self.cycles.append(self.tighten())
        return self.cycles[-1]

    def pull_trigger(self, times=1):
        self._is_pulling = True
        for _ in range(times):
            self.device.tick()
        self._is_pulling = False

    @asynccontextmanager
    async def served(self, *, serial=False):
        async with running(self.device, port=None if serial else 0) as endpoint:
            yield endpoint.address
