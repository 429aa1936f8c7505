"""Replays without the command line: signs, wording and the plot."""

import json
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from station.cli._options import Strategy
from station.curves import Curve, read_curve
from station.errors import InputError
from station.replay import Criterion, Recording, ReplayPlot, describe_replay, replay

YIELD = Criterion(strategy=Strategy.YIELD, snug_torque_nm=30)
TORQUE = Criterion(strategy=Strategy.TORQUE, target_torque_nm=60)
ANGLE = Criterion(strategy=Strategy.ANGLE, snug_torque_nm=30, angle_deg=20)


def recording(angles, torques, name="bolt"):
    return Recording(name, {"file": name}, Curve.from_recorded(None, angles, torques))


def bolt(start=0, end=200, name="bolt", angle_sign=1, torque_sign=1):
    """1 N·m a degree, up to a sharp knee at 100°."""
    turn = range(start, end + 1)
    angles = [angle_sign * angle for angle in turn]
    return recording(angles, [torque_sign * min(angle, 100) for angle in turn], name)


def draw(path, recordings):
    """What the plot says of itself, and the traces on its page that hold data."""
    plot = ReplayPlot(YIELD)
    for each in recordings:
        plot.add(replay(each, YIELD))
    message = plot.write(path)
    call = path.read_text(encoding="utf-8").rpartition("Plotly.newPlot(")[2]
    traces, _ = json.JSONDecoder().raw_decode(call, call.index("["))
    return message, [trace for trace in traces if "legendgroup" in trace]


@pytest.mark.parametrize("angle_sign", [1, -1])
@pytest.mark.parametrize("torque_sign", [1, -1])
def test_points_have_the_signs_of_the_recording(angle_sign, torque_sign):
    plain = replay(bolt(), YIELD).as_json()
    signed = replay(bolt(angle_sign=angle_sign, torque_sign=torque_sign), YIELD).as_json()
    for point in ("", "snug_", "yield_"):
        assert signed[f"{point}angle_deg"] == angle_sign * plain[f"{point}angle_deg"] != 0
        assert signed[f"{point}torque_nm"] == torque_sign * plain[f"{point}torque_nm"] != 0
    assert signed["gradient_nm_per_deg"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("criterion", "end", "words"),
    [
        (TORQUE, 200, "stops at 60 N·m, 60.0°"),
        (ANGLE, 200, "stops at 50 N·m, 50.0° (20.0° past snug)"),
        (TORQUE, 40, "no stop; the torque peaks at 40 N·m"),
        (YIELD, 20, "no stop; the torque peaks at 20 N·m and does not hold the snug torque"),
        (YIELD, 90, "no stop; the curve ends 60.0° past snug without a knee"),
        (ANGLE, 40, "no stop; the curve ends 10.0° past snug"),
    ],
)
def test_says_where_it_stops_or_why_not(criterion, end, words):
    assert describe_replay(replay(bolt(end=end), criterion), criterion) == f"bolt: {words}"


def test_remarks_on_a_curve_that_begins_above_snug():
    assert replay(bolt(start=30), ANGLE).notes == ()
    assert "begins at 45 N·m, above the snug torque" in replay(bolt(start=45), ANGLE).notes[0]


@pytest.mark.parametrize(
    ("strategy", "settings", "message"),
    [
        ("torque", {}, "needs --torque"),
        ("angle", {}, "needs --angle"),
        ("yield", {"angle_deg": 10}, "--angle belongs to --strategy angle"),
        ("yield", {"snug_torque_nm": -50}, "--snug: -50 cannot be used"),
        ("yield", {"snug_torque_nm": math.nan}, "--snug: nan"),
        ("yield", {"window_deg": 0}, "--window: 0"),
        ("yield", {"further_angle_deg": math.inf}, "--further-angle: inf"),
        ("yield", {"ratio": 30}, "--ratio: 30 is no share"),
    ],
)
def test_refuses_a_criterion_that_cannot_work(strategy, settings, message):
    with pytest.raises(InputError, match=message):
        Criterion(strategy=Strategy(strategy), **settings)


@given(
    samples=st.lists(st.tuples(*[st.floats(-1e11, 1e11) | st.integers(0, 99)] * 2), min_size=2),
    criterion=st.sampled_from([YIELD, TORQUE, ANGLE]),
)
def test_any_curve_stops_on_one_of_its_samples_or_not_at_all(samples, criterion):
    replayed = replay(recording(*zip(*samples, strict=True)), criterion)
    line = json.loads(json.dumps(replayed.as_json(), allow_nan=False))
    assert ((line["angle_deg"], line["torque_nm"]) in samples) == line["stopped"]
    assert ("no stop" not in describe_replay(replayed, criterion)) == line["stopped"]


def test_a_real_loosening_run_is_replayed_on_its_own_axes(shared):
    path = shared / "curves/rexroth-nexo/released-Cycle_14321.json"
    criterion = Criterion(strategy=Strategy.TORQUE, target_torque_nm=1)
    replayed = replay(Recording(path.name, {}, read_curve(path)), criterion)
    assert replayed.torque_nm <= -1 < 0 < replayed.angle_deg
    assert "loosening" in replayed.notes[0]


def test_the_plot_marks_what_was_found_and_needs_no_network(tmp_path):
    left_hand = bolt(angle_sign=-1, torque_sign=-1)
    _, traces = draw(tmp_path / "plot.html", [left_hand, bolt(end=90)])
    assert traces[1]["text"] == ["snug", "knee", "stop"]
    assert traces[1]["x"][2] == replay(left_hand, YIELD).angle_deg
    assert (traces[3]["text"], traces[3]["name"]) == (["snug"], "bolt: no stop")
    assert not re.search("<script[^>]* src=", (tmp_path / "plot.html").read_text(encoding="utf-8"))


def test_a_name_stays_text_in_the_plot(tmp_path):
    _, traces = draw(tmp_path / "plot.html", [bolt(name="</script><b>R&D\udcff")])
    assert traces[0]["name"] == "&lt;/script&gt;&lt;b&gt;R&amp;D\ufffd"


def test_the_plot_thins_a_long_curve_but_keeps_its_spike(tmp_path):
    torques = [7.5 if index == 12_345 else 1 for index in range(20_000)]
    _, traces = draw(tmp_path / "plot.html", [recording(range(20_000), torques)])
    assert len(traces[0]["y"]) <= 4000
    assert max(traces[0]["y"]) == 7.5


def test_the_plot_says_when_it_leaves_curves_out(tmp_path):
    message, traces = draw(tmp_path / "plot.html", [bolt(end=5)] * 101)
    assert (message, len(traces)) == ("plotted the first 100 of 101 curves.", 200)


def test_no_curve_leaves_no_page(tmp_path):
    assert "not written" in ReplayPlot(YIELD).write(tmp_path / "plot.html")
    assert not list(tmp_path.iterdir())
