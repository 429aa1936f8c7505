"""Many simulated tools in one process, which leaves the CPUs to the station.

    python -m tests.benchmarks._fleet line|open-protocol COUNT

It prints the addresses, then a line for each tightening: of a live tool, when it is armed again.
The operators work from one line on standard input to the next. Unlike `station simulate`, its
clock never pauses: a late tick is made up for, so a station that slows the machine down does not
get less to do.
"""

import asyncio
import json
import sys
import time
from contextlib import AsyncExitStack
from functools import partial
from itertools import cycle, islice

from simulators.controller import Controller
from simulators.line import LineDevice
from simulators.open_protocol import OpenProtocolDevice
from simulators.physics import Spindle, SpindleSpec
from simulators.server import serve
from simulators.tool import Operator, VirtualTool
from station.bench import joint_spec
from station.calc import Joint
from station.files.toml import load_model
from station.simulation import BoltSupply, psets_for
from tests.benchmarks._machine import run_like_hardware
from tests.rig import JOINTS

JOINT = JOINTS / "flange-m10.toml"
_RECORDED_RUNS = 101


class Shift:
    is_on = False


class CountingSpindle(Spindle):
    samples = 0

    def start(self, bolt, motion):
        self.samples = 0
        super().start(bolt, motion)

    def tick(self):
        self.samples += 1
        return super().tick()


class ShiftOperator(Operator):
    def advance(self, period_s):
        if Shift.is_on:
            super().advance(period_s)


class ReplayingController(Controller):
    """Plays runs that were simulated beforehand, one a second."""

    def __init__(self, runs, psets, head_start_s, on_finish):
        super().__init__(None, iter(()), psets, 1.0, on_finish)
        self._recorded, self._ready_s = runs, head_start_s

    def advance(self, period_s):
        return super().advance(period_s) if Shift.is_on else None

    def tighten(self):
        run = next(self._recorded)
        self.on_finish(len(run.samples))
        return run


def bolts(joint, seed):
    return BoltSupply(joint_spec(joint), seed, None, 0).bolts()


def report(number, samples, **more):
    record = {"number": number, "time": time.time(), "samples": samples}
    print(json.dumps(record | more), flush=True)


class TimedTool(VirtualTool):
    """Times its wait from coming to rest until the next arming."""

    def __init__(self, joint, number):
        spindle = CountingSpindle(SpindleSpec(sample_rate_hz=1000), number)
        super().__init__(spindle, bolts(joint, number), ShiftOperator(0), self._note)
        self._number, self._truth, self._rested_at = number, None, None

    def arm(self, motion, *, by_trigger):
        if truth := self._truth:
            waited_s, self._truth = time.monotonic() - self._rested_at, None
            samples = self.spindle.samples
            report(self._number, samples, torque_nm=truth.peak_torque_nm, waited_s=waited_s)
        super().arm(motion, by_trigger=by_trigger)

    def _note(self, truth):
        self._truth, self._rested_at = truth, time.monotonic()


def controllers(joint, count):
    psets = psets_for(joint)
    real = Controller(Spindle(SpindleSpec(), 0), bolts(joint, 0), psets, 0, lambda _: None)
    runs = [real.tighten() for _ in range(_RECORDED_RUNS)]
    for number in range(count):
        own = islice(cycle(runs), number, None)
        yield OpenProtocolDevice(
            ReplayingController(own, psets, number / count, partial(report, number))
        )


async def keep_strict_time(devices):
    due = time.monotonic()
    while True:
        for device in devices:
            device.tick()
        due += devices[0].period_s
        await asyncio.sleep(max(0, due - time.monotonic()))


async def serve_all(devices, port):
    async with AsyncExitStack() as stack:
        addresses = [await stack.enter_async_context(serve(d, port=port)) for d in devices]
        print(json.dumps(addresses), flush=True)
        clock = asyncio.create_task(keep_strict_time(devices))
        while await asyncio.to_thread(sys.stdin.readline):
            Shift.is_on = not Shift.is_on
        clock.cancel()


def main():
    is_live, count, joint = sys.argv[1] == "line", int(sys.argv[2]), load_model(JOINT, Joint)
    if is_live:
        devices = [LineDevice(TimedTool(joint, number)) for number in range(count)]
        run_like_hardware(0)
    else:
        devices = list(controllers(joint, count))
    asyncio.run(serve_all(devices, None if is_live else 0))


if __name__ == "__main__":
    main()
