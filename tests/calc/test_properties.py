"""What must hold for any joint."""

import copy
import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from station.calc import Units, calculate
from station.calc._groups import bolt_shears_n, bracket_tensions_n
from station.calc._stiffness import Cone, Layer
from station.calc.rules import factor_from_scatter, scatter_from_factor
from station.calc_report.page import joint_diagram, torque_angle
from station.errors import InputError
from tests.calc.support import (
    EXAMPLES,
    MM_PER_INCH,
    MPA_PER_PSI,
    N_PER_LBF,
    NM_PER_LBF_FT,
    example,
    flattened,
    joint,
    values,
)

frictions = st.floats(0.03, 0.4)
bolts = st.fixed_dictionaries(
    {
        "thread": st.sampled_from(["M3", "M10", "M12x1.25", "M36", "#10-32", "3/4-16 UNJF"]),
        "grade": st.just("10.9"),
        "methods": st.fixed_dictionaries(
            {"torque": st.sampled_from(["vdi", "jis", "power-screw", "short-form"])}
        ),
    }
)


@given(bolts, frictions, frictions)
def test_torque_and_preload_round_trip(bolt, in_thread, under_head):
    bolt = bolt | {"friction": in_thread, "head_friction": under_head}
    there = values(bolt)
    back = values(bolt, tightening={"torque_nm": there["torque_nm"]})
    assert back["preload_n"] == pytest.approx(there["preload_n"])
    shares = [there["assembly"][f"{part}_torque_nm"] for part in ("pitch", "thread", "head")]
    assert sum(shares) == pytest.approx(there["torque_nm"])


@given(bolts, frictions, frictions, st.booleans())
def test_measurements_give_back_the_friction(bolt, in_thread, under_head, head_is_measured):
    made = values(bolt, friction=in_thread, head_friction=under_head)["assembly"]
    split = {"head_torque_nm": made["head_torque_nm"]}
    if not head_is_measured:
        split = {"thread_torque_nm": made["torque_nm"] - made["head_torque_nm"]}
    trial = {"torque_nm": made["torque_nm"], "preload_n": made["preload_n"], **split}
    found = values(bolt, friction="B", measurements=[trial])["measurements"]
    assert found["thread_friction"] == pytest.approx(in_thread)
    assert found["head_friction"] == pytest.approx(under_head)
    assert found["nut_factor"] == pytest.approx(made["nut_factor"]["low"])


@given(bolts, st.floats(0.08, 0.45))
def test_a_nut_factor_is_kept_by_every_method(bolt, factor):
    found = values(bolt, nut_factor=factor)
    diameter_m = found["fastener"]["diameter_mm"] / 1000
    assert found["torque_nm"] == pytest.approx(factor * found["preload_n"] * diameter_m)


@given(bolts, frictions, frictions, st.floats(0, 0.2), st.floats(0, 0.2))
def test_more_friction_never_gives_more_preload(bolt, in_thread, under_head, more, more_head):
    def preload_n(friction, head_friction):
        keys = {"friction": min(friction, 0.6), "head_friction": min(head_friction, 0.6)}
        return values(bolt, tightening={"torque_nm": 1}, **keys)["preload_n"]

    rougher = preload_n(in_thread + more, under_head + more_head)
    assert rougher <= preload_n(in_thread, under_head) * (1 + 1e-12)


@given(st.floats(0, 0.6))
def test_scatter_and_tightening_factor_round_trip(scatter):
    assert scatter_from_factor(factor_from_scatter(scatter)) == pytest.approx(scatter)


@given(st.floats(1, 5), st.floats(60, 90), st.floats(500, 3000), st.floats(110, 140))
def test_inch_and_metric_input_agree(grip_in, torque_lbf_ft, load_lbf, yield_ksi):
    def calculated(grip, torque, load, strength, temperature):
        found = values(
            {"thread": "1/2-13", "grade": "SAE 8", "friction": "B", "material": "34CrNiMo6"},
            grip_mm=grip,
            strength={"yield_mpa": strength},
            tightening={"torque_nm": torque},
            loads={"axial_n": load, "axial_min_n": 0, "temperature_c": temperature},
        )
        return {key: leaf for key, leaf in flattened(found) if isinstance(leaf, float)}

    inch = calculated(
        f"{grip_in} in", f"{torque_lbf_ft} lbf*ft", f"{load_lbf} lbf", f"{yield_ksi} ksi", "176 °F"
    )
    metric = calculated(
        grip_in * MM_PER_INCH,
        torque_lbf_ft * NM_PER_LBF_FT,
        load_lbf * N_PER_LBF,
        yield_ksi * 1000 * MPA_PER_PSI,
        80,
    )
    assert inch == pytest.approx(metric, rel=1e-4, abs=1e-6)


layers = st.builds(Layer, st.floats(1, 40), st.floats(5e4, 2.1e5), st.floats(12, 90))


@given(st.lists(layers, min_size=1, max_size=4), st.floats(0.3, 0.7), st.booleans())
def test_cone_and_sleeve_equal_the_integral_over_thin_slices(stack, slope, through):
    grip, top, integral = sum(layer.thickness_mm for layer in stack), 0, 0
    for layer in stack:
        step = layer.thickness_mm / 200
        for depth in (top + (n + 0.5) * step for n in range(200)):
            from_face = min(depth, grip - depth) if through else depth
            diameter = min(15 + 2 * slope * from_face, layer.diameter_mm)
            integral += step / (layer.modulus_mpa * math.pi / 4 * (diameter**2 - 11**2))
        top += layer.thickness_mm
    resilience = Cone(15, 11, slope).resilience(stack, from_both_faces=through)
    assert resilience == pytest.approx(integral, rel=1e-3)


@given(st.lists(st.floats(5, 500), min_size=1, max_size=8), st.floats(1, 1e7))
def test_a_bracket_is_in_balance(distances, moment):
    tensions = bracket_tensions_n(moment, distances)
    assert sum(f * d for f, d in zip(tensions, distances, strict=True)) == pytest.approx(moment)


points = st.builds(complex, st.integers(-200, 200), st.integers(-200, 200))


@given(st.lists(points, min_size=2, max_size=8, unique=True), points, points, st.floats(0, 6.28))
def test_shear_does_not_depend_on_the_axes(pattern, through, shift, angle):
    def shears(turn, offset):
        *bolts, line = [((p := turn * at + offset).real, p.imag) for at in [*pattern, through]]
        return bolt_shears_n(bolts, turn * -9000j, line, 5e4)

    turned = shears(complex(math.cos(angle), math.sin(angle)), shift)
    assert turned == pytest.approx(shears(1, 0), abs=1e-3)


odd_numbers = [0, -1, 1, 2, 0.01, 0.9, 12, 95, 1000, 1e5, 1e9, 1e300, 10**400, math.inf]
odd_values = st.sampled_from([*odd_numbers, True, "", "x", [], {}])


@settings(max_examples=400)
@given(st.sampled_from([example(path.stem) for path in EXAMPLES]), st.data())
def test_any_slip_in_a_file_is_refused_or_gives_finite_results(content, data):
    content, places = copy.deepcopy(content), [place for place, _ in flattened(content)]
    for place in data.draw(st.lists(st.sampled_from(places), min_size=1, max_size=2)):
        *outer, last = [int(key) if key.isdigit() else key for key in place.split(".")]
        table = content
        for key in outer:
            table = table[key]
        table[last] = data.draw(odd_values)
    try:
        calculation = calculate(joint(content))
    except (InputError, ValidationError):
        return
    assert json.dumps(calculation.as_json(), allow_nan=False)
    charts = [torque_angle(plan, "", Units.INCH) for plan in calculation.plans.values()]
    for chart in [*charts, joint_diagram(calculation, Units.INCH)]:
        assert all(list(axis.ticks()) for axis in (chart.x, chart.y))
