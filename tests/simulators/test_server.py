import asyncio
import socket
import time
from contextlib import ExitStack

import pytest

from drivers import Endpoint
from drivers.aio import open_stream
from simulators.server import keep_time, serve


class Parrot:
    period_s, busy, ticks = 0.001, True, 0

    def attach(self, wire):
        return wire.send

    def tick(self):
        self.ticks += 1


@pytest.mark.parametrize("port", [0, None])
async def test_a_delayed_line_keeps_its_bytes_in_order(port):
    sent, heard = bytes(range(200)), b""
    async with serve(Parrot(), port=port, delay_s=0.01) as at, open_stream(Endpoint(at)) as stream:
        for byte in sent:
            await stream.write(bytes([byte]))
        while len(heard) < len(sent):
            heard += await stream.read()
    assert heard == sent


async def test_clients_that_arrive_together_are_all_served_on_loopback():
    loop = asyncio.get_running_loop()
    async with serve(Parrot(), port=0) as address:
        peer = Endpoint(address).tcp
        assert peer[0] == "127.0.0.1"
        with ExitStack() as stack:
            clients = [stack.enter_context(socket.create_connection(peer)) for _ in range(3)]
            for client in clients:
                client.sendall(b"hello")
                client.setblocking(False)
            assert [await loop.sock_recv(client, 9) for client in clients] == [b"hello"] * 3


async def test_a_link_replaces_a_stale_one_but_never_a_file(tmp_path):
    link = tmp_path / "tool"
    link.symlink_to(tmp_path / "gone")
    async with serve(Parrot(), port=None, link=link):
        assert link.is_char_device()
    assert not link.is_symlink()
    link.write_text("precious")
    with pytest.raises(FileExistsError):
        async with serve(Parrot(), port=None, link=link):
            pass
    assert link.read_text() == "precious"


async def test_simulated_time_pauses_while_the_host_starves_it():
    device = Parrot()
    clock = asyncio.create_task(keep_time(device))
    await asyncio.sleep(0)
    before = device.ticks
    time.sleep(0.2)  # noqa: ASYNC251 - the starvation
    while device.ticks == before:  # noqa: ASYNC110
        await asyncio.sleep(0)
    clock.cancel()
    await asyncio.wait([clock])
    assert device.ticks - before < 100


async def test_a_device_that_ticks_slower_than_real_time_still_gets_to_listen():
    class Laggard(Parrot):
        def tick(self):
            super().tick()
            time.sleep(2 * self.period_s)
            assert self.ticks < 100

    device = Laggard()
    clock = asyncio.create_task(keep_time(device))
    while device.ticks < 10:  # noqa: ASYNC110
        await asyncio.sleep(0)
    assert clock.cancel()
    await asyncio.wait([clock])
