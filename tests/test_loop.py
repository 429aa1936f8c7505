import asyncio
import signal
import threading

from station.system.loop import run
from station.system.signals import on_stop_signals
from tests.rig import PATIENCE_S


def test_a_signal_wakes_an_idle_loop_that_it_does_not_interrupt():
    """So it is on Windows. Here the same follows when another thread takes the signal."""
    woken_by = []

    async def idle():
        stopped = asyncio.Event()
        other = threading.Timer(0.2, signal.raise_signal, [signal.SIGTERM])
        with on_stop_signals(stopped.set):
            asyncio.get_running_loop().call_later(PATIENCE_S, woken_by.append, "a timer")
            other.start()
            await stopped.wait()
            woken_by.append("the signal")
        other.join()

    run(idle())
    assert woken_by == ["the signal"]
