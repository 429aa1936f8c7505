"""Browsers that stop reading, never ask, or come in crowds."""

import gc
import socket
import tracemalloc
from contextlib import ExitStack, suppress
from itertools import islice

from station.log import LogWriter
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
