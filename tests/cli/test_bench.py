import json

import pytest

from tests.control.support import JOINTS

FLANGE = JOINTS / "flange-m10.toml"


def test_yield_gives_the_most_force_and_torque_the_most_scatter(station):
    finished = station("bench", FLANGE, "--bolts", 30, "--json")
    found = json.loads(finished.stdout)
    torque, angle, yielded = found["strategies"].values()
    means = [strategy["clamp_force_n"]["mean"] for strategy in (torque, angle, yielded)]
    assert means == sorted(means)
    assert torque["scatter"] > max(angle["scatter"], yielded["scatter"])
    assert found["simulated"]
    assert "90 of 90" in finished.stderr


def test_a_seed_repeats(station):
    options = ("bench", FLANGE, "--bolts", 3, "--strategy", "torque", "--json", "--seed")
    first, again, other = (json.loads(station(*options, n).stdout)["strategies"] for n in (1, 1, 2))
    assert first == again != other


def test_table_faults_and_plot_with_a_refused_strategy(station, tmp_path):
    joint = tmp_path / "joint.toml"
    joint.write_text(
        FLANGE.read_text().replace('"10.9"', '"12.9"').replace('class = "10"', 'class = "12"')
    )
    finished = station("bench", joint, "--bolts", 4, "--faults", "--plot", "bench.html")
    assert finished.returncode == 0
    for text in ("Scatter", "Not run by yield", "cross thread"):
        assert text in finished.stdout
    assert "True clamp force" in (tmp_path / "bench.html").read_text(encoding="utf-8")


def test_a_name_cannot_steer_the_terminal(station, tmp_path):
    (tmp_path / "joint.toml").write_text(FLANGE.read_text().replace("Flange,", r"[red]\u001b[2J"))
    finished = station("bench", "joint.toml", "--bolts", 2, "--strategy", "torque")
    assert finished.stdout.startswith("[red]\ufffd[2J M10")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml"),
        (["bare.toml"], "bare.toml: "),
        ([FLANGE, "--delay-ms", "nan"], "--delay-ms"),
        ([FLANGE, "--delay-ms", 1000, "--strategy", "torque"], "Use a faster link"),
        ([FLANGE, "--plot", "joint.toml"], ".html"),
        ([FLANGE, "--plot", f"{'x' * 300}/bench.html"], "there is no folder"),
    ],
)
def test_bad_input_exits_2_with_the_cause(station, tmp_path, arguments, message):
    (tmp_path / "bare.toml").write_text('thread = "M10"\ngrade = "8.8"\nfriction = 0.12')
    finished = station("bench", *arguments)
    assert (finished.returncode, finished.stdout) == (2, "")
    assert message in finished.stderr
