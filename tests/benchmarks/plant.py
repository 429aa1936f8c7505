"""Records a second from 200 stations through Mosquitto and one collector into PostgreSQL.

    python -m tests.benchmarks.plant [TIGHTENINGS]

Each station has that many tightenings ready: an attempt, a result and a curve of 2,000 samples, and
an event for every fourth. All send at once. The time runs from the first publish to the last
commit, and the stations, the broker and the server work on the same CPUs meanwhile. The server
syncs every commit to disk.
"""

import asyncio
import os
import sys
import tempfile
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path

import psycopg

from station.log import LogWriter
from station.mqtt import Broker, Session, connect
from station.mqtt._pages import page_of
from tests.benchmarks import _machine
from tests.log import samples
from tests.plant.postgres import Postgres
from tests.plant.support import Plant
from tests.rig import Rig

AIM = 5 * 325  # records a second: five times those of 1,000 stations
STATIONS = 200


def messages_of(path, curves, tightenings):
    with LogWriter(path, path.stem) as log:
        log._connection.execute("PRAGMA synchronous = OFF")
        for number in range(tightenings):
            part_id = f"{log.station}-{number // 4}"
            if number % 4 == 0:
                log.add_event(samples.event("note", part_id=part_id))
            samples.tighten(log, curves[number % len(curves)], part_id=part_id)
        root = f"tightening/{log.station}"
        return [page_of([record], root)[record["position"]] for record in log.records(10**6)]


async def publish(plant, backlogs):
    """Seconds until all of it is committed."""
    broker, wanted = Broker("127.0.0.1", plant.port), sum(map(len, backlogs))
    async with AsyncExitStack() as stack:
        db = stack.enter_context(psycopg.connect(plant.url, autocommit=True))
        sessions = [Session(f"line-{number}") for number in range(STATIONS)]
        clients = [await stack.enter_async_context(connect(broker, each)) for each in sessions]
        begun = time.perf_counter()
        await asyncio.gather(*(c.deliver_all(b) for c, b in zip(clients, backlogs, strict=True)))
        while db.execute("SELECT count(*) FROM chain").fetchone()[0] < wanted:
            assert time.perf_counter() - begun < 600, "the collector has stalled"
            await asyncio.sleep(0.1)
        return time.perf_counter() - begun


def bytes_a_row(plant):
    sizes = {}
    for table in ("chain", "attempts", "results", "signatures"):
        query = f"SELECT pg_total_relation_size('{table}') / nullif(count(*), 0) AS size"
        sizes[table] = plant.sql(f"{query} FROM {table}")[0]["size"]
    return ", ".join(f"{table} {size:,}" for table, size in sizes.items() if size)


def main(tightenings=40):
    curves = [samples.curve(2000, seed) for seed in range(8)]
    with (
        closing(Postgres()) as postgres,
        tempfile.TemporaryDirectory() as folder,
        closing(Rig(Path(folder))) as rig,
    ):
        paths = [rig.folder / f"line-{number}.db" for number in range(STATIONS)]
        backlogs = [messages_of(path, curves, tightenings) for path in paths]
        plant = Plant(rig, postgres.create())
        collector = plant.collector().popen.pid
        cpu_before_s = _machine.cpu_s(collector)
        seconds = asyncio.run(publish(plant, backlogs))
        cpu_s, records = _machine.cpu_s(collector) - cpu_before_s, sum(map(len, backlogs))
        plant.settled()
        assert plant.alarms() == plant.sql("TABLE gaps") == []
        rate = records / seconds
        print(
            f"{records:,} records in {seconds:.1f} s: {rate:,.0f} a second, "
            f"aim {AIM:,}: {_machine.verdict(rate >= AIM)}\n"
            f"  the collector: {1e3 * cpu_s / records:.2f} ms of CPU a record, "
            f"{_machine.resident_mb(collector, peak=True):.0f} MB at most; "
            f"load average {os.getloadavg()[0]:.1f}\n"
            f"  bytes a row, with indexes: {bytes_a_row(plant)}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
