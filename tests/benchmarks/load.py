"""One station with 16 live tools at 1 kHz, each of which starts again as soon as it is armed.

    python -m tests.benchmarks.load [SECONDS [TOOLS]]

The samples, the torques and the waits are the simulators' own. Every bolt counts, whatever its
verdict.
"""

import sys
import time

import numpy as np

from station.log import Filter
from tests.benchmarks._machine import cpu_s, verdict
from tests.benchmarks._site import Site, outcomes, start_fleet, temporary_rig

TOLERANCE = 0.02
REARMED_S = 0.1
REACH = 0.99


def work(site, fleet, seconds):
    """Let the operators work, and return the share of a CPU that each process took."""
    pids = [*site.pids, fleet.popen.pid]
    before = [cpu_s(pid) for pid in pids]
    fleet.toggle_work()
    time.sleep(seconds)
    fleet.toggle_work()
    shares = [(cpu_s(pid) - was) / seconds for pid, was in zip(pids, before, strict=True)]
    site.settle()
    return shares


def logged_samples(log, tool):
    signatures = (log.signature(result["result_id"]) for result in log.results(Filter(tool=tool)))
    return [len(signature.values("torque_nm")) if signature else 0 for signature in signatures]


def measure(seconds, tools, *, real_time):
    with temporary_rig() as rig:
        fleet = start_fleet(rig, "line", tools)
        site = Site(rig, fleet.tools, real_time=real_time)
        service, control, simulators = work(site, fleet, seconds)
        done, log = fleet.tightenings(), rig.log()
        results = list(log.results())
        print(
            f"{tools} live tools, {site.priority} priority, {seconds} s: {outcomes(results)}; "
            f"CPU: service {service:.0%}, control {control:.0%}, simulators {simulators:.0%}"
        )
        sent = {tool: [bolt["samples"] for bolt in bolts] for tool, bolts in done.items()}
        report_samples(sent, {tool: logged_samples(log, tool) for tool in done})
        bolts = [bolt for own in done.values() for bolt in own]
        report_torques(np.array([bolt["torque_nm"] for bolt in bolts]) / target_nm(log) - 1)
        report_waits(np.array([bolt["waited_s"] for bolt in bolts]))
        return site.is_real_time


def target_nm(log):
    programs = (log.program(result["program_id"])["definition"] for result in log.results())
    (target,) = {program["steps"][-1]["target_torque_nm"] for program in programs}
    return target


def report_samples(sent, logged):
    total_sent, total_logged = (sum(map(sum, side.values())) for side in (sent, logged))
    print(
        f"  samples: {total_sent:,} sent, {total_logged:,} logged; "
        f"reach none lost: {verdict(total_sent and sent == logged)}"
    )


def report_torques(errors):
    within = np.mean(np.abs(errors) <= TOLERANCE)
    print(
        f"  torque: from {errors.min():+.2%} to {errors.max():+.2%}; "
        f"{within:.1%} within ±{TOLERANCE:.0%}, reach {REACH:.0%}: {verdict(within >= REACH)}"
    )


def report_waits(waits_s):
    median_ms, late_ms, worst_ms = 1000 * np.percentile(waits_s, [50, 99, 100])
    within = np.mean(waits_s <= REARMED_S)
    print(
        f"  armed again: median {median_ms:.0f} ms, 99 % {late_ms:.0f} ms, "
        f"worst {worst_ms:.0f} ms; {within:.1%} within {1000 * REARMED_S:g} ms, "
        f"reach {REACH:.0%}: {verdict(within >= REACH)}"
    )


def main(seconds=30, tools=16):
    if measure(seconds, tools, real_time=True):
        measure(seconds, tools, real_time=False)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
