"""A simulator on a loopback port. It has a thread of its own, since a live tool's calls block."""

import asyncio
import threading
import time
import tomllib
from collections.abc import Callable
from concurrent.futures import Future
from itertools import count
from math import inf
from pathlib import Path

from drivers.settings import Model
from simulators import Device, Simulator, Workplace
from simulators.controller import Pset
from simulators.physics import JointSpec, make_bolt
from simulators.server import keep_time, serve
from simulators.tool import Truth

PATIENCE_S = 30  # only ever used up by a failing test
_PSET = Pset(target_torque_nm=35, min_torque_nm=30, max_torque_nm=40, snug_torque_nm=10)
_SHORT_BOLTS = JointSpec(rundown_deg=(60, 90))


class Bench:
    def __init__(self, simulator: Simulator, map_file: str, interval_s: float = inf) -> None:
        self.truths: list[Truth] = []
        self.workplace = Workplace(
            bolts=(make_bolt(_SHORT_BOLTS, seed) for seed in count()),
            psets=lambda: {1: _PSET, 2: _PSET},
            interval_s=interval_s,
            on_finish=self.truths.append,
            load=load,
            map=map_file,
        )
        self._unplugged = threading.Event()
        address: Future[str] = Future()
        serving = self._serve(simulator.build(self.workplace), address)
        self._thread = threading.Thread(target=asyncio.run, args=[serving], daemon=True)
        self._thread.start()
        self.address = address.result(PATIENCE_S)

    def tighten(self) -> None:
        """Have a controller's operator do one bolt."""
        run = len(self.truths)
        self.workplace.controller.pull_trigger()
        self.truth_of(run)

    def pull_trigger_soon(self) -> None:
        """Once a driver that has just connected is listening."""
        asyncio.get_running_loop().call_later(0.3, self.workplace.controller.pull_trigger)

    def truth_of(self, run: int) -> Truth:
        """Counted from 0. Waits until that run has ended."""
        wait_for(lambda: len(self.truths) > run)
        return self.truths[run]

    def close(self) -> None:
        self._unplugged.set()
        self._thread.join()

    async def _serve(self, device: Device, address: Future[str]) -> None:
        async with serve(device, port=0) as served_at, asyncio.TaskGroup() as tasks:
            clock = tasks.create_task(keep_time(device))
            address.set_result(served_at)
            while not self._unplugged.is_set():  # noqa: ASYNC110 - it is another thread's event
                await asyncio.sleep(0.01)
            clock.cancel()


def load(name: str, model: type[Model]) -> Model:
    return model.model_validate(tomllib.loads(Path(name).read_text(encoding="utf-8")))


def wait_for(
    condition: Callable[[], object], step: Callable[[], object] = lambda: time.sleep(0.005)
) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {PATIENCE_S} s in vain")
        step()
