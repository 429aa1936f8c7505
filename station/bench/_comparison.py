"""The same bolts, tightened by each strategy."""

from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from typing import Any

from simulators.physics import Fault, make_bolt
from station.bench._rig import joint_spec
from station.bench._trial import Trial, run_trial, scatter, spread
from station.calc import Joint
from station.control import Program, ToolTiming
from station.errors import InputError
from station.programs import ProgramSettings, derive_program, review_as_dict, review_program

_BOLTS_PER_SEED = 1_000_000  # so that two runs with different seeds share no bolt
_BOLTS_PER_FAULTY_BOLT = 10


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
        self._timing, self._faults, self._seed = timing, faults, seed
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
