"""A K-Ducer written byte by byte from its description. It shares no code with the product."""

import struct
from collections import defaultdict
from contextlib import asynccontextmanager

from drivers import Endpoint
from drivers.kolver import KolverDriver
from simulators.server import serve
from tests.drivers.support import PATIENCE_S

READ_FLAG = bytes.fromhex("0401260001")
READ_RESULT = bytes.fromhex("0401270043")
READ_ANGLES = bytes.fromhex("0400df0047")


def words(data):
    return list(struct.unpack(f">{len(data) // 2}H", data))


def burst(angles, torques):
    return struct.pack(f"<I{2 * len(angles)}H", 4 * len(angles), *angles, *torques)


class FakeKducer:
    """`before` sees each request first, and may answer it. `on_reply` may alter the bytes sent."""

    def __init__(self, version="KDU-1A v.M.00.40", model=5):
        self.inputs, self.holding = defaultdict(int), defaultdict(int, {7372: 1})
        self.coils = defaultdict(bool, {7: True})
        self.programs = defaultdict(lambda: [7] * 115)
        self.requests, self.frames, self.burst, self.count = [], [], b"", 0
        self.before = lambda request: None
        self.on_reply = lambda request, data: data
        self.forgets_fine_mode = version[-2:] not in ("38", "39")
        self.load(370, words(version.encode().ljust(20, b"\0")))
        self.load(125, [model, 30, 41693])

    @asynccontextmanager
    async def driver(self, **settings):
        async with serve(self, port=0) as address:
            self.endpoint = Endpoint(address)
            yield KolverDriver(self.endpoint, **{"timeout_s": PATIENCE_S, **settings})

    @property
    def writes(self):
        return [request.hex() for request in self.requests if request[0] > 4]

    def load(self, address, values):
        self.inputs.update(enumerate(values, address))

    def tighten(self, torque_cnm=None, flag=True):
        """The clock stands still, and the torque tells which result a curve belongs to."""
        self.count += 1
        torque_cnm = torque_cnm or 1000 + self.count
        self.inputs.update({303: 1, 304: 1, 305: self.inputs[125], 318: torque_cnm, 330: 13})
        self.load(346, [24, 3, 15, 14, 15, 33])
        self.load(354, divmod(self.count, 65536))
        self.load(152, [2, 5, torque_cnm])
        self.load(223, [2, 1, 10 * self.count % 60000])
        self.burst = burst([0, 1, 2, 10 * self.count % 60000], [0, 5, 6, torque_cnm])
        self.inputs[294] = int(flag)

    def reboot(self):
        self.count = 0
        self.load(152, [0] * 210)
        self.wire.close()

    def attach(self, wire):
        self.wire, unread = wire, bytearray()
        if self.forgets_fine_mode:
            self.holding[8015] = 0

        def receive(data):
            unread.extend(data)
            while len(unread) >= 6 and len(unread) >= (end := 6 + unread[5]):
                frame = bytes(unread[:end])
                del unread[:end]
                self._answer(wire, frame)

        return receive

    def _answer(self, wire, frame):
        request, self._tail = frame[7:], b""
        self.frames.append(frame)
        self.requests.append(request)
        reply = self.before(request) or self._obey(request)
        header = frame[:4] + struct.pack(">HB", len(reply) + 1, frame[6])
        wire.send(self.on_reply(request, header + reply + self._tail))

    def _obey(self, request):
        function, address, value = struct.unpack(">BHH", request[:5])
        if function == 1:
            return bytes([1, 1, sum(self.coils[address + bit] << bit for bit in range(value))])
        if function in (3, 4):
            read = self._read_input if function == 4 else self._read_holding
            values = [read(at) for at in range(address, address + value)]
            return struct.pack(f">BB{value}H", function, 2 * value, *values)
        if function == 5:
            self.coils[6 if address == 34 else address] = bool(value)
        else:
            self._write(address, [value] if function == 6 else words(request[6:]))
        return request[:5]

    def _read_input(self, address):
        value = self.inputs[address]
        if address == 294 and value:
            self.inputs[294] = 0
            self._tail = self.burst if self.holding[8015] == 1291 else b""
        return value

    def _read_holding(self, address):
        if 7790 <= address < 7905:
            return self.programs[self.holding[7372]][address - 7790]
        return (
            self.programs[address // 115 + 1][address % 115]
            if address < 7360
            else self.holding[address]
        )

    def _write(self, address, values):
        if len(values) == 115:
            self.programs[self.holding[7372] if address == 7790 else address // 115 + 1] = values
            return
        self.holding.update(enumerate(values, address))
        if address == 7372:
            self.holding.update(dict.fromkeys(range(7379, 7387), 0))


def refusing(start, code, times=10**9):
    """For `before`: answers requests that begin so with an exception."""
    left = iter(range(times))

    def before(request):
        if request.hex().startswith(start) and next(left, None) is not None:
            return bytes([request[0] | 0x80, code])
        return None

    return before
