"""The memory of all the service's processes, from 1,000 to 10,000 tightenings.

    python -m tests.benchmarks.memory [TIGHTENINGS]

The station has 8 live tools and 64 controllers at once, a broker and an open screen. Before
each reading its light pages are fetched. The SPC page comes last, since its memory follows the
number of results that it studies. What the processes share counts in each of them.
"""

import sys
import time

from tests.benchmarks._machine import resident_mb, verdict
from tests.benchmarks._site import Site, start_fleet, temporary_rig
from tests.benchmarks.controllers import CONTROLLERS

LIVE_TOOLS = 8
REACH_MB = 250
READINGS = 10
FLAT = 0.02  # the share by which allocators and SQLite's cache may move the total
PAGES = ("/", "/history", "/metrics")
HEAVY_PAGES = ("/spc", "/spc", "/export?format=csv", "/spc")


def reading_at(site, fleets, tightenings):
    """The operators wait for a station that lags, or a slow machine's queues would be measured."""
    while (made := sum(len(fleet.lines) - 1 for fleet in fleets)) < tightenings:
        if site.logged() < made - CONTROLLERS:
            fleets[-1].toggle_work()
            site.wait_until_logged(made)
            fleets[-1].toggle_work()
        time.sleep(0.5)
    return reading_after(site, PAGES)


def reading_after(site, pages):
    for page in pages:
        sum(map(len, site.fetch(page)))
    return [resident_mb(pid) for pid in site.pids]


def main():
    step = int(next(iter(sys.argv[1:]), 10_000)) // READINGS
    with temporary_rig() as rig:
        fleets = [
            start_fleet(rig, "line", LIVE_TOOLS),
            start_fleet(rig, "open-protocol", CONTROLLERS),
        ]
        site = Site(rig, fleets[0].tools | fleets[1].tools)
        for fleet in fleets:
            fleet.toggle_work()
        readings = {n * step: reading_at(site, fleets, n * step) for n in range(1, READINGS + 1)}
        studied_mb = sum(reading_after(site, HEAVY_PAGES))
        peak_mb = sum(resident_mb(pid, peak=True) for pid in site.pids)
        by_live_tools = len(fleets[0].lines) - 1
    first, *_, last = totals = [sum(reading) for reading in readings.values()]
    for count in (step, READINGS * step):
        service, control = readings[count]
        print(
            f"{count:,} tightenings: {service + control:.1f} MB "
            f"(service {service:.1f}, control {control:.1f})"
        )
    print(f"every {step:,}: {' '.join(f'{mb:.1f}' for mb in totals)}; {by_live_tools:,} were live")
    print(f"after three SPC studies and an export: {studied_mb:.1f} MB")
    print(f"peak {peak_mb:.0f} MB, reach {REACH_MB}: {verdict(peak_mb < REACH_MB)}")
    growth = last / first - 1
    print(f"growth {growth:+.1%}, reach {FLAT:.0%}: {verdict(growth <= FLAT)}")


if __name__ == "__main__":
    main()
