"""The same bolts, tightened by each strategy, and what became of them."""

import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from simulators.physics import Fault, JointSpec, make_bolt
from station.bench._rig import joint_spec, tighten
from station.calc import Joint
from station.control import Program, Reason, ToolTiming, Verdict
from station.errors import InputError
from station.programs import ProgramSettings, derive_program, review_as_dict, review_program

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
_BOLTS_PER_SEED = 1_000_000  # so that two runs with different seeds share no bolt
_BOLTS_PER_FAULTY_BOLT = 10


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


class Comparison:
    """Raises InputError when the joint and the link allow none of the strategies."""

    def __init__(
        self,
        joint: Joint,
        timing: ToolTiming,
        strategies: Iterable[str],
        faults: tuple[Fault, ...],
        bolts: int,
        seed: int,
    ) -> None:
        self.name = joint.name or joint.thread
        self.bolts = bolts
        self.sound: dict[str, Trial] = {}
        self._faulty: dict[str, list[Trial]] = {}
        self._timing = timing
        self._faults = faults
        self._seed = seed
        self._spec = joint_spec(joint)
        self._programs, self._refused = _programs_and_refusals(joint, timing, strategies)
        if not self._programs:
            raise InputError("\n".join(dict.fromkeys(self._refused.values())))
        self._reviews = {name: review_program([_plain(name)], joint) for name in self._programs}
        self._seeds = range(seed * _BOLTS_PER_SEED, seed * _BOLTS_PER_SEED + bolts)
        self._faulty_seeds = self._seeds[::_BOLTS_PER_FAULTY_BOLT]

    @property
    def tightenings(self) -> int:
        return len(self._programs) * (self.bolts + len(self._faults) * len(self._faulty_seeds))

    @property
    def yield_loads_n(self) -> list[float]:
        """What an ideal stop at every bolt's true yield would give."""
        return [make_bolt(self._spec, seed).yield_load_n for seed in self._seeds]

    def run(self, on_bolt: Callable[[], object]) -> None:
        for strategy, program in self._programs.items():
            trial = partial(run_trial, program, self._timing, self._spec, on_bolt=on_bolt)
            self.sound[strategy] = trial(self._seeds)
            self._faulty[strategy] = [trial(self._faulty_seeds, fault) for fault in self._faults]

    def as_json(self) -> dict[str, Any]:
        ideal_n = self.yield_loads_n
        faulty = {name: _detection(trials) for name, trials in self._faulty.items() if trials}
        return {
            "simulated": True,
            "joint": self.name,
            "bolts": self.bolts,
            "seed": self._seed,
            "link": asdict(self._timing),
            "strategies": {name: trial.summary() for name, trial in self.sound.items()},
            "refused": self._refused,
            "programs": {name: review_as_dict(review) for name, review in self._reviews.items()},
            "ideal_yield": {"clamp_force_n": spread(ideal_n), "scatter": scatter(ideal_n)},
            "faults": faulty,
        }


def _plain(strategy: str) -> ProgramSettings:
    return ProgramSettings.model_validate({"strategy": strategy})


def _programs_and_refusals(
    joint: Joint, timing: ToolTiming, strategies: Iterable[str]
) -> tuple[dict[str, Program], dict[str, str]]:
    programs: dict[str, Program] = {}
    refusals: dict[str, str] = {}
    for strategy in strategies:
        try:
            programs[strategy] = derive_program(strategy, _plain(strategy), joint, timing)
        except InputError as error:
            refusals[strategy] = str(error)
    return programs, refusals


def _detection(trials: list[Trial]) -> dict[str, Any]:
    return {
        str(trial.fault): {
            "bolts": len(trial.outcomes),
            "nok_share": trial.nok_share,
            "right_reason_share": trial.right_reason_share,
            "reasons": dict(trial.first_reasons.most_common()),
        }
        for trial in trials
    }
