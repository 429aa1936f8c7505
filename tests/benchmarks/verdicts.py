"""Clamp-force scatter, the confusion table and detection by severity, on the example flange.

    python -m tests.benchmarks.verdicts [SOUND_BOLTS [FAULTY_BOLTS]]

The monitors were tuned on seeds below 1,000,000, and this starts there.
"""

import statistics
import sys

from simulators.physics import Fault, make_bolt
from station.bench._comparison import run_trial, scatter
from tests.control.support import BOLTS, LINK, STRATEGIES, program

FIRST_SEED = 1_000_000
SEVERITIES = (0.2, 0.4, 0.6, 0.8)


def trial(strategy, bolts, fault=None, severity=1.0, first_seed=FIRST_SEED):
    seeds = range(first_seed, first_seed + bolts)
    return run_trial(program(strategy), LINK, BOLTS, seeds, fault, severity)


def ideal_forces_n(bolts, first_seed=FIRST_SEED):
    """Every bolt's yield load, and its real load at the turn where the asymptotes meet."""
    drawn = [make_bolt(BOLTS, seed) for seed in range(first_seed, first_seed + bolts)]
    return [b.yield_load_n for b in drawn], [b.load_at(b.yield_turn_deg) for b in drawn]


def three_sigma(forces_n):
    return 3 * statistics.pstdev(forces_n) / statistics.fmean(forces_n)


def estimate_holds(outcome):
    found = outcome.verdict.measurements
    low, high = (found.get(f"estimated_clamp_force_{end}_n", 0) for end in ("min", "max"))
    return low <= outcome.clamp_force_n <= high


def _print_sound(sound, bolts):
    print("strategy | half range | 3 sigma | rejected | estimate holds")
    for name, found in sound.items():
        held = statistics.fmean(estimate_holds(o) for o in found.outcomes if not o.verdict.reasons)
        spread = f"{scatter(found.forces_n):.2%} | {three_sigma(found.forces_n):.2%}"
        print(f"{name} | {spread} | {dict(found.first_reasons)} of {bolts} | {held:.2%}")
    for name, forces_n in zip(("yield load", "yield turn"), ideal_forces_n(bolts), strict=True):
        print(f"ideal stop at the {name} | {scatter(forces_n):.2%} | {three_sigma(forces_n):.2%}")


def _print_confusion(bolts):
    print(f"\nfault | for each strategy: NOK, right reason, other reasons, of {bolts}")
    for fault in Fault:
        cells = [
            f"{t.nok_share:.1%} {t.right_reason_share:.1%} "
            f"{ {str(reason): count for reason, count in t.first_reasons.items()} }"
            for t in (trial(strategy, bolts, fault) for strategy in STRATEGIES)
        ]
        print(fault, *cells, sep=" | ", flush=True)


def _print_severities(sound, bolts):
    print(f"\nfault | at {SEVERITIES}: % NOK (% OK, yet looser than any sound bolt), of {bolts}")
    for fault in Fault:
        cells = []
        for strategy in STRATEGIES:
            least_n = min(sound[strategy].forces_n)
            trials = (trial(strategy, bolts, fault, severity) for severity in SEVERITIES)
            cells.append(", ".join(_detection(found, least_n) for found in trials))
        print(fault, *cells, sep=" | ", flush=True)


def _detection(found, least_n):
    loose = [not o.verdict.reasons and o.clamp_force_n < least_n for o in found.outcomes]
    missed = f" ({100 * statistics.fmean(loose):.0f})" if any(loose) else ""
    return f"{100 * found.nok_share:.0f}{missed}"


def main(sound_bolts=3000, faulty_bolts=300):
    sound = {strategy: trial(strategy, sound_bolts) for strategy in STRATEGIES}
    _print_sound(sound, sound_bolts)
    _print_confusion(faulty_bolts)
    _print_severities(sound, faulty_bolts // 3)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
