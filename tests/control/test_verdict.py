import json
import math
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import StopCause
from simulators.physics import Fault, make_bolt
from station.bench import tighten
from station.control import Program, Reason, Stop, Tightening
from tests.benchmarks import verdicts
from tests.control.support import BOLTS, LINK, STRATEGIES, program
from tests.support import ROOT

PROGRAMS = {strategy: program(strategy) for strategy in STRATEGIES}
SAMPLES = {name: tighten(p, LINK, make_bolt(BOLTS, 1), 1).samples for name, p in PROGRAMS.items()}
every_strategy = pytest.mark.parametrize("strategy", STRATEGIES)


def replay(strategy, samples, cause=StopCause.COMMAND):
    tightening = Tightening(PROGRAMS[strategy], LINK)
    commands = [command for sample in samples if (command := tightening.feed(*sample))]
    if cause:
        tightening.tool_stopped(cause)
    return tightening.verdict(), commands


@every_strategy
def test_sound_bolts_pass_and_lie_within_their_estimate(strategy):
    found = verdicts.trial(strategy, 60, first_seed=0)
    assert not found.first_reasons
    assert all(map(verdicts.estimate_holds, found.outcomes))


@every_strategy
@pytest.mark.parametrize("fault", Fault)
def test_every_fault_ends_nok_for_its_own_reason(strategy, fault):
    found = verdicts.trial(strategy, 8, fault, first_seed=0)
    assert found.nok_share == 1
    assert found.right_reason_share > 0.7


def test_yield_control_scatters_like_an_ideal_stop():
    ideal_n, _ = verdicts.ideal_forces_n(100, first_seed=0)
    forces_n = verdicts.trial("yield", 100, first_seed=0).forces_n
    assert verdicts.three_sigma(forces_n) < verdicts.three_sigma(ideal_n) + 0.01


def test_the_measurements_match_the_simulated_bolt():
    bolt = make_bolt(BOLTS, 3)
    origin_deg = -bolt.turn_deg
    found = tighten(PROGRAMS["yield"], LINK, bolt, 3).verdict.measurements
    assert found["elastic_origin_deg"] == pytest.approx(origin_deg, abs=4)
    assert found["yield_angle_deg"] - origin_deg == pytest.approx(bolt.yield_turn_deg, rel=0.12)
    assert found["yield_torque_nm"] == pytest.approx(bolt.yield_torque_nm, rel=0.05)
    gradient = bolt.yield_torque_nm / bolt.yield_turn_deg
    assert found["gradient_nm_per_deg"] == pytest.approx(gradient, rel=0.12)
    assert BOLTS.prevailing_torque_nm[0] < found["prevailing_torque_nm"] < 1
    assert found["may_have_yielded"]


@every_strategy
def test_stop_is_said_once_and_last(strategy):
    verdict, commands = replay(strategy, SAMPLES[strategy])
    assert verdict.evaluation == "OK"
    assert commands.index(Stop()) == len(commands) - 1


@every_strategy
@pytest.mark.parametrize("cause", [None, *sorted(set(StopCause) - {StopCause.COMMAND})], ids=str)
def test_only_a_confirmed_commanded_stop_is_ok(strategy, cause):
    assert replay(strategy, SAMPLES[strategy], cause)[0].evaluation == "NOK"


@every_strategy
@pytest.mark.parametrize("share", [0, 0.3, 0.8])
def test_a_curve_cut_short_is_nok(strategy, share):
    samples = SAMPLES[strategy][: int(share * len(SAMPLES[strategy]))]
    assert Reason.ABORTED in replay(strategy, samples)[0].reasons
    assert replay(strategy, samples, None)[0].evaluation == "NOK"


def test_without_samples_values_are_absent_not_zero():
    verdict, _ = replay("torque", [], None)
    assert (verdict.torque_nm, verdict.angle_deg) == (None, None)


def test_an_abort_after_the_target_still_counts():
    tightening = Tightening(PROGRAMS["torque"], LINK)
    for sample in SAMPLES["torque"]:
        tightening.feed(*sample)
    tightening.abort(Reason.SAMPLES_MISSING)
    tightening.tool_stopped(StopCause.COMMAND)
    assert tightening.verdict().reasons == (Reason.SAMPLES_MISSING,)


@settings(max_examples=60)
@given(
    st.sampled_from(STRATEGIES),
    st.floats(0, 0.999),
    st.integers(0, 2),
    st.sampled_from([math.nan, math.inf, -math.inf, 1e300, -1e300]),
)
def test_one_impossible_value_anywhere_is_nok(strategy, where, channel, value):
    samples = [list(sample) for sample in SAMPLES[strategy]]
    samples[int(where * len(samples))][channel] = value
    verdict, commands = replay(strategy, samples)
    assert verdict.evaluation == "NOK"
    assert Stop() in commands
    json.dumps(verdict.measurements, allow_nan=False)


@given(st.sampled_from(STRATEGIES), st.lists(st.tuples(st.floats(), st.floats(), st.floats())))
def test_arbitrary_numbers_are_nok_and_raise_nothing(strategy, samples):
    verdict, _ = replay(strategy, SAMPLES[strategy][:450] + samples)
    assert verdict.evaluation == "NOK"
    json.dumps([verdict.torque_nm, verdict.angle_deg, verdict.measurements], allow_nan=False)


@pytest.mark.parametrize("typed", [{}, {"joint": None, "torque_nm": 53.35}], ids=str)
@pytest.mark.parametrize("samples", [1, 3, 12, 1000])
@pytest.mark.parametrize("true_nm", [20, 26, 32, 40, 47])
def test_a_spike_that_reaches_the_target_does_not_pass_for_it(typed, samples, true_nm):
    bolt, left = make_bolt(BOLTS, 1), iter(range(samples, 0, -1))

    def sensed(torque_nm):
        return torque_nm + 54 - true_nm if torque_nm > true_nm and next(left, 0) else torque_nm

    bolt.sensed = sensed
    assert tighten(program("torque", **typed), LINK, bolt, 1).verdict.evaluation == "NOK"


@every_strategy
def test_a_bolt_that_breaks_while_the_tool_brakes_is_nok(strategy):
    end_deg = max(angle for _, angle, _ in SAMPLES[strategy])
    broken = [(t, a, m * (a < end_deg - 0.2)) for t, a, m in SAMPLES[strategy]]
    assert replay(strategy, broken)[0].reasons[0] is Reason.BROKEN_OR_SLIPPED


@every_strategy
def test_a_silence_in_the_stream_is_nok(strategy):
    late = [(t + 0.3 * (t > 0.6), angle, torque) for t, angle, torque in SAMPLES[strategy]]
    assert Reason.SAMPLES_MISSING in replay(strategy, late)[0].reasons


@every_strategy
def test_a_frozen_angle_is_nok(strategy):
    frozen_deg = SAMPLES[strategy][550][1]
    samples = [(t, min(angle, frozen_deg), torque) for t, angle, torque in SAMPLES[strategy]]
    assert replay(strategy, samples)[0].evaluation == "NOK"


def test_a_tool_that_does_not_turn_runs_out_of_time():
    verdict, commands = replay("torque", [(i / 10, 0.0, 0.0) for i in range(200)])
    assert (verdict.reasons, commands) == ((Reason.TIME_LIMIT,), [Stop()])


@every_strategy
def test_a_program_survives_json_exactly(strategy):
    for original in (PROGRAMS[strategy], PROGRAMS[strategy].loosening()):
        assert Program.from_dict(json.loads(json.dumps(original.as_dict()))) == original


def test_every_reason_is_documented_with_its_advice():
    page = (ROOT / "docs" / "strategies.md").read_text(encoding="utf-8")
    assert [r for r in Reason if f"| `{r}` | {r.advice} |" not in page] == []


def test_control_imports_no_heavy_library():
    code = "import sys, station.control; print({'numpy', 'pydantic', 'asyncio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
