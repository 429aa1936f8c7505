"""Takes part ids from a barcode scanner on a serial line."""

import asyncio
import re
from contextlib import suppress

from drivers import ToolError
from drivers.aio import Stream, open_stream
from station.runtime._context import CommandError
from station.runtime._service import Service
from station.system.backoff import Backoff

_END_OF_CODE = re.compile(rb"[\r\n\t\x02\x03]+")
_PAUSE_S = 0.2  # ends the code of a scanner that sends no suffix
_MAX_BYTES = 1024


async def read_scanner(service: Service) -> None:
    if (settings := service.setup.settings.scanner) is None:
        return
    backoff = Backoff()
    while True:
        try:
            async with open_stream(settings.endpoint) as stream:
                service.alarms.set("scanner", None)
                await _scan_all(stream, service)
        except ToolError as error:
            service.alarms.set("scanner", f"The scanner is not connected: {error}")
        await asyncio.sleep(backoff.next_s())


async def _scan_all(stream: Stream, service: Service) -> None:
    unfinished = b""
    while True:
        try:
            async with asyncio.timeout(_PAUSE_S if unfinished else None):
                data = await stream.read()
        except TimeoutError:
            data = b"\n"
        *codes, unfinished = _END_OF_CODE.split(unfinished + data)
        unfinished = unfinished[:_MAX_BYTES]
        for code in filter(None, codes):
            with suppress(CommandError):  # the sequencer logs what it refuses
                await service.sequencer.scan(_decode(code))


def _decode(code: bytes) -> str:
    try:
        return code.decode()
    except UnicodeDecodeError:
        return code.decode("latin-1")
