"""Records a second from 200 publishers through Mosquitto and two collectors into PostgreSQL.

    python -m tests.benchmarks.plant

The baseline is bare psycopg on the same server: `executemany` of the very rows that the collectors
stored, ready in memory, into the same tables, 500 records a commit. The two take turns. The
collectors' time runs from the first publish to the last commit, and the publishers and the broker
work on the same CPUs meanwhile. The server syncs every commit to disk.
"""

import asyncio
import os
import statistics
import tempfile
import time
from contextlib import AsyncExitStack, closing
from pathlib import Path

import psycopg

from station.log import Attempt, LogWriter
from station.log.documents import TABLES
from station.mqtt import Broker
from station.mqtt._pages import page_of
from station.mqtt.connect import connect
from station.plant._schema import migrations
from tests.benchmarks import _machine
from tests.log import samples
from tests.plant.postgres import Postgres
from tests.plant.support import Plant
from tests.rig import Rig

REACH = 0.5
PUBLISHERS, COLLECTORS, ROUNDS, PER_COMMIT = 200, 2, 7, 500
WORKLOADS = {"with curves of 2,000 samples": (2000, 5), "without curves": (0, 15)}


def write_round(log, curves, tightenings):
    """The messages of this many more tightenings."""
    before = log.head().position
    for number in range(tightenings):
        about = {"part_id": f"{log.station}-{before + number // 4}", "bolt": str(number % 4)}
        attempt = Attempt(**samples.about(**about))
        log.add_attempt(attempt, samples.PROGRAM)
        result = samples.result(attempt_id=attempt.attempt_id, **about)
        log.add_result(result, curves[number % len(curves)], samples.PROGRAM)
    root = f"tightening/{log.station}"
    return [page_of([record], root)[record["position"]] for record in log.records(1000, before)]


def prepare(folder, curves, tightenings):
    for number in range(PUBLISHERS):
        with LogWriter(folder / f"{number}.db", f"line-{number}") as log:
            log._connection.execute("PRAGMA synchronous = OFF")
            yield write_round(log, curves, tightenings)


async def publish(port, batches, db):
    """Seconds until all of it is committed."""
    count = "SELECT count(*) FROM chain"
    wanted = db.execute(count).fetchone()[0] + sum(map(len, batches))
    async with AsyncExitStack() as stack:
        broker = Broker("127.0.0.1", port)
        names = [f"line-{number}" for number in range(PUBLISHERS)]
        clients = [await stack.enter_async_context(connect(broker, name)) for name in names]
        begun = time.perf_counter()
        await asyncio.gather(*(c.deliver_all(b) for c, b in zip(clients, batches, strict=True)))
        while db.execute(count).fetchone()[0] < wanted:
            assert time.perf_counter() - begun < 600, "the collectors have stalled"
            await asyncio.sleep(0.05)
        return time.perf_counter() - begun


def stored_since(db, moment):
    """As commits, each of statements with their rows."""
    new = "(SELECT * FROM chain WHERE received > %s ORDER BY received, log_id, position)"
    chain, rows = db.execute(new, [moment]).fetchall(), {}
    for table in TABLES.values():
        query = f"SELECT hash, t.* FROM {table} AS t WHERE hash IN (SELECT hash FROM {new} AS new)"
        rows |= {row[0]: (table, row[1:]) for row in db.execute(query, [moment])}
    for start in range(0, len(chain), PER_COMMIT):
        tables = {"chain": chain[start : start + PER_COMMIT]}
        for table, row in [rows[entry[2]] for entry in tables["chain"]]:
            tables.setdefault(table, []).append(row)
        yield tables


def insert(db, commits):
    """Seconds, and seconds of this process's CPU."""
    begun, cpu_s = time.perf_counter(), time.process_time()
    for tables in commits:
        with db.transaction():
            for table, rows in tables.items():
                marks = ", ".join(["%s"] * len(rows[0]))
                db.cursor().executemany(f"INSERT INTO {table} VALUES ({marks})", rows)
    return time.perf_counter() - begun, time.process_time() - cpu_s


def measure(plant, bare_url, curves, tightenings):
    """Of each round: records, the seconds of both sides, and their clients' seconds of CPU."""
    pids = [plant.collector().popen.pid for _ in range(COLLECTORS)]
    with (
        psycopg.connect(plant.url, autocommit=True) as db,
        psycopg.connect(bare_url, autocommit=True) as bare,
    ):
        for script in migrations():
            bare.execute(script)
        for _ in range(ROUNDS):
            batches = list(prepare(plant.folder, curves, tightenings))
            (moment,), cpu_s = db.execute("SELECT now()").fetchone(), sum(map(_machine.cpu_s, pids))
            ours_s = asyncio.run(publish(plant.port, batches, db))
            cpu_s = sum(map(_machine.cpu_s, pids)) - cpu_s
            plant.settled()
            bare_s, bare_cpu_s = insert(bare, list(stored_since(db, moment)))
            yield sum(map(len, batches)), ours_s, bare_s, cpu_s, bare_cpu_s
    assert plant.alarms() == []


def bytes_a_row(plant):
    sizes = {}
    for table in ("chain", "attempts", "results", "signatures"):
        query = f"SELECT pg_total_relation_size('{table}') / nullif(count(*), 0) AS size"
        sizes[table] = plant.sql(f"{query} FROM {table}")[0]["size"]
    return ", ".join(f"{table} {size:,}" for table, size in sizes.items() if size)


def report(name, rounds):
    ours, bare = (statistics.median(r[0] / r[side] for r in rounds) for side in (1, 2))
    ratios = sorted(bare_s / ours_s for _, ours_s, bare_s, *_ in rounds)
    ratio = statistics.median(ratios)
    cpu_ms = [statistics.median(1e3 * r[side] / r[0] for r in rounds) for side in (3, 4)]
    print(
        f"{name}: collectors {ours:,.0f} records/s, bare {bare:,.0f}; ratio {ratio:.2f} "
        f"({ratios[0]:.2f} to {ratios[-1]:.2f}), reach {REACH}: {_machine.verdict(ratio >= REACH)}"
        f"\n  CPU a record, without the servers': collectors {cpu_ms[0]:.2f} ms, "
        f"bare {cpu_ms[1]:.2f} ms; load average {os.getloadavg()[0]:.1f}"
    )


def main():
    print(_machine.describe())
    with closing(Postgres()) as postgres:
        for name, (length, tightenings) in WORKLOADS.items():
            curves = [samples.curve(length, seed) if length else None for seed in range(8)]
            with tempfile.TemporaryDirectory() as folder, closing(Rig(Path(folder))) as rig:
                plant = Plant(rig, postgres.create())
                report(name, list(measure(plant, postgres.create(), curves, tightenings)))
                print(f"  bytes a row, with indexes: {bytes_a_row(plant)}", flush=True)


if __name__ == "__main__":
    main()
