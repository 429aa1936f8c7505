"""Draining a backlog to Mosquitto, against bare aiomqtt with the same payloads and window.

    python -m tests.benchmarks.drain [RESULTS [SAMPLES]]

With SAMPLES, each result has its attempt and a signature of that length in three channels.
The station reads its log, encodes, publishes and clears the outbox. Bare aiomqtt gets its payloads
ready in memory. The two take turns, so that both meet the same neighbours.
"""

import asyncio
import resource
import socket
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import aiomqtt

from station.log import LogReader, LogWriter
from station.mqtt import Broker, Publisher
from station.mqtt._pages import page_between
from station.mqtt.client import WINDOW
from station.runtime._changes import Changes
from station.runtime._journal import Journal
from tests.log import samples
from tests.rig import Rig

REACH = 0.7
ROUNDS = 20


def stopwatch():
    wall, processor = time.perf_counter(), time.process_time()
    return lambda: (time.perf_counter() - wall, time.process_time() - processor)


def fill(path, results, length):
    curves = [samples.curve(length, seed) for seed in range(10)] if length else []
    with LogWriter(path, "bench") as log:
        log._connection.execute("PRAGMA synchronous = OFF")  # only this connection's
        for number in range(results):
            if curves:
                samples.tighten(log, curves[number % len(curves)], part_id=f"P-{number // 6}")
            else:
                log.add_result(samples.result(part_id=f"P-{number // 6}"), None, samples.PROGRAM)
        return log.head().position


def bare(path, port, first, last):
    """Seconds, processor seconds and bytes. In another process, to keep its memory apart."""
    pages = {}
    with LogReader(path) as log:
        while len(pages) <= last - first:
            pages |= page_between(log, "tightening/bench", first + len(pages), last)
    size = sum(len(message.payload) for message in pages.values())
    return *asyncio.run(publish_bare(port, iter(pages.values()))), size


async def publish_bare(port, messages):
    async def keep_one_under_way():
        for topic, payload, _ in messages:
            await client.publish(topic, payload, qos=1)

    async with aiomqtt.Client(
        "127.0.0.1",
        port,
        protocol=aiomqtt.ProtocolVersion.V5,
        max_inflight_messages=WINDOW,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    ) as client:
        client.pending_calls_threshold = WINDOW
        stop = stopwatch()
        await asyncio.gather(*(keep_one_under_way() for _ in range(WINDOW)))
        return stop()


async def drain(log, port, head, run_bare):
    """One publisher drains it all. Its loop is held while the bare side has its turn."""
    changes, alarms, rounds, done = Changes(), {}, [], 0
    journal = Journal(log, changes)
    publisher = Publisher(
        Broker("127.0.0.1", port), log.station, journal, status=dict, alarm=alarms.__setitem__
    )
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(journal.run())
        publishing = tasks.create_task(publisher.run())
        while done < head:
            stop, left = stopwatch(), max(0, head - done - head // ROUNDS)
            await changes.until(lambda left=left: journal.outbox_size <= left)
            reached = head - journal.outbox_size
            await journal.read(lambda _: None)  # or the next page would be read off the clock
            ours, peak = stop(), resource.getrusage(resource.RUSAGE_SELF)
            assert not any(alarms.values()), alarms
            rounds.append((*ours, *run_bare(done + 1, reached), peak.ru_maxrss / 1024))
            done = reached
        publisher.finish()
        await publishing
        journal.close()
    assert log.outbox_size() == 0
    return rounds


def main(results=100_000, length=0):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(Path(folder))) as rig,
        ProcessPoolExecutor(1, get_context("spawn")) as other,
    ):
        head, port = other.submit(fill, rig.db, results, length).result(), rig.mosquitto().port

        def run_bare(first, last):
            return other.submit(bare, rig.db, port, first, last).result()

        with LogWriter(rig.db, "bench") as log:
            rounds = asyncio.run(drain(log, port, head, run_bare))
    ours, our_cpu, theirs, their_cpu, sizes, peaks = zip(*rounds, strict=True)
    ratio = sum(theirs) / sum(ours)
    low, _, high = statistics.quantiles(b / a for a, b in zip(ours, theirs, strict=True))
    print(f"{results} results in {head} records, {sum(sizes) / 1e6:.0f} MB, window {WINDOW}")
    print(f"station: {head / sum(ours):.0f} records/s; bare aiomqtt: {head / sum(theirs):.0f}/s")
    print(
        f"ratio {ratio:.2f} (quartiles of the rounds {low:.2f} to {high:.2f}), reach {REACH}: "
        f"{'met' if ratio >= REACH else 'MISSED'}"
    )
    print(f"by processor time: {sum(their_cpu) / sum(our_cpu):.2f}")
    print(f"peak memory: {peaks[1]:.0f} MB after a tenth, {peaks[-1]:.0f} MB at the end")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
