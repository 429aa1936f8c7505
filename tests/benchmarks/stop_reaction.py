"""From the deciding sample written to the stop read at the tool, against a bare read loop.

    python -m tests.benchmarks.stop_reaction [STOPS [pty|tcp [real-time|ordinary]]]

The station and the bare loop take turns bolt by bolt, at the same scheduling priority. Meanwhile
the station logs and publishes 8 controllers, feeds a screen, and exports its log without a pause.
"""

import json
import os
import sys
import time

import numpy as np

from tests.benchmarks._machine import verdict
from tests.benchmarks._site import (
    PROGRAMS,
    Site,
    outcomes,
    start_fleet,
    start_module,
    temporary_rig,
)
from tests.benchmarks._stopwatch import SPEED_RPM, SPINDLE, TARGET_NM

REACH = 2
CONTROLLERS = 8
PROGRAM = {
    "strategy": "torque",
    "torque_nm": TARGET_NM,
    "tolerance": 0.3,
    "speed_rpm": SPEED_RPM,
    "rundown_speed_rpm": SPEED_RPM,
    "min_rundown_deg": 0,
}
TOOL = {
    "driver": "line",
    "program": "stepped",
    "baud": 921600,
    "braking_rpm_per_s": SPINDLE.braking_rpm_per_s,
}


def measure(rig, link, stops, *, real_time):
    fleet = start_fleet(rig, "open-protocol", CONTROLLERS)
    tool = start_module(rig, "_stopwatch", link, stops)
    ours, theirs = json.loads(tool.wait_for(lambda: tool.lines)[0])
    target = round(TARGET_NM / SPINDLE.torque_resolution_nm)
    # A session of its own, like the control process: Linux may share the CPUs out by session.
    bare = start_module(rig, "_bare_loop", theirs, target, start_new_session=True)
    tools = fleet.tools | {"timed": TOOL | {"address": ours}}
    site = Site(rig, tools, PROGRAMS | {"stepped": PROGRAM}, real_time=real_time)
    control = site.pids[1]
    os.sched_setscheduler(
        bare.popen.pid, os.sched_getscheduler(control), os.sched_getparam(control)
    )
    fleet.toggle_work()
    exported, begun = site.keep_fetching("/export?format=jsonl&signatures=1"), time.monotonic()
    tool.type("go")
    assert tool.popen.wait() == tool.wait() == 0, "\n".join(tool.errors)
    seconds, published = time.monotonic() - begun, [result for _, result in site.published()]
    timed = [result for result in published if result["tool"] == "timed"]
    delay_ms = 1000 * max(result["measurements"]["delay_s"] for result in timed)
    background = (
        f"{outcomes(timed)}; longest measured delay {delay_ms:.1f} ms; "
        f"meanwhile {len(published) / seconds:.0f} results/s published, "
        f"{sum(exported) / seconds / 1e6:.1f} MB/s exported"
    )
    return site.priority, 1000 * np.array(tool.records[1]), background


def report(link, priority, reactions_ms, background):
    """A stop that never came counts as the slowest. One that came early cannot be timed."""
    early, never = (reactions_ms < 0).sum(axis=0), np.isposinf(reactions_ms).sum(axis=0)
    print(f"{link}, {priority} priority, {len(reactions_ms):,} stops: {background}")
    print("  before the deciding sample: {}, bare {}; never: {}, bare {}".format(*early, *never))
    reactions_ms = np.where(reactions_ms < 0, np.nan, reactions_ms)
    for name, rank in (("median", 50), ("99th percentile", 99), ("worst", 100)):
        ours, bare = np.nanpercentile(reactions_ms, rank, axis=0, method="higher")
        reach = f", reach {REACH}: {verdict(ours / bare <= REACH)}" if name == "median" else ""
        print(f"  {name}: {ours:.3f} ms, bare {bare:.3f} ms; ratio {ours / bare:.2f}{reach}")


def main(stops=2000, only_link=None, only_priority=None):
    for link in [only_link] if only_link else ["pty", "tcp"]:
        for wanted in [only_priority] if only_priority else ["real-time", "ordinary"]:
            with temporary_rig() as rig:
                priority, *found = measure(rig, link, stops, real_time=wanted == "real-time")
            report(link, priority, *found)
            if priority == "ordinary":
                break


if __name__ == "__main__":
    main(*sys.argv[1:])
