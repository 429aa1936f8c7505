"""A tool that times its own stops, on two links in turn: the station's and the bare loop's.

    python -m tests.benchmarks._stopwatch pty|tcp STOPS

It prints the two addresses, waits for a line on standard input, and prints the reactions. Each
curve steps over the target in one sample, so both sides must decide on that one.

The station sends its stop early by the link's measured delay, which is worth 1.08 N·m for each
millisecond here. The step must be higher than that lead, or the stop rightly comes before it.
"""

import gc
import json
import math
import os
import select
import socket
import sys
import tty
from random import Random
from time import perf_counter

from drivers import Motion, Phase
from simulators.line import LineDevice
from simulators.physics import Bolt, Spindle, SpindleSpec
from simulators.tool import Operator, VirtualTool
from tests.benchmarks._machine import run_like_hardware

TARGET_NM, SPEED_RPM = 40.0, 100
SPINDLE = SpindleSpec(sample_rate_hz=1000, braking_rpm_per_s=1e6)  # so the lead stays in the step
_STEP_NM = 10.0  # enough for a delay of 8 ms
_GRADIENT_NM_PER_DEG = 1.8
_RUNDOWN_DEG = (2, 32)  # 50 ms apart, so the stop meets every phase of the station's periodic work
_BARE_MOTION = Motion(SPEED_RPM, 2 * TARGET_NM, 360, 3600)
_PATIENCE_S = 5


class SteppedBolt(Bolt):
    measured = True

    def __init__(self, rundown_deg):
        self.has_stepped = False
        self._angle_deg = -rundown_deg

    def turn(self, by_deg, duration_s):
        self._angle_deg += by_deg
        torque_nm = 0.5 + _GRADIENT_NM_PER_DEG * max(0, self._angle_deg)
        self.has_stepped = torque_nm >= TARGET_NM - _STEP_NM
        return torque_nm + _STEP_NM * self.has_stepped


class TimedLink:
    """The wire of one simulated tool, with the times of the deciding sample and of the stop."""

    def __init__(self, descriptor):
        self.descriptor = descriptor
        self.decided_at = self.stopped_at = None
        self._bolt = SteppedBolt(0)
        self.tool = VirtualTool(Spindle(SPINDLE, 0), self._bolts(), Operator(0), lambda _: None)
        self.device = LineDevice(self.tool)
        self._obey = self.device.attach(self)

    def fileno(self):
        return self.descriptor

    def send(self, data):
        if self._bolt.has_stepped and not self.decided_at:
            self.decided_at = perf_counter()
        os.write(self.descriptor, data)

    def receive(self):
        data, now = os.read(self.descriptor, 4096), perf_counter()
        if b"STOP" in data and not self.stopped_at:
            self.stopped_at = now
        self._obey(data)

    def _bolts(self):
        chance = Random(1)
        while True:
            self._bolt = SteppedBolt(chance.uniform(*_RUNDOWN_DEG))
            self.decided_at = self.stopped_at = None
            yield self._bolt


def listen(links, until, is_over=lambda: False):
    while not is_over() and (left_s := until - perf_counter()) > 0:
        for link in select.select(links, [], [], left_s)[0]:
            link.receive()


def reaction_s(link, links):
    """Tighten one bolt. A stop before the deciding sample is negative, and none is infinite."""
    listen(links, perf_counter() + _PATIENCE_S, lambda: link.tool.phase is Phase.ARMED)
    assert link.tool.phase is Phase.ARMED, "the station does not arm the tool"
    link.tool.start()
    due = perf_counter()
    while link.device.busy and not link.stopped_at:
        link.device.tick()
        due = max(due + link.device.period_s, perf_counter())
        listen(links, due)
    listen(links, perf_counter() + _PATIENCE_S, lambda: link.stopped_at)
    decided_at, stopped_at = link.decided_at or math.inf, link.stopped_at
    while link.device.busy:  # the release, all at once
        link.device.tick()
    return stopped_at - decided_at if stopped_at else math.inf


def offer_pty():
    """An address, and what gives the descriptor once there is a peer."""
    near, far = os.openpty()
    tty.setraw(far)
    return os.ttyname(far), lambda: near


def offer_tcp():
    server = socket.create_server(("127.0.0.1", 0))

    def accept():
        connection, _ = server.accept()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection.detach()

    return f"127.0.0.1:{server.getsockname()[1]}", accept


def main():
    offers = [{"pty": offer_pty, "tcp": offer_tcp}[sys.argv[1]]() for _ in range(2)]
    print(json.dumps([address for address, _ in offers]), flush=True)
    station, bare = links = [TimedLink(accept()) for _, accept in offers]
    run_like_hardware(0)
    gc.disable()
    while sys.stdin not in select.select([sys.stdin, station], [], [])[0]:
        station.receive()
    pairs = []
    for _ in range(int(sys.argv[2])):
        bare.tool.arm(_BARE_MOTION, by_trigger=False)
        pairs.append([reaction_s(link, links) for link in links])
    print(json.dumps(pairs), flush=True)


if __name__ == "__main__":
    main()
