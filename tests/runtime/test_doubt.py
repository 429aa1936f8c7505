"""A controller that does what it was not asked to, in the middle of a part."""

import asyncio

import numpy as np
import pytest

from drivers import ControllerEvent, LateTrace, Series
from station.audit import read_certificate
from station.jobs import State, Status
from station.runtime._context import CommandError
from tests.rig import JOINTS
from tests.runtime.inside import CONTROLLER, TWO_BOLTS, Inside, report, until


def loosening(**details):
    return ControllerEvent(event="loosening", message="A bolt was loosened.", details=details)


async def tell(inside, news):
    before = len(inside.controller.acknowledged)
    inside.controller.news.put_nowait(news)
    await until(lambda: inside.controller.acknowledged[before:])


async def tighten(inside, number, **changes):
    await until(lambda: len(inside.kind("attempt")) > closed(inside))
    await until(lambda: inside.controller.is_enabled and inside.service.sessions["a"].assignment)
    await tell(inside, report(number, **{"part_id": "P"} | changes))


def closed(inside):
    return sum(r["kind"] != "attempt" and bool(r.get("attempt_id")) for r in inside.records)


def certificate(rig):
    return read_certificate(rig.log(), "P")


@pytest.mark.parametrize("named", ["P", "other", None])
async def test_a_loosening_in_mid_part_holds_it_and_is_on_its_certificate(rig, named):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1)
        await tell(inside, loosening(part_id=named))
        await tell(inside, report(2, part_id="P"))

        (held,) = await until(lambda: inside.events("part_held"))
        await until(lambda: not inside.controller.is_enabled)

    assert held["message"] == "P is held: bolt 1 may have been loosened."
    assert not inside.events("part_finished")
    found = certificate(rig)
    assert found.finding.verdict == "HELD"
    assert found.runs[0].bolts()[0].state == "in doubt"
    assert "1 loosening reported by a controller: see the events." in found.warnings()


def late_curve(key, *corners):
    """Straight lines between corners of angle and torque."""
    angles_deg, torques_nm = zip(*corners, strict=True)
    counts = range(10 * angles_deg[-1] + 1)
    torques = [round(100 * np.interp(count / 10, angles_deg, torques_nm)) for count in counts]
    trace = {"angle_deg": Series(0.1, counts), "torque_nm": Series(0.01, torques)}
    return LateTrace(key=key, trace=trace)


async def test_a_curve_that_comes_late_takes_back_the_ok_of_its_part(rig):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1)
        await tighten(inside, 2)
        await until(lambda: inside.events("part_finished"))
        await tell(inside, late_curve("2", (0, 0), (5, 45)))
        (held,) = await until(lambda: inside.events("part_held"))

    assert held["details"]["in_doubt"] == ["1", "2"]
    assert "already_tight" in inside.events("late_curve")[0]["details"]["reasons"]
    assert certificate(rig).finding.verdict == "HELD"


async def test_a_station_that_stops_takes_the_curve_of_its_last_result(rig, monkeypatch):
    monkeypatch.setattr("station.runtime._controller._LAST_ACKNOWLEDGEMENT_S", 0.5)
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.begin("P")
        inside.service.close()
        inside.controller.news.put_nowait(report(1, part_id="P"))
        inside.controller.news.put_nowait(late_curve("1", (0, 0), (5, 45)))

    assert inside.events("late_curve")[0]["details"]["bolt"] == "1"


FIRST_PASS = [(0, 0), (360, 0), (385, 22.5)]
LAST_PASS = [(0, 0), (4, 22.5), (29, 45)]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("corners", "reasons"),
    [
        (LAST_PASS, []),
        ([(0, 0), (8, 44), (9, 45)], ["already_tight"]),
        ([(0, 0), (360, 0), (410, 45)], ["was_loose"]),
    ],
)
async def test_a_late_curve_is_held_against_the_late_curves_before_it(
    rig, corners, reasons, restarts
):
    content = {
        "programs": {"p": {"strategy": "torque", "torque_nm": 45}},
        "tools": {"a": CONTROLLER | {"numbers": {"p@50": 1, "p@50-100": 2}}},
        "jobs": {"pump": {"passes": [50, 100], "bolts": [{"tool": "a", "program": "p"}] * 2}},
    }
    async with Inside(rig, **content) as inside:
        await inside.service.sequencer.scan("P")
        for number, shape in enumerate([FIRST_PASS, FIRST_PASS, LAST_PASS], start=1):
            await tighten(inside, number, torque_nm=shape[-1][1])
            await tell(inside, late_curve(str(number), *shape))
        await tighten(inside, 4)
        if not restarts:
            await tell(inside, late_curve("4", *corners))
    async with Inside(rig, **content) as inside:
        if restarts:
            await tell(inside, late_curve("4", *corners))

    found = [event["details"]["reasons"] for event in rig.log().events("late_curve")]
    assert found == [reasons] * bool(reasons)
    assert certificate(rig).finding.verdict == ("HELD" if reasons else "OK")


async def test_outside_a_job_such_a_curve_raises_an_alarm(rig):
    async with Inside(rig, tools={"a": CONTROLLER | {"program": "torque"}}) as inside:
        await until(lambda: inside.controller.is_enabled)
        await tell(inside, report(1))
        await tell(inside, late_curve("1", (0, 0), (5, 45)))
        (alarm,) = await until(lambda: inside.events("alarm"))

    assert "is logged as OK, but its curve came later and shows already_tight" in alarm["message"]


async def test_a_restart_settles_no_doubt_but_a_supervisor_does(rig):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1)
        await tighten(inside, 2)
        await until(lambda: inside.events("part_finished"))
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await tell(inside, loosening())
        await until(lambda: inside.events("part_held"))
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        sequencer = inside.service.sequencer
        assert sequencer.part.status is Status.HELD
        with pytest.raises(CommandError, match="Bolt 3 is not in doubt"):
            await sequencer.release("Ann", "checked", ["3"])

        await sequencer.release("Ann", "checked", ["2"])
        await sequencer.confirm("1", replaced=False)
        await tighten(inside, 3)
        await until(lambda: inside.events("part_finished"))

    assert "by Ann, who vouches for bolt 2: checked" in inside.events("part_released")[0]["message"]
    assert certificate(rig).finding.verdict == "OK"


@pytest.mark.parametrize("other", ["P-1", None])
async def test_a_result_of_another_part_or_of_none_is_nok_and_locks_the_tool(rig, other):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")

        await tighten(inside, 1, part_id=other)

        await until(lambda: not inside.controller.is_enabled)
        (result,) = inside.kind("result")
        assert (result["part_id"], result["bolt"], result["reasons"]) == ("P", "1", ["wrong_part"])
        assert result["controller"]["part_id"] == other
        assert "part:a" in inside.service.alarms
        assert inside.service.sequencer.assignment_for("a") is None


async def test_a_result_made_while_the_link_was_down_holds_the_bolt_that_it_may_have_spoilt(rig):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1)

        await tell(inside, report(2, fetched_late=True))

        assert inside.service.sequencer.part.in_doubt == ["1"]


async def test_a_controllers_rehit_is_told_by_the_turn_of_the_bolt_before(rig):
    programs = {"torque": {"strategy": "torque", "torque_nm": 45}}
    numbers = {"torque@50": 1, "torque@50-100": 2}
    tools = {"a": {"driver": "open-protocol", "address": "127.0.0.1:1", "numbers": numbers}}
    jobs = {"pump": TWO_BOLTS["pump"] | {"passes": [50, 100]}}
    async with Inside(rig, programs=programs, tools=tools, jobs=jobs) as inside:
        sequencer = inside.service.sequencer
        await sequencer.scan("P")
        for number, (torque_nm, angle_deg) in enumerate([(22.5, 700)] * 2 + [(45, 30), (45, 3)]):
            await tighten(inside, number, torque_nm=torque_nm, angle_deg=angle_deg)

        assert inside.kind("result")[-1]["reasons"] == ["already_tight"]
        with pytest.raises(CommandError, match="may have been on a finished bolt"):
            await sequencer.confirm("2", replaced=False)
        await tighten(inside, 4, torque_nm=45, angle_deg=24)
        await until(lambda: inside.events("part_finished"))


@pytest.mark.parametrize(("missed", "state"), [(False, State.TIGHTEN), (True, State.REMOVE)])
async def test_a_link_that_drops_spends_no_attempt_if_the_controller_ran_nothing(
    rig, missed, state
):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        inside.controller.missed_nothing = lambda: asyncio.sleep(0, not missed)
        inside.controller.hang_up()
        await until(lambda: inside.events("tool_online")[1:])
        await inside.begin("P")

        inside.controller.hang_up()

        await until(lambda: inside.events("tool_online")[2:])
        await inside.service.journal.flushed()
        assert inside.service.sequencer.part.bolts[0].state is state
        assert [r["reasons"] for r in inside.kind("result")] == [["link_lost"]] * missed


async def test_a_program_that_spoils_its_joint_runs_with_an_alarm_and_a_note_until_accepted(rig):
    program = {"joint": JOINTS / "flange-m10.toml", "strategy": "torque", "torque_nm": 120}
    async with Inside(rig, programs={"torque": program}, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1, torque_nm=120)

        assert "may spoil its joint" in inside.service.alarms["joint:a:torque"]
        (result,) = inside.kind("result")
        assert "joint_at_risk" in result["notes"]
    assert "1 tightening by a program that may spoil its joint." in certificate(rig).warnings()

    accepted = program | {"accept_findings": result["details"]["findings"]}
    async with Inside(rig, programs={"torque": accepted}, jobs=TWO_BOLTS) as inside:
        await tighten(inside, 2, torque_nm=120)

        assert not inside.service.alarms
        assert "joint_at_risk" not in inside.kind("result")[-1]["notes"]


async def test_a_controllers_own_rehit_is_already_tight(rig):
    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1)
        await tighten(inside, 2, ok=False, reasons=["rehit"])

        assert inside.kind("result")[-1]["reasons"] == ["already_tight", "controller_nok"]
        assert inside.service.sequencer.part.bolts[1].state is State.FIND


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("scans", "sent"),
    [
        ([], report(3, torque_nm=75)),
        (["Q"], loosening(fetched_late=True)),
        (["Q"], report(3, fetched_late=True)),
        (["Q"], ControllerEvent(event="gap", message="Lost result 3.")),
        (["Q", "R"], loosening(part_id="P")),
    ],
)
async def test_what_may_have_undone_a_finished_part_holds_it_also_after_it_has_left(
    rig, scans, sent, restarts
):
    async def undo(inside):
        await tell(inside, sent)
        (held,) = await until(lambda: inside.events("part_held"))
        assert held["part_id"] == "P"

    async with Inside(rig, jobs=TWO_BOLTS) as inside:
        await inside.service.sequencer.scan("P")
        await tighten(inside, 1)
        await tighten(inside, 2)
        for part_id in scans:
            await inside.service.sequencer.scan(part_id)
        if not restarts:
            await undo(inside)
    if restarts:
        async with Inside(rig, jobs=TWO_BOLTS) as inside:
            await undo(inside)

    assert certificate(rig).finding.verdict == "HELD"
