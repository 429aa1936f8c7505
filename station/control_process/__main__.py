"""Runs until its standard input closes, which it does however the service ends."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from time import monotonic
from typing import IO, Any

from drivers import LiveDriver
from station.control_process._pipe import read_all, write
from station.control_process._shared_loop import SharedLoop
from station.control_process._worker import Worker
from station.core.messages import Feedback

_HEARTBEAT_S = 0.25
_STOPPING_S = 0.7  # for the tools to confirm their stops
_LAST_REPORT_S = 0.1
_PRIORITY = 1  # the lowest real-time one: ahead of every ordinary process, behind the kernel
_SWITCH_INTERVAL_S = 0.0005  # the longest that one tool's thread may keep another waiting

Outbox = SimpleQueue[tuple[str, Feedback] | None]


def main() -> None:
    closing = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: closing.set())
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr  # a stray print must not get into the pipe
    messages = read_all(sys.stdin.buffer)
    drivers: Mapping[str, LiveDriver] = next(messages, {})
    _hurry()
    _close_when_a_thread_fails(closing)

    outbox: Outbox = SimpleQueue()
    workers = {
        tool: Worker(driver, partial(_post, outbox, tool), closing)
        for tool, driver in drivers.items()
    }
    shared = SharedLoop()
    _spawn(shared.run)
    threads = [_spawn(worker.run, shared) for worker in workers.values()]
    _spawn(_deliver, messages, workers, closing)
    writer = _spawn(_report, outbox, pipe)

    while not closing.wait(_HEARTBEAT_S):  # Windows handles signals only between waits
        pass
    deadline = monotonic() + _STOPPING_S
    for thread in threads:
        thread.join(deadline - monotonic())
    outbox.put(None)
    writer.join(_LAST_REPORT_S)
    os._exit(0)  # a thread may still be stuck in connecting


def _hurry() -> None:
    with suppress(AttributeError, OSError):  # it needs Linux and the right to do so
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(_PRIORITY))
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    gc.freeze()


def _close_when_a_thread_fails(closing: threading.Event) -> None:
    """The service then starts a fresh process, instead of waiting for a dead thread."""
    show = threading.excepthook

    def show_and_close(failure: threading.ExceptHookArgs) -> None:
        closing.set()
        show(failure)

    threading.excepthook = show_and_close


def _spawn(target: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=target, args=arguments, daemon=True)
    thread.start()
    return thread


def _post(outbox: Outbox, tool: str, feedback: Feedback) -> None:
    outbox.put((tool, feedback))


def _deliver(
    messages: Iterator[Any], workers: Mapping[str, Worker], closing: threading.Event
) -> None:
    for tool, instruction in messages:
        workers[tool].inbox.append(instruction)
    closing.set()


def _report(outbox: Outbox, pipe: IO[bytes]) -> None:
    """Only this thread ever waits for the service. A None on the pipe says that we are alive."""
    with suppress(OSError):
        while True:
            try:
                if (message := outbox.get(timeout=_HEARTBEAT_S)) is None:
                    return
            except Empty:
                message = None
            write(pipe, message)


if __name__ == "__main__":
    main()
