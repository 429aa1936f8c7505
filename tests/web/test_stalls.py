"""Browsers that stop reading, never ask, or come in crowds."""

import asyncio
import gc
import signal
import socket
import tracemalloc
from contextlib import ExitStack, asynccontextmanager, suppress
from itertools import islice

import pytest

from station.log import LogWriter
from station.web import _server
from station.web._live import MAX_STREAMS
from tests.log import samples
from tests.rig import PATIENCE_S, is_listening, line_tool, wait_for

BULK = 100_000  # bytes in every message, so that a few of them fill all buffers


def stall(site, path="/live"):
    """A connection that asks, reads the status line, and no more."""
    stalled = socket.socket()
    stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    stalled.settimeout(PATIENCE_S)
    stalled.connect(("127.0.0.1", site.port))
    stalled.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    assert stalled.recv(12) == b"HTTP/1.1 200"
    return stalled


def web_bytes():
    gc.collect()
    places = ["*/station/web/*", "*/starlette/*", "*/uvicorn/*", "*/h11/*", "*/asyncio/*"]
    snapshot = tracemalloc.take_snapshot()
    held = snapshot.filter_traces([tracemalloc.Filter(True, place) for place in places])
    return sum(trace.size for trace in held.traces)


def test_stalled_browsers_hold_up_no_tightening_and_no_memory(serve, rig, monkeypatch, request):
    monkeypatch.setattr("station.web._server.PATIENCE_S", 10 * PATIENCE_S)
    site = serve(tools={"a": line_tool(rig.simulate("line"), program="torque")})
    site.call(lambda service: service.alarms.set("bulk", "x" * BULK))
    tracemalloc.start()
    request.addfinalizer(tracemalloc.stop)
    with ExitStack() as stack, site.live() as views:
        for _ in range(8):
            stack.enter_context(stall(site))
        assert len(list(islice(views, 10))) == 10
        before, good = web_bytes(), site.service.counts["ok"]
        seen = list(islice(views, 40))
        wait_for(lambda: site.service.counts["ok"] >= good + 2 and next(views))
        assert web_bytes() - before < 10 * BULK  # queues would hold 8 × 40 × BULK
        assert site.service.counts["nok"] == 0
        assert len({len(view["curve"]["x"]) for view in seen if view["curve"]}) > 2  # it is live

        site.close()
        assert not is_listening(site.port)


def test_a_stalled_export_is_cut_and_frees_its_turn(serve, rig, monkeypatch):
    with LogWriter(rig.db, "test") as log:
        for _ in range(20):
            samples.tighten(log, samples.curve())
    site = serve()
    with stall(site, "/export?signatures=1"):
        assert "Another export is running" in site.get("/export").text
    wait_for(lambda: site.get("/export").status == 200)

    monkeypatch.setattr("station.web._server.PATIENCE_S", 1.0)
    with stall(site, "/export?signatures=1"):
        wait_for(lambda: site.get("/export").status == 200)
    for unfinished in (b"", b"POST /command HTTP/1.1\r\nHost: localhost\r\n"):
        with socket.create_connection(("127.0.0.1", site.port), PATIENCE_S) as silent:
            silent.sendall(unfinished)
            with suppress(ConnectionResetError):
                assert silent.recv(1) == b""


def test_one_screen_too_many_is_refused_until_another_closes(serve):
    site = serve()
    with ExitStack() as stack:
        first, *_ = [stack.enter_context(stall(site)) for _ in range(MAX_STREAMS)]
        assert f"{MAX_STREAMS} screens are open" in site.get("/live").text
        first.close()

        def is_let_in():
            with suppress(AssertionError):
                return site.view()

        assert wait_for(is_let_in)["station"] == "test"


async def slow_answer(scope, receive, send):
    """Reads the request, and takes as many seconds as the path says."""
    while (await receive()).get("more_body"):
        pass
    await asyncio.sleep(float(scope["path"][1:]))
    await send({"type": "http.response.start", "status": 204})
    await send({"type": "http.response.body"})


@asynccontextmanager
async def bare_server():
    """Gives a function that connects and sends bytes."""
    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as stack:
        serving = asyncio.create_task(_server.serve(slow_answer, listener, None))

        async def ask(request):
            reader, writer = await asyncio.open_connection(*listener.getsockname())
            stack.callback(writer.close)
            writer.write(request)
            return reader

        async with asyncio.timeout(PATIENCE_S):
            yield ask
            serving.cancel()
            await asyncio.wait([serving])


async def answers_until_cut(reader):
    with suppress(ConnectionResetError):
        return (await reader.read()).count(b"HTTP/1.1 204")
    return 0


def get(seconds):
    return f"GET /{seconds} HTTP/1.1\r\nHost: a\r\n\r\n".encode()


POST = b"POST /1 HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n"
CHUNKED = b"POST /1 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n"


@pytest.mark.parametrize(
    ("sent", "answers"),
    [
        (get(1), 1),
        (POST + b"ab", 1),
        (get(0) + get(1), 2),
        (POST + b"a", 0),
        (CHUNKED, 0),
        (get(0) + b"GET /0 HT", 1),
    ],
)
@pytest.mark.slow
async def test_the_time_for_a_request_is_limited_but_not_for_its_answer(monkeypatch, sent, answers):
    monkeypatch.setattr(_server, "PATIENCE_S", 0.5)
    async with bare_server() as ask, asyncio.timeout(4):  # uvicorn's keep-alive ends after 5 s
        assert await answers_until_cut(await ask(sent)) == answers


async def test_one_connection_too_many_is_cut(monkeypatch):
    monkeypatch.setattr(_server, "MAX_CONNECTIONS", 2)
    async with bare_server() as ask:
        for _ in range(2):
            assert b"204" in await (await ask(get(0))).readline()
        assert await answers_until_cut(await ask(get(0))) == 0


async def test_the_server_takes_no_signal_and_leaves_no_request_running(caplog):
    handler, before = signal.getsignal(signal.SIGTERM), asyncio.all_tasks()
    async with bare_server() as ask:
        await (await ask(get(0) + get(3600))).readline()
        assert signal.getsignal(signal.SIGTERM) is handler
    assert (asyncio.all_tasks(), caplog.records) == (before, [])
