"""The curves and their labels are by Nikolai West and Jochen Deuse."""

import pytest

from station.curves import Hints
from station.imports import Found, read_files
from station.reference.score import score_trace
from station.reference.trace import Trace
from station.training._learn import learn
from tests.benchmarks.reference_folds import TASKS, cross_validate, load_cycles


@pytest.fixture(scope="module")
def cycles(shared):
    return load_cycles(shared)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.slow
def test_nine_in_ten_are_found_at_few_false_alarms(cycles, task):
    tally = cross_validate(cycles, task)
    assert (tally.bad, tally.good) in ((227, 1123), (100, 100))
    assert tally.found >= 0.9 * tally.bad
    assert tally.false_alarms <= 0.03 * tally.good


@pytest.mark.slow
def test_three_curves_are_enough_to_tell_another_tools_curve(shared, cycles):
    """The loosening runs are by Al Assadi, Holtz, Nägele, Nitsche, Kraus and Huber."""
    paths = (shared / "curves" / "rexroth-nexo").glob("released-*")
    files = read_files([Found(str(path)) for path in paths], Hints())
    traces = [Trace.from_signature(file.signature, "angle_deg") for file in files]
    reference = learn(traces, "angle_deg").reference
    assert min(trace.length for trace in traces) > 1080
    assert all(score_trace(reference, cycle.trace).anomalous for cycle in cycles[:20])
