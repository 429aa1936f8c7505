"""Whatever one tool's link does, another tool is stopped in time.

A troubled tool stays troubled until the test ends, and the sound tool's clock moves only with its
own polls. So a delay shows as a tightening that never ends, and nothing is timed.
"""

import os
import socket
import threading
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from queue import SimpleQueue

import pytest

from drivers import Endpoint, LinkError, Phase, Update
from station.control_process._shared_loop import SharedLoop
from station.control_process._worker import Worker
from station.core.messages import Connected, Disconnected, Finished, Start
from tests.runtime.test_arming import ARM, Tool

PATIENCE_S = 20
FOR_EVER_S = 3600


class Process:
    """The threads of the control process."""

    def __init__(self, stack):
        self.stack, self.closing, self.shared = stack, threading.Event(), SharedLoop()
        threading.Thread(target=self.shared.run, daemon=True).start()

    def add(self, tool):
        said, ended = SimpleQueue(), Future()
        worker = Worker(tool, said.put, self.closing, lambda: tool.now_s)

        def run():
            try:
                worker.run(self.shared)
            except Exception as error:  # noqa: BLE001
                ended.set_exception(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        self.stack.callback(thread.join, PATIENCE_S)
        self.stack.callback(self.closing.set)
        return worker, said, ended

    def pipe(self):
        ends = os.pipe()
        for end in ends:
            self.stack.callback(os.close, end)
        return ends

    def link(self, kind):
        """A port that would wait for ever, and the descriptor of its far end."""
        if kind == "serial":
            far, near = os.openpty()
            self.stack.callback(os.close, far)
            self.stack.callback(os.close, near)
            port = Endpoint(os.ttyname(near)).open(FOR_EVER_S)
        else:
            with socket.create_server(("127.0.0.1", 0)) as server:
                port = Endpoint(f"127.0.0.1:{server.getsockname()[1]}").open(FOR_EVER_S)
                far = self.stack.enter_context(server.accept()[0]).fileno()
        return self.stack.enter_context(closing(port)), far

    def stops_a_sound_tool(self):
        tool = SoundTool(*self.pipe())
        worker, said, _ = self.add(tool)
        next_of(said, Connected)
        worker.inbox.extend([ARM, Start()])
        verdict = next_of(said, Finished).verdict
        return verdict.evaluation == "OK" and tool.commands == ["arm", "start", "stop"]


@pytest.fixture
def process():
    with ExitStack() as stack:
        yield Process(stack)


def next_of(said, kind):
    while not isinstance(feedback := said.get(timeout=PATIENCE_S), kind):
        pass
    return feedback


class SoundTool(Tool):
    """Its descriptor is readable from its start to its stop."""

    def __init__(self, readable, writable):
        super().__init__()
        self._readable, self._writable = readable, writable

    def unblock(self):
        return self._readable

    def start(self):
        super().start()
        os.write(self._writable, b".")

    def stop(self):
        super().stop()
        os.read(self._readable, 1)


class IdleTool(Tool):
    def __init__(self, **calls):
        super().__init__()
        vars(self).update(calls)

    def poll(self):
        return Update(Phase.IDLE)


def lose_link():
    raise LinkError("gone")


@pytest.mark.parametrize("call", ["connect", "poll", "close"])
def test_a_call_that_hangs_holds_up_no_other_tool(process, call):
    hangs, (descriptor, _) = threading.Event(), process.pipe()

    def hang():
        hangs.set()
        process.closing.wait()
        lose_link()

    sharing = {} if call == "poll" else {"unblock": lambda: descriptor, "poll": lose_link}
    process.add(IdleTool(**sharing, **{call: hang}))

    assert hangs.wait(PATIENCE_S)
    assert process.stops_a_sound_tool()


@pytest.mark.parametrize("kind", ["serial", "tcp"])
def test_a_silent_link_is_polled_and_holds_up_no_other_tool(process, kind):
    (port, _), reads = process.link(kind), SimpleQueue()

    def poll():
        reads.put(port.read())
        return Update(Phase.IDLE)

    process.add(IdleTool(unblock=port.unblock, poll=poll))

    assert reads.get(timeout=PATIENCE_S) == b""
    assert process.stops_a_sound_tool()


@pytest.mark.parametrize("kind", ["serial", "tcp"])
def test_a_link_that_takes_no_more_is_given_up_without_waiting(process, kind):
    port, _ = process.link(kind)

    def poll():
        port.write(bytes(100_000))
        return Update(Phase.IDLE)

    _, said, _ = process.add(IdleTool(unblock=port.unblock, poll=poll))

    assert "takes no more data" in next_of(said, Disconnected).cause
    assert process.stops_a_sound_tool()


@pytest.mark.parametrize("kind", ["serial", "tcp"])
def test_a_backlog_is_read_in_short_turns(process, kind):
    port, far = process.link(kind)
    port.unblock()
    os.set_blocking(far, False)
    waiting, sizes = 0, []
    with suppress(BlockingIOError):
        while waiting < 60_000:
            waiting += os.write(far, bytes(1000))

    while sum(sizes) < waiting:
        sizes.append(len(port.read()))

    assert max(sizes) <= 4096 < waiting


def test_a_tool_that_never_runs_out_of_data_holds_up_no_other_tool(process):
    readable, writable = process.pipe()
    os.write(writable, b".")
    _, said, _ = process.add(IdleTool(unblock=lambda: readable))
    next_of(said, Connected)

    assert process.stops_a_sound_tool()


def test_a_fault_in_a_driver_stops_its_tool_and_is_raised_in_its_own_thread(process):
    descriptor, _ = process.pipe()
    tool = IdleTool(unblock=lambda: descriptor, poll=lambda: 1 / 0)
    _, _, ended = process.add(tool)

    assert isinstance(ended.exception(PATIENCE_S), ZeroDivisionError)
    assert tool.commands == ["stop"]
    assert process.stops_a_sound_tool()


def test_a_bad_descriptor_fails_only_its_own_tool(process):
    _, _, ended = process.add(IdleTool(unblock=lambda: -1))

    assert isinstance(ended.exception(PATIENCE_S), ValueError)
    assert process.stops_a_sound_tool()
