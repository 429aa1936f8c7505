"""KL-TCG frames, written from their description. They share no code with the product."""

import re
from contextlib import asynccontextmanager

from drivers import Endpoint
from drivers.kilews import KilewsDriver
from simulators.server import serve
from tests.drivers.support import PATIENCE_S

ACKNOWLEDGEMENT = re.compile(rb"\{CMD100,(\d{4}(?:,\d\d){5}),(\d{4}),(\d{4}),0,(\d{3}),\}\n\r")


def stamped(tag, body, second=0):
    checksum = 2026 + 1 + 2 + 3 + 4 + second
    header = f"{tag},2026,01,02,03,04,{second:02},{checksum},{checksum + 5438}"
    return f"{{{header},{body},}}\n\r".encode()


def result(counter, *, second=0, torque="0002.5000", unit=1, status="OK___", serial="C1"):
    tool = f"4,001,{'T1':_<20},{serial:_<20},{counter:010},01,01,07,******,01"
    return stamped("DATA100", f"{tool},{torque},{unit},0000.0300,0003.5,02/03,1,{status},0", second)


def status(instruction=1, serial="C1"):
    tool = f"0,0,001,{'T1':_<20},{serial:_<20},0,0,01,01,1,07,4,1,1.017,1.09,1,0,02/03"
    return stamped("REQ100", f"{tool},{instruction:03}")


def live(*times_ms):
    return b"".join(
        f"{{DATA101,{ms / 1000:06.3f},{ms / 100:07.3f},}}\n\r".encode() for ms in times_ms
    )


class FakeTcg:
    """Says `greeting` to each new peer, and then what the test tells it to."""

    def __init__(self, greeting=b""):
        self.greeting, self.heard, self.wire = greeting, b"", None

    @asynccontextmanager
    async def driver(self, port=0, silence_s=PATIENCE_S):
        async with serve(self, port=port) as address:
            yield KilewsDriver(Endpoint(address), silence_s)

    def attach(self, wire):
        self.wire = wire
        wire.send(self.greeting)
        return self.hear

    def hear(self, data):
        self.heard += data
