"""Reference signatures on real curves in five folds by workpiece, and on simulated steel bolts.

    python -m tests.benchmarks.reference_folds [STRATEGY...]

The curves and labels are by Nikolai West and Jochen Deuse: nikolaiwest/2023-anomaly-detection-hicss
(MIT) and nikolaiwest/pyscrew (CC BY 4.0).
"""

import csv
import random
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from simulators.physics import Fault, make_bolt
from station.bench import joint_spec, tighten
from station.calc import Joint
from station.control import ToolTiming
from station.curves import Curve, Hints
from station.files.toml import load_model
from station.imports import Found, read_files
from station.imports._recorded import signature_of
from station.programs import ProgramSettings, derive_program
from station.reference.score import score_trace
from station.reference.trace import Trace
from station.training._learn import learn
from tests.support import ROOT, SHARED

FOLDS = 5
# For each task: which cycles are good, and which are to be found.
TASKS = {
    "NOK cycles": (lambda cycle: cycle.is_ok, lambda cycle: not cycle.is_ok),
    "second uses": (lambda cycle: cycle.earlier_uses == 0, lambda cycle: cycle.earlier_uses == 1),
}


class Cycle(NamedTuple):
    workpiece: str
    earlier_uses: int
    is_ok: bool
    trace: Trace


class Tally(NamedTuple):
    found: int
    bad: int
    false_alarms: int
    good: int


def load_cycles(shared):
    source = shared / "curves" / "rexroth-cs351"
    labels = list(csv.DictReader((source / "labels.csv").read_text().splitlines()))
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(source / "curves.zip") as archive:
        archive.extractall(folder)
        files = read_files([Found(str(Path(folder, label["file"]))) for label in labels], Hints())
        traces = [Trace.from_signature(file.signature, "angle_deg") for file in files]
    return [
        Cycle(row["workpiece"], int(row["earlier_uses"]), row["controller_verdict"] == "OK", trace)
        for row, trace in zip(labels, traces, strict=True)
    ]


def cross_validate(cycles, task, shuffle=None):
    """Workpieces are dealt to the folds in order, or shuffled by a seed."""
    is_good, is_bad = TASKS[task]
    workpieces = sorted({cycle.workpiece for cycle in cycles})
    if shuffle is not None:
        random.Random(shuffle).shuffle(workpieces)
    flagged = Counter()
    for fold in range(FOLDS):
        held_out = set(workpieces[fold::FOLDS])
        training = [c.trace for c in cycles if c.workpiece not in held_out and is_good(c)]
        reference = learn(training, "angle_deg").reference
        for cycle in (c for c in cycles if c.workpiece in held_out and (is_good(c) or is_bad(c))):
            flagged[is_bad(cycle)] += score_trace(reference, cycle.trace).anomalous
    bad, good = (sum(map(belongs, cycles)) for belongs in (is_bad, is_good))
    return Tally(flagged[True], bad, flagged[False], good)


def simulate(strategy, seeds, fault=None):
    """Signatures of M10 bolts, as the station's own program tightens them."""
    joint = load_model(ROOT / "config" / "joints" / "flange-m10.toml", Joint)
    program = derive_program(strategy, ProgramSettings(strategy=strategy), joint, ToolTiming())
    spec = joint_spec(joint)
    runs = (tighten(program, ToolTiming(), make_bolt(spec, seed, fault), seed) for seed in seeds)
    return [signature_of(Curve.from_recorded(*zip(*run.samples, strict=True))) for run in runs]


def _print_real(cycles):
    for task in TASKS:
        found, bad, alarms, good = cross_validate(cycles, task)
        print(f"{task}: {found} of {bad} found, {alarms} of {good} false alarms")
        others = [cross_validate(cycles, task, shuffle) for shuffle in range(20)]
        found, _, alarms, _ = (sorted(column) for column in zip(*others, strict=True))
        print(f"  20 other splits: {found[0]} to {found[-1]} found, false alarms {alarms}")


def _print_simulated(strategy):
    def traces(seeds, fault=None):
        return [Trace.from_signature(s, "angle_deg") for s in simulate(strategy, seeds, fault)]

    pool, sound = traces(range(500)), traces(range(1000, 1300))
    faulty = {fault: traces(range(2000, 2010), fault) for fault in Fault}
    for size in (5, 10, 30, 100):
        starts = range(0, len(pool) - size + 1, size)[:20]
        references = [learn(pool[at : at + size], "angle_deg").reference for at in starts]

        def share(group, references=references):
            flags = [score_trace(r, trace).anomalous for r in references for trace in group]
            return sum(flags) / len(flags)

        found = {fault.value: round(share(group), 2) for fault, group in faulty.items()}
        print(
            f"simulated {strategy}, learning from {size}: {share(sound):.1%} false alarms, "
            f"{sum(found.values()) / len(found):.1%} found; worst",
            sorted(found.items(), key=lambda item: item[1])[:3],
        )


if __name__ == "__main__":
    _print_real(load_cycles(SHARED))
    for name in sys.argv[1:] or ["torque"]:
        _print_simulated(name)
