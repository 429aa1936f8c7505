import asyncio
import threading
from contextlib import AsyncExitStack

import pytest

from drivers import Endpoint, LinkError
from drivers.aio import open_stream
from simulators.server import serve

pytestmark = pytest.mark.parametrize("port", [0, None], ids=["tcp", "pty"])


class Shouter:
    def attach(self, wire):
        return lambda data: wire.send(data.upper())


async def test_a_cancelled_read_loses_nothing(port):
    async with serve(Shouter(), port=port) as address, open_stream(Endpoint(address)) as stream:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(stream.read(), 0.01)
        await stream.write(b"a")
        assert await stream.read() == b"A"


async def test_a_lost_link_fails_every_later_read(port):
    async with AsyncExitStack() as plugged:
        address = await plugged.enter_async_context(serve(Shouter(), port=port))
        async with open_stream(Endpoint(address)) as stream:
            await stream.write(b"a")
            await stream.read()
            await plugged.aclose()
            for _ in range(2):
                with pytest.raises(LinkError, match=address):
                    await stream.read()


async def test_closing_frees_the_port_and_its_reader(port):
    before = set(threading.enumerate())
    async with serve(Shouter(), port=port) as address:
        for word in (b"a", b"b"):
            async with open_stream(Endpoint(address)) as stream:
                await stream.write(word)
                assert await stream.read() == word.upper()
    assert not [thread for thread in set(threading.enumerate()) - before if thread.daemon]
