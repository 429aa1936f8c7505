import json
import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.spc import Limits, Settings, Sigma, ValueSeries, describe, studies_as_json, study
from station.spc._charts import signals
from station.spc.figures import studies_figure

LIMITS = Limits(44, 56)


def studied(values, limits=LIMITS, column="torque", **settings):
    places = list(range(2, len(values) + 2))
    series = ValueSeries(column=column, values=list(values), places=places, limits=limits)
    return study(series, Settings(**settings))


def normal(count, seed=0):
    return np.random.default_rng(seed).normal(50, 1, count).tolist()


def test_single_values_use_the_moving_range():
    found = studied([49, 51] * 30)
    sigma = 2 / 1.128
    assert found.indices["cp"].value == pytest.approx(12 / (6 * sigma))
    individuals, moving_range = found.charts
    assert individuals.upper[0] == pytest.approx(50 + 3 * sigma)
    assert moving_range.upper[0] == pytest.approx(3.267 * 2, abs=0.005)


def test_a_tool_study_uses_the_deviation_of_all_values():
    values = normal(50)
    mean, deviation = statistics.fmean(values), statistics.stdev(values)
    found = studied(values, tool_study=True).indices
    assert found["cm"].value == pytest.approx(2 / deviation)
    assert found["cmk"].value == pytest.approx(min(56 - mean, mean - 44) / (3 * deviation))
    assert "cm" not in studied(values).indices


def test_one_limit_gives_only_the_one_sided_indices_and_a_mean_outside_a_negative_one():
    found = studied(normal(100), Limits(usl=49)).indices
    assert set(found) == {"cpu", "cpk", "ppu", "ppk"}
    low, high = found["cpk"].interval
    assert low < found["cpk"].value < high < 0


@pytest.mark.parametrize(
    ("subgroup", "name", "least"),
    [(1, "pp", 0.93), (1, "ppk", 0.93), (1, "cp", 0.93), (5, "cpk", 0.88)],
)
@pytest.mark.slow
def test_intervals_hold_the_true_index(subgroup, name, least):
    truth = 1.5 if name.endswith("k") else 2
    studies = (studied(normal(100, s), Limits(45.5, 57.5), subgroup=subgroup) for s in range(400))
    intervals = [each.indices[name].interval for each in studies]
    assert least <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.98


@pytest.mark.parametrize(
    ("values", "warning", "has_indices"),
    [
        ([], "Too few values", False),
        (normal(9), "Too few values", False),
        (normal(20), "rough", True),
        ([50.1] * 60, "All values are equal", False),
        ([50, 51, 50, 49, 50] * 20, "too coarse", True),
        (normal(60) + [value + 4 for value in normal(60, 1)], "not stable", True),
        (50 + np.random.default_rng(0).exponential(1, 200), "not normally", True),
    ],
)
def test_doubtful_data_is_warned_of(values, warning, has_indices):
    found = studied(values)
    assert warning in " ".join(found.warnings)
    assert bool(found.indices) is has_indices


def test_sound_data_is_seldom_warned_of_even_when_rounded():
    rounded = (np.round(np.array(normal(300, seed)) * 2) / 2 for seed in range(100))
    assert sum(bool(studied(values, subgroup=5).warnings) for values in rounded) <= 8


def test_a_missing_value_shrinks_its_subgroup_and_moves_no_other():
    values = normal(52)
    whole = studied(values, subgroup=5).charts[0]
    gapped = studied([math.nan, *values[1:]], subgroup=5).charts[0]
    assert gapped.points[1:] == pytest.approx(whole.points[1:])
    margins = gapped.upper - gapped.centre
    assert margins[[0, -1]] / margins[1] == pytest.approx([math.sqrt(5 / 4), math.sqrt(5 / 2)])


@pytest.mark.parametrize(
    ("offsets", "expected"),
    [
        ([0, -3.1, 3], {"beyond_limits": [2]}),
        ([2.1, 0, 2.1, 0], {"two_of_three": [3]}),
        ([2.1, 0, -2.1], {}),
        ([-1.1, -1.1, 0, -1.1, -1.1], {"four_of_five": [5]}),
        ([0.5] * 9, {"one_side": [8, 9]}),
        ([0.5] * 4 + [0] + [0.5] * 4, {}),
        ([-0.5, -0.3, -0.1, 0.1, 0.3, 0.5], {"trend": [6]}),
        ([-0.5, -0.3, -0.1, -0.1, 0.3, 0.5], {}),
    ],
)
def test_run_rules(offsets, expected):
    fired = {r: list(np.flatnonzero(f) + 1) for r, f in signals(np.array(offsets)) if f.any()}
    assert fired == expected


@given(
    st.lists(st.floats(-9e11, 9e11) | st.sampled_from([math.nan, 0.1, 0.3]), max_size=40),
    st.integers(1, 7),
    st.sampled_from([None, 2, 20]),
    st.booleans(),
)
def test_any_values_give_finite_figures(values, subgroup, baseline, pooled):
    sigma = Sigma.POOLED if pooled and subgroup > 1 else Sigma.RANGE
    found = studied(
        values, subgroup=subgroup, baseline=baseline and baseline * subgroup, sigma=sigma
    )
    document = json.loads(json.dumps(studies_as_json([found]), allow_nan=False))
    assert sum(document["histogram"]["counts"]) == (found.count if found.sigma_overall else 0)
    assert "nan" not in "".join(describe(found))


def test_figures_keep_names_as_text_and_survive_having_nothing_to_draw():
    figure = studies_figure([studied(normal(30), column="<a href='x'>"), studied([]), studied([1])])
    captions = " ".join(note.text for note in figure.layout.annotations)
    assert "&lt;a href" in captions
    assert "<a href" not in captions + figure.layout.xaxis2.title.text
    assert "Too few values" in captions
