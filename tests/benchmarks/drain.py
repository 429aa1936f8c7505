"""How long a station takes to send a backlog to Mosquitto, and in how much memory.

    python -m tests.benchmarks.drain [RESULTS [SAMPLES]]

Each result has its attempt and a curve of SAMPLES samples in three channels. With 0 it has neither.
The time runs from the publisher's start until the log's outbox is empty. The aim is for 100,000
results, and is scaled to any other number.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

from station.log import LogWriter
from tests.benchmarks import _machine
from tests.log import samples
from tests.mqtt.support import Publishing
from tests.rig import Rig

AIM_S_A_RESULT = 120 / 100_000


def fill(path, results, length):
    curves = [samples.curve(length, seed) for seed in range(10)] if length else []
    with LogWriter(path, "test") as log:
        log._connection.execute("PRAGMA synchronous = OFF")  # only this connection's
        for number in range(results):
            if curves:
                samples.tighten(log, curves[number % len(curves)], part_id=f"P-{number // 6}")
            else:
                log.add_result(samples.result(part_id=f"P-{number // 6}"), None, samples.PROGRAM)
        return log.head().position


def peak_mb_at(publishing, left):
    """Waits until the outbox is down to that many records."""
    while publishing.outbox > left:
        assert not publishing.raised, publishing.raised
        time.sleep(0.05)
    return _machine.resident_mb(os.getpid(), peak=True)


def main(results=100_000, length=2000):
    with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
        with ProcessPoolExecutor(1, get_context("spawn")) as other:  # to keep its memory apart
            records = other.submit(fill, rig.db, results, length).result()
        drain(rig, results, records)


def drain(rig, results, records):
    port = rig.mosquitto().port
    print(f"{results:,} results in {records:,} records", flush=True)
    begun, cpu_before_s = time.perf_counter(), time.process_time()
    with closing(Publishing(rig.db, port)) as publishing:
        peaks = [peak_mb_at(publishing, left) for left in (0.9 * records, 0)]
        seconds, cpu_s = time.perf_counter() - begun, time.process_time() - cpu_before_s
    assert rig.log().outbox_size() == 0
    aim_s = AIM_S_A_RESULT * results
    print(
        f"drained in {seconds:.1f} s, aim {aim_s:.0f} s: {_machine.verdict(seconds <= aim_s)}\n"
        f"  {records / seconds:,.0f} records/s, {cpu_s:.1f} s of the station's CPU, "
        f"load average {os.getloadavg()[0]:.1f}\n"
        f"  peak memory: {peaks[0]:.0f} MB after a tenth, {peaks[1]:.0f} MB at the end"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
