"""One station with 64 controllers, each with a result and its curves every second.

    python -m tests.benchmarks.controllers [SECONDS]

What the controllers say that they sent is compared with the log and with what a subscriber got.
"""

import sys

import numpy as np

from tests.benchmarks._machine import verdict
from tests.benchmarks._site import Site, outcomes, start_fleet, temporary_rig
from tests.benchmarks.load import logged_samples, work

CONTROLLERS = 64
KEEPING_UP_S = 1.0  # each result is out before its tool has the next


def main(seconds=30):
    with temporary_rig() as rig:
        fleet = start_fleet(rig, "open-protocol", CONTROLLERS)
        site = Site(rig, fleet.tools)
        service, _ = work(site, fleet, seconds)
        done, published = fleet.tightenings(), site.published()
        made = sum(map(len, done.values()))
        curves = sum(bool(count) for tool in done for count in logged_samples(rig.log(), tool))
        lags_s = [at - done[r["tool"]][r["source_id"] - 1]["time"] for at, r in published]
        median_ms, late_ms, worst_ms = 1000 * np.percentile(lags_s, [50, 99, 100])
        is_met = made == curves == len(published) and max(lags_s) < KEEPING_UP_S
        print(
            f"{CONTROLLERS} controllers, {seconds:g} s: {made:,} results made "
            f"({made / seconds:.1f}/s), {curves:,} logged with their curves, "
            f"{len(published):,} published; {outcomes(rig.log().results())}; "
            "from tool to subscriber: "
            f"median {median_ms:.0f} ms, 99 % {late_ms:.0f} ms, worst {worst_ms:.0f} ms; "
            f"CPU: service {service:.0%}; reach all, each within {KEEPING_UP_S:g} s: "
            f"{verdict(is_met)}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
