"""The wrench numbers its results from 1, keeps them all, and never starts its count again.

It answers one line to each line:

    WHO    IAM <serial number>
    GET 7  RESULT 7 <torque in counts> <OK or NOK>, or NONE while there is no result 7
"""

import asyncio
import re
from contextlib import asynccontextmanager
from dataclasses import dataclass

from pydantic import Field

from drivers import Ability, ControllerResult, Endpoint, Identity, LinkError, ProtocolError
from drivers.aio import NoCommands, open_stream
from drivers.settings import ProgrammedDriverSettings

ABILITIES = Ability.REPORT | Ability.RESEND
POLL_S = 0.05
REPLY_S = 5
MAX_LINE_BYTES = 100


class ToySettings(ProgrammedDriverSettings):
    nm_per_count: float = Field(default=0.01, gt=0)

    def build(self, load):
        return ToyDriver(self.endpoint, self.nm_per_count)


@dataclass(frozen=True)
class ToyDriver:
    endpoint: Endpoint
    nm_per_count: float

    abilities = ABILITIES
    cautions = ("The wrench measures no angle.",)

    @asynccontextmanager
    async def connect(self, bookmark, *, look_only=False):
        async with open_stream(self.endpoint) as stream:
            tool = ToyTool(self, stream, bookmark or {})
            await tool.identify()
            yield tool


class ToyTool(NoCommands):
    abilities = ABILITIES
    notes = ()
    round_trip_s = None

    def __init__(self, driver, stream, bookmark):
        self._driver = driver
        self._stream = stream
        self._bookmark = bookmark

    async def identify(self):
        serial = (await self._ask("WHO", rb"IAM (\w+)"))[1].decode()
        self.identity = Identity("toy wrench", serial, simulated=serial == "SIMULATOR")

    async def receive(self):
        serial = self.identity.serial_number
        number = self._bookmark.get(serial, 0) + 1
        expected = rb"NONE|RESULT %d (\d+) (OK|NOK)" % number
        while (reply := await self._ask(f"GET {number}", expected))[0] == b"NONE":  # noqa: ASYNC110
            await asyncio.sleep(POLL_S)
        return ControllerResult(
            key=f"{serial}:{number}",
            bookmark={**self._bookmark, serial: number},
            source_id=number,
            ok=reply[2] == b"OK",
            torque_nm=int(reply[1]) * self._driver.nm_per_count,
            angle_deg=None,
            raw=reply[0],
        )

    async def acknowledge(self, message):
        self._bookmark = message.bookmark

    async def _ask(self, request, expected):
        await self._stream.write(f"{request}\n".encode())
        line = b""
        try:
            async with asyncio.timeout(REPLY_S):
                while not line.endswith(b"\n") and len(line) < MAX_LINE_BYTES:
                    line += await self._stream.read()
        except TimeoutError:
            raise LinkError(f"{self._driver.endpoint.address}: no answer to {request}") from None
        if not (reply := re.fullmatch(expected, line.strip())):
            raise ProtocolError(f"{line[:MAX_LINE_BYTES]!r} is no answer to {request}")
        return reply
