"""Montgomery's piston rings, with the figures that the R package qcc prints for them."""

import csv
import math
from statistics import NormalDist

import numpy as np
import pytest

from station.spc import Limits, Settings, Sigma, series_from_csv, studies_as_json, study
from station.spc._statistics import D2, D3, MAX_SUBGROUP, c4, chi_squared_quantile

LIMITS = Limits(73.95, 74.05, 74)


def table(shared, name):
    return list(csv.DictReader((shared / "reference" / name).read_text().splitlines()))


def rings(shared, where, **settings):
    path = shared / "reference" / "spc_piston_rings.csv"
    [series] = series_from_csv(path, "diameter_mm", LIMITS, where=where)
    return studies_as_json([study(series, Settings(subgroup=5, **settings))])


@pytest.mark.parametrize(("row", "sigma"), [(0, Sigma.RANGE), (1, Sigma.POOLED)])
def test_every_figure_to_its_printed_digits(shared, row, sigma):
    printed = table(shared, "spc_piston_rings_expected.csv")[row]
    found = rings(shared, [("phase", "1")], sigma=sigma)
    figures = {
        "mean": found["mean"],
        "sigma": found["sigma_within"],
        "xbar_LCL": found["charts"]["xbar"]["lcl"],
        "xbar_UCL": found["charts"]["xbar"]["ucl"],
        **{name: found[name.lower()] for name in ("Cp", "Cpl", "Cpu", "Cpk", "Cpm")},
        **dict(zip(("Cpk_ci95_low", "Cpk_ci95_high"), found["cpk_ci95"], strict=True)),
    }
    for name, value in figures.items():
        assert f"{value:.{len(printed[name].partition('.')[2])}f}" == printed[name], name
    assert found["warnings"] == []


def test_the_second_phase_leaves_the_limits_of_the_first(shared):
    chart = rings(shared, [], baseline=125)["charts"]["xbar"]
    assert round(chart["ucl"], 4) == 74.0143
    assert chart["signals"]["beyond_limits"] == [37, 38, 39]


def test_chart_constants_are_the_printed_ones(shared):
    for row in table(shared, "spc_chart_constants.csv"):
        size = int(row["n"])
        assert (D2[size], D3[size]) == (float(row["d2"]), float(row["d3"]))
        assert c4(size) == pytest.approx(float(row["c4"]), abs=5e-5)


def test_chart_constants_are_the_moments_of_the_range():
    step = 0.02
    below = np.array([NormalDist().cdf(x) for x in np.arange(-7, 7, step)])
    low, high = below[:, None], below[None, :]
    weights = np.triu(np.ones((len(below), len(below)))) - np.eye(len(below)) / 2
    for size in range(2, MAX_SUBGROUP + 1):
        mean = np.sum(1 - below**size - (1 - below) ** size) * step
        spanned = 1 - high**size - (1 - low) ** size + (high - low) ** size
        deviation = math.sqrt(2 * np.sum(spanned * weights) * step**2 - mean**2)
        assert (D2[size], D3[size]) == pytest.approx((mean, deviation), abs=6e-4)


@pytest.mark.parametrize(
    ("freedom", "low", "high"), [(9, 2.700, 19.023), (30, 16.791, 46.979), (100, 74.222, 129.561)]
)
def test_chi_squared_quantiles_are_those_of_the_tables(freedom, low, high):
    found = [chi_squared_quantile(p, freedom) for p in (0.025, 0.975)]
    assert found == pytest.approx([low, high], abs=5e-4)
