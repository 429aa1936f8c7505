import pytest

from station.control import Action, Program, Step
from station.errors import InputError
from station.log import LogWriter, Result
from station.spc import Limits, series_from_results


@pytest.fixture
def log(tmp_path):
    with LogWriter(tmp_path / "log.db", "line") as writer:
        yield writer


def add(log, *reasons, definition=None, **fields):
    fields = {"torque_nm": 50.0, "program": "flange", "simulated": False, **fields}
    result = Result(evaluation="NOK" if reasons else "OK", reasons=reasons, **fields)
    log.add_result(result, program=definition)


def program(low, high):
    windows = {"target_torque_nm": 50, "min_torque_nm": low, "max_torque_nm": high}
    return Program("flange", (Step(Action.TORQUE, 10, 70, 360, 5, **windows),), 15).as_dict()


def series(log, **options):
    return series_from_results(log.results(), log.program, **options)


def test_a_retry_counts_in_the_pareto_but_not_in_the_first_pass_yield(log):
    add(log, part_id="A", bolt="1")
    add(log, "torque_low", "angle_high", part_id="A", bolt="2")
    add(log, "torque_low", part_id="A", bolt="2")
    add(log, part_id="A", bolt="2", torque_nm=1.0, notes=["loosening"])
    add(log, part_id="A", bolt="2")
    add(log, part_id="B", bolt="1", pass_number=1)
    add(log, part_id="B", bolt="1", pass_number=2)
    add(log, "no_verdict")
    add(log, "interrupted", part_id="B", bolt="1", torque_nm=None, strategy="loosen")
    [found] = series(log)
    assert found.places == [1, 2, 3, 5, 6, 7, 8]
    assert found.outcomes.first_pass_yield == 3 / 4
    assert found.outcomes.part_first_pass_yield == 1 / 2
    assert found.outcomes.reasons.most_common() == [("torque_low", 2), ("angle_high", 1)]


def test_a_retry_on_another_tool_is_still_a_retry(log):
    add(log, "interrupted", part_id="A", bolt="1", tool="T1", torque_nm=None)
    add(log, part_id="A", bolt="1", tool="T2")
    first, second = series(log, by=["tool"])
    assert (first.values, first.outcomes.first_pass_yield) == ([], 0)
    assert (second.values, second.outcomes.first_pass_yield) == ([50], None)


def test_the_newest_limits_apply_unless_others_are_given(log):
    for limits in ((45, 55), (46, 54), (45, 55)):
        add(log, definition=program(*limits))
    [found] = series(log)
    assert found.limits == Limits(45, 55, 50)
    assert "limits changed" in found.warnings[0]
    [found] = series(log, limits=Limits(40, 60))
    assert (found.limits, found.warnings) == (Limits(40, 60), [])


def test_the_limits_of_a_compensating_program_belong_to_the_net_torque(log):
    definition = program(45, 55) | {"compensate_prevailing": True}
    add(log, definition=definition, torque_nm=58.0, measurements={"net_torque_nm": 50.0})
    [peak], [net] = series(log), series(log, column="net_torque_nm")
    assert peak.limits.is_open
    assert "--column net_torque_nm" in peak.warnings[0]
    assert (net.values, net.limits, net.warnings) == ([50], Limits(45, 55, 50), [])


@pytest.mark.parametrize("angle_from", ["snug", "origin"])
def test_an_angle_has_its_limits_wherever_it_counts_from(log, angle_from):
    window = {"target_angle_deg": 90, "min_angle_deg": 85, "max_angle_deg": 95}
    step = Step(Action.ANGLE, 10, 70, 360, 5, angle_from=angle_from, **window)
    add(log, definition=Program("flange", (step,), 15).as_dict(), angle_deg=91.0)
    assert series(log, column="angle_deg")[0].limits == Limits(85, 95, 90)


def test_a_cycle_rejected_in_an_early_step_does_not_set_the_limits(log):
    add(log, controller={"targets": {"min_torque_nm": 1.2, "max_torque_nm": 1.6}})
    add(log, "torque_high", controller={"targets": {"min_torque_nm": -0.1, "max_torque_nm": 1.2}})
    assert series(log)[0].limits == Limits(1.2, 1.6)


def test_measurements_are_columns_and_mixtures_are_named(log):
    add(log, measurements={"snug_angle_deg": 700.0}, simulated=True)
    add(log, measurements={"snug_angle_deg": 710.0}, program="cover")
    [found] = series(log, column="snug_angle_deg", by=[])
    assert found.values == [700, 710]
    assert found.title.startswith("simulated")
    assert "2 programs" in found.warnings[0]
    assert "Simulated and real" in found.warnings[1]
    with pytest.raises(InputError, match="angle_deg, snug_angle_deg, torque_nm"):
        series(log, column="force")
