"""An assembly station, worked from its keyboard and a serial scanner."""

import os
import signal
import sqlite3
import tty
from contextlib import closing

from tests.rig import JOINTS, PATIENT, line_tool, modbus_tool, toml


def job(*bolts, **settings):
    return {"pump": {"bolts": [{"tool": t, "program": p} for t, p in bolts]} | settings}


def ready(rig, tools, jobs, **content):
    station = rig.run(tools=tools, jobs=jobs, **content)
    station.events("tool_online", len(tools))
    return station


def told(station, *keys):
    return [tuple(result[key] for key in keys) for result in station.results()]


def test_a_part_is_built_by_two_tools_at_once_and_cannot_be_built_twice(rig):
    a, b = rig.simulate("line"), rig.simulate("modbus")
    jobs = job(("a", "angle"), ("b", "yield"), pattern="PUMP-*", together=True)
    station = ready(rig, {"a": line_tool(a), "b": modbus_tool(b)}, jobs)

    station.type("scan VALVE-1")
    assert "No job fits" in station.events("scan_refused", 1)[0]["message"]
    assert a.truths == b.truths == []
    station.type("scan PUMP-1")
    (finished,) = station.events("part_finished", 1)
    station.type("scan PUMP-1")

    assert "finished already: OK" in station.events("scan_refused", 2)[1]["message"]
    assert (finished["part_id"], finished["details"]["evaluation"]) == ("PUMP-1", "OK")
    assert sorted(told(station, "part_id", "job", "bolt", "tool", "strategy")) == [
        ("PUMP-1", "pump", "1", "a", "angle"),
        ("PUMP-1", "pump", "2", "b", "yield"),
    ]
    with closing(sqlite3.connect(rig.db)) as db:
        (last_armed,) = db.execute("SELECT max(position) FROM attempts").fetchone()
    assert last_armed < station.results()[0]["position"]


def test_passes_go_round_the_same_bolts_and_yield_comes_once_and_last(rig):
    tool = rig.simulate("line", "--bolts", 2, "--passes", 3)
    station = ready(rig, {"a": line_tool(tool)}, job(*[("a", "yield")] * 2, passes=[30, 70, 100]))

    station.type("scan P")
    station.results(6)

    assert told(station, "bolt", "pass_number", "strategy", "reasons") == [
        (bolt, number, strategy, [])
        for number, strategy in enumerate(["torque", "torque", "yield"], start=1)
        for bolt in "12"
    ]
    assert station.events("part_finished", 1)[0]["details"]["evaluation"] == "OK"


def test_a_nok_is_loosened_by_the_tool_and_tried_again(rig):
    tool = rig.simulate("line")
    tool.inject("cross_thread")
    station = ready(rig, {"a": line_tool(tool)}, job(("a", "angle")))

    station.type("scan P")
    station.events("part_finished", 1)

    assert told(station, "evaluation") == [("NOK",), ("OK",)]
    assert station.events("bolt_loosened")[0]["attempt_id"]
    assert len(tool.wait_for(lambda: tool.truths[2:])) == 1


def test_one_bolt_done_over_and_over_makes_no_part(rig):
    tool = rig.simulate("line", "--bolts", 1, "--passes", 4)
    station = ready(rig, {"a": line_tool(tool)}, job(*[("a", "torque")] * 2))

    station.type("scan P")

    assert "bolt 2 seems tight already" in station.events("part_held", 1)[0]["message"]
    assert told(station, "bolt", "reasons") == [("1", []), *[("2", ["already_tight"])] * 2]
    assert not station.events("bolt_loosened")


def test_a_second_run_in_a_pass_with_a_typed_torque_is_already_tight(rig):
    tool = rig.simulate("line", "--bolts", 1, "--passes", 4)
    typed = {"strategy": "torque", "torque_nm": 45, "tolerance": 0.3, "speed_rpm": 8}
    first = {"strategy": "torque", "torque_nm": 22, "tolerance": 0.3, "speed_rpm": 8}
    programs = {"first": first, "later": typed | {"from_torque_nm": 22}}
    jobs = job(("a", "first"), ("a", "later"), ("a", "later"))
    station = ready(rig, {"a": line_tool(tool)}, jobs, programs=programs)

    station.type("scan P")

    assert [r["reasons"][:1] for r in station.results(3)[:3]] == [[], [], ["already_tight"]]


def test_a_part_out_of_attempts_is_held_and_can_be_set_aside(rig):
    tool = rig.simulate("line")
    tool.inject("cross_thread")
    station = ready(rig, {"a": line_tool(tool)}, job(("a", "angle"), retries=0))

    station.type("scan BAD")
    station.events("part_held", 1)
    station.type("loosened 1")
    station.type("scan GOOD")
    station.events("part_finished", 1)
    station.type("scan BAD")
    station.events("part_resumed", 1)
    assert station.stop() == 0

    assert told(station, "part_id", "evaluation") == [("BAD", "NOK"), ("GOOD", "OK")]
    assert "No part at the station is working." in station.errors
    assert len(tool.truths) == 2


def test_after_a_crash_the_part_resumes_and_its_interrupted_bolt_is_redone(rig):
    tool = rig.simulate("line")
    jobs = job(("a", "angle"), ("b", "angle"))
    idle = rig.simulate("line", interval=1e5)
    first = ready(rig, {"a": line_tool(tool), "b": line_tool(idle)}, jobs)
    first.type("scan P")
    first.results(1)
    first.wait_for(rig.log().open_attempts)
    first.type("scan OTHER")
    assert "P is not finished" in first.events("scan_refused", 1)[0]["message"]
    first.stop(signal.SIGKILL)

    second = ready(rig, {"a": line_tool(tool), "b": line_tool(rig.simulate("line"))}, jobs)
    second.events("bolt_loosened", 1)
    assert told(second, "bolt", "reasons") == [("2", ["interrupted"])]
    second.type("replaced 2")

    assert second.events("part_finished", 1)[0]["details"]["evaluation"] == "OK"
    assert told(second, "bolt", "evaluation") == [("2", "NOK"), ("2", "OK")]
    assert len(tool.truths) == 1


def test_a_serial_scanner_starts_parts_and_hostile_codes_stay_text(rig):
    near, far = os.openpty()
    tty.setraw(far)
    hostile = "=1+1';--<b>/#\x1d21é"
    try:
        tools = {"a": line_tool(rig.simulate("line", interval=1e5))}
        station = ready(rig, tools, job(("a", "angle")), scanner={"address": os.ttyname(far)})
        os.write(near, b"\x1b[2J\r\n" + b"9" * 5000 + b"\r")
        station.events("scan_refused", 2)
        os.write(near, hostile.encode())  # and no suffix

        assert station.events("part_started", 1)[0]["part_id"] == "=1+1';--<b>/#<GS>21é"
    finally:
        os.close(near)
        os.close(far)


def test_a_tool_past_its_cycles_locks_also_after_a_restart_and_one_past_its_date_warns(rig):
    worn, stale = rig.simulate("line"), rig.simulate("line")
    tools = {
        "worn": line_tool(worn, program="angle", max_cycles=1, when_due="lock"),
        "stale": line_tool(stale, program="angle", calibration_due="2020-01-31"),
    }
    for _ in range(2):
        station = rig.run(tools=tools)
        alarms = {event["details"]["key"] for event in station.events("alarm", 2)}
        station.wait_for(lambda station=station: told(station, "tool").count(("stale",)) >= 2)
        assert station.stop() == 0
        assert alarms == {"calibration:worn", "calibration:stale"}
        assert len(worn.truths) == 1
    result = station.results()[0]
    assert result["notes"] == ["calibration_due"]
    assert result["details"] == {"calibration_due": "2020-01-31"}


def test_a_changed_configuration_waits_for_the_part_and_is_logged(rig):
    tool = rig.simulate("line")
    content = {"tools": {"a": line_tool(tool)}, "jobs": job(("a", "p"), ("a", "p"))}

    def configure(**program):
        rig.configure(programs={"p": {"joint": JOINTS / "flange-m10.toml", **program}}, **content)

    configure(strategy="angle", rundown_speed_rpm=100, **PATIENT["angle"])
    station = rig.run()
    station.events("tool_online", 1)
    station.type("scan FIRST")
    station.events("part_started", 1)
    configure(strategy="yield")
    changed = station.events("configuration", 2)[1]
    station.events("tool_online", 2)
    rig.config.write_text(toml({"name": "test", "tols": {}}))
    assert "Did you mean 'tools'?" in station.events("alarm", 1)[0]["message"]
    station.type("scan SECOND")
    station.events("part_finished", 2)

    assert (
        told(station, "part_id", "strategy") == [("FIRST", "angle")] * 2 + [("SECOND", "yield")] * 2
    )
    assert changed["details"]["files"]["station.toml"]["programs"]["p"]["strategy"] == "yield"
    assert changed["details"]["files"][str(JOINTS / "flange-m10.toml")]["thread"] == "M10"
