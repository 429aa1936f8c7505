"""How often the drift monitor alarms without cause, and how soon with one.

Run from the project's root: python -m tests.benchmarks.drift_alarms
"""

import numpy as np

from station.spc import DriftMonitor

BASELINE = 50
STABLE = {
    "normal": lambda random, size: random.normal(size=size),
    "normal, rounded to one sigma": lambda random, size: random.normal(size=size).round(),
    "skewed (gamma, shape 2)": lambda random, size: random.gamma(2, size=size),
    "heavy tails (t, 4 degrees)": lambda random, size: random.standard_t(4, size=size),
}
DRIFTS = {
    "step of 1 sigma": lambda count: 1 + 0 * count,
    "step of 2 sigma": lambda count: 2 + 0 * count,
    "step of 4 sigma": lambda count: 4 + 0 * count,
    "1 sigma every 100 values": lambda count: count / 100,
}


def alarms(values):
    """How many values after the baseline each alarm came."""
    monitor = DriftMonitor("Torque", baseline=BASELINE)
    return [count for count, value in enumerate(values, 1 - BASELINE) if monitor.add(value)]


def false_alarms(draw, streams, length=1000):
    """The number of alarms in each stable stream."""
    random = np.random.default_rng(0)
    draws = (50 + draw(random, BASELINE + length) for _ in range(streams))
    return np.array([len(alarms(values.tolist())) for values in draws])


def delays(drift, streams, length=500):
    """The values until the first alarm in each drifting stream; infinite for none."""
    random = np.random.default_rng(1)
    offsets = np.concatenate([np.zeros(BASELINE), drift(np.arange(length))])
    draws = (50 + offsets + random.normal(size=len(offsets)) for _ in range(streams))
    return np.array([min(alarms(values.tolist()), default=np.inf) for values in draws])


def main():
    for name, draw in STABLE.items():
        counts = false_alarms(draw, streams=1000)
        rate = f"{counts.sum()} alarms in a million values"
        print(f"{name}: {rate}; {np.mean(counts > 0):.1%} of streams have any")
    for name, drift in DRIFTS.items():
        found = delays(drift, streams=500)
        median, late = np.quantile(found, [0.5, 0.9], method="higher")
        print(f"{name}: half within {median:.0f} values, nine in ten within {late:.0f}")


if __name__ == "__main__":
    main()
