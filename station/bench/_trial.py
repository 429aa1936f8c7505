"""Many bolts by one strategy, and what became of them."""

import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from simulators.physics import Fault, JointSpec, make_bolt
from station.bench._rig import tighten
from station.control import Program, Reason, ToolTiming, Verdict

_CURVES_KEPT = 8
_SPINDLE_SEEDS = 2**40  # apart from the bolts', so that noise does not follow friction

_RIGHT_REASON = {
    Fault.CROSS_THREAD: Reason.CROSS_THREAD,
    Fault.STRIPPED_THREAD: Reason.STRIPPED_OR_EMBEDDED,
    Fault.ALREADY_TIGHT: Reason.ALREADY_TIGHT,
    Fault.MISSING_BOLT: Reason.NOT_SEATED,
    Fault.SOFT_JOINT: Reason.JOINT_TOO_SOFT,
    Fault.BOTTOMING: Reason.JOINT_TOO_HARD,
    Fault.HEAD_EMBEDDING: Reason.STRIPPED_OR_EMBEDDED,
    Fault.STICK_SLIP: Reason.STICK_SLIP,
    Fault.BROKEN_BOLT: Reason.BROKEN_OR_SLIPPED,
    Fault.SOCKET_SLIP: Reason.BROKEN_OR_SLIPPED,
    Fault.TRIGGER_RELEASE: Reason.TRIGGER_RELEASED,
    Fault.FROZEN_SENSOR: Reason.SENSOR_FAULT,
    Fault.SATURATED_SENSOR: Reason.SENSOR_FAULT,
}


@dataclass(frozen=True, slots=True)
class Outcome:
    """What the station said about a bolt, and the simulator's truth."""

    verdict: Verdict
    clamp_force_n: float
    yield_load_n: float
    duration_s: float


@dataclass(frozen=True)
class Trial:
    """An outcome for each bolt, and the samples of the first few sound ones."""

    program: Program
    fault: Fault | None
    outcomes: list[Outcome] = field(default_factory=list)
    curves: list[list[tuple[float, float, float]]] = field(default_factory=list)

    @property
    def forces_n(self) -> list[float]:
        return [outcome.clamp_force_n for outcome in self.outcomes]

    @property
    def first_reasons(self) -> Counter[Reason]:
        """The first reason is the one that the operator is shown."""
        return Counter(o.verdict.reasons[0] for o in self.outcomes if o.verdict.reasons)

    @property
    def nok_share(self) -> float:
        return self.first_reasons.total() / len(self.outcomes)

    @property
    def right_reason_share(self) -> float:
        right = self.first_reasons[_RIGHT_REASON[self.fault]] if self.fault else 0
        return right / len(self.outcomes)

    def summary(self) -> dict[str, Any]:
        """Plain JSON values. Forces are of every bolt, whatever its verdict."""
        unit = "nm" if self.program.strategy == "torque" else "deg"
        found = (o.verdict.measurements.get(f"overshoot_{unit}") for o in self.outcomes)
        overshoots = [value for value in found if value is not None]
        return {
            "speed_rpm": self.program.final_step.speed_rpm,
            "clamp_force_n": spread(self.forces_n),
            "scatter": scatter(self.forces_n),
            "share_of_yield_load": spread(o.clamp_force_n / o.yield_load_n for o in self.outcomes),
            f"overshoot_{unit}": spread(overshoots) if overshoots else None,
            "duration_s": statistics.fmean(outcome.duration_s for outcome in self.outcomes),
            "nok_share": self.nok_share,
            "reasons": dict(self.first_reasons.most_common()),
        }


def run_trial(
    program: Program,
    timing: ToolTiming,
    spec: JointSpec,
    seeds: Iterable[int],
    fault: Fault | None = None,
    severity: float = 1.0,
    on_bolt: Callable[[], object] = lambda: None,
) -> Trial:
    """A seed gives the same bolt to every program, with a fault and without."""
    trial = Trial(program, fault)
    for seed in seeds:
        bolt = make_bolt(spec, seed, fault, severity)
        run = tighten(program, timing, bolt, seed + _SPINDLE_SEEDS)
        duration_s, _, _ = run.samples[-1]
        outcome = Outcome(run.verdict, bolt.clamp_force_n, bolt.yield_load_n, duration_s)
        trial.outcomes.append(outcome)
        if fault is None and len(trial.curves) < _CURVES_KEPT:
            trial.curves.append(run.samples)
        on_bolt()
    return trial


def spread(values: Iterable[float]) -> dict[str, float]:
    ordered = sorted(values)
    mean, deviation = statistics.fmean(ordered), statistics.pstdev(ordered)
    return {"min": ordered[0], "mean": mean, "max": ordered[-1], "sd": deviation}


def scatter(forces_n: Sequence[float]) -> float:
    """Half the range over its middle: the ± that the handbooks quote."""
    low, high = min(forces_n), max(forces_n)
    return (high - low) / (high + low) if high else 0.0
