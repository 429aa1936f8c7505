"""Final torques on a hard joint, over a serial link with 20 ms of added delay, in real time.

    python -m tests.benchmarks.late_link [BOLTS]

One `station run` serves several `station simulate line --pty --delay-ms 20`. The torques are the
simulators' own, and every bolt counts, whatever its verdict. The station chooses the speed, and
a bolt that it took below 10 rpm counts as a miss.
"""

import sys
import tomllib

import numpy as np

from tests.benchmarks._machine import run_like_hardware, verdict
from tests.benchmarks._site import Site, outcomes, temporary_rig
from tests.rig import JOINTS, line_tool, toml

TOOLS, DELAY_MS = 5, 20
TARGET_NM, TOLERANCE = 45.0, 0.02
REACH, LEAST_RPM = 0.99, 10
PROGRAM = {"strategy": "torque", "torque_nm": TARGET_NM, "tolerance": TOLERANCE}


def write_hard_joint(path):
    """The example flange, with the friction and grip that bring the target 30° after snug."""
    joint = tomllib.loads((JOINTS / "flange-m10.toml").read_text())
    parts = [part | {"thickness_mm": 32} for part in joint["parts"]]
    path.write_text(toml(joint | {"friction": [0.11, 0.13], "parts": parts}))
    return path


def tighten(rig, bolts):
    """The site, and the simulators' final torques."""
    options = ["--pty", "--delay-ms", DELAY_MS, "--joint", write_hard_joint(rig.folder / "j.toml")]
    simulators = [rig.simulate("line", *options, "--seed", seed) for seed in range(TOOLS)]
    tools = {f"t{n}": line_tool(tool, program="hard") for n, tool in enumerate(simulators)}
    for simulator in simulators:
        run_like_hardware(simulator.popen.pid)
    site = Site(rig, tools, {"hard": PROGRAM})
    for count in range(bolts):
        site.service.wait_for(lambda done=count: sum(len(s.lines) - 1 for s in simulators) > done)
    torques_nm = [truth["peak_torque_nm"] for tool in simulators for truth in tool.truths]
    site.wait_until_logged(len(torques_nm))
    return site, torques_nm


def main(bolts=300):
    with temporary_rig() as rig:
        site, torques_nm = tighten(rig, bolts)
        log = rig.log()
        results = list(log.results(limit=len(torques_nm)))
        programs = (log.program(result["program_id"])["definition"] for result in results)
        speeds = np.array([program["steps"][-1]["speed_rpm"] for program in programs])
        print(f"{len(torques_nm)} bolts, {site.priority} priority: {outcomes(results)}")
    turns_deg = [result["angle_deg"] for result in results if result["angle_deg"]]
    delay_ms = 1000 * np.median([result["measurements"]["delay_s"] for result in results])
    slow = np.sum(speeds < LEAST_RPM)
    print(
        f"snug to target {np.median(turns_deg):.1f}° ({min(turns_deg):.1f} to "
        f"{max(turns_deg):.1f}); measured delay {delay_ms:.1f} ms; "
        f"final speed {np.median(speeds):g} rpm, {slow} bolts below {LEAST_RPM}"
    )
    errors = np.array(torques_nm) / TARGET_NM - 1
    within = np.mean(np.abs(errors) <= TOLERANCE)
    print(
        f"error: mean {errors.mean():+.2%}, deviation {errors.std():.2%}, "
        f"from {errors.min():+.2%} to {errors.max():+.2%}; "
        f"{within:.1%} within ±{TOLERANCE:.0%}, reach {REACH:.0%} at {LEAST_RPM} rpm or more: "
        f"{verdict(within - slow / len(errors) >= REACH)}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
