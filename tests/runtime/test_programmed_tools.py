"""Controllers that shut off by themselves, recorded and commanded by the whole service."""

import json
import signal

import pytest

from tests.rig import JOINTS, free_port

CONTROLLERS = [
    ("open-protocol", []),
    ("open-protocol", ["--pty"]),
    ("kolver", []),
    ("kilews", ["--pty"]),
]


def controller(simulator, driver, **settings):
    return {"driver": driver, "address": simulator.address} | settings


@pytest.mark.parametrize(("driver", "options"), CONTROLLERS)
def test_record_logs_what_the_controller_did_with_no_configuration(rig, driver, options):
    tool, broker = rig.simulate(driver, *options, interval=0.7), rig.mosquitto()
    subscriber = rig.subscribe(broker.port)

    arguments = ["--db", rig.db, "--count", 2, "--broker", f"127.0.0.1:{broker.port}"]
    assert rig.station("record", driver, tool.address, *arguments).wait() == 0

    results = list(rig.log().results())
    assert results == subscriber.messages("result", 2)
    assert len(results) == 2
    peaks = [truth["peak_torque_nm"] for truth in tool.truths]
    for result in results:
        assert min(abs(result["torque_nm"] - peak) for peak in peaks) < 0.02
        assert result["evaluation"] == result["controller"]["evaluation"]
        assert result["controller"]["time"]
        assert result["controller"]["raw"] or result["controller"]["raw_hex"]
        assert (result["simulated"], type(result["source_id"])) == (True, int)
    assert max(rig.log().signature(results[-1]["result_id"]).values("torque_nm")) > 45


def test_results_made_while_the_recorder_was_dead_are_fetched_once(rig):
    tool = rig.simulate("open-protocol", interval=0.2)
    first = rig.station("record", "open-protocol", tool.address, "--db", rig.db)
    first.results(2)
    first.stop(signal.SIGKILL)
    made = len(tool.truths)
    tool.wait_for(lambda: len(tool.truths) > made + 3)

    second = rig.station("record", "open-protocol", tool.address, "--db", rig.db)
    second.wait_for(lambda: any(not result["notes"] for result in second.results()[4:]))
    assert second.stop() == 0

    results = list(rig.log().results())
    ids = sorted(result["source_id"] for result in results)
    assert ids[: made + 4 - ids[0]] == list(range(ids[0], made + 4))
    assert len(set(ids)) == len(ids)
    assert ["no_curve", "fetched_late"] in [result["notes"] for result in results]


def test_record_waits_for_a_controller_that_is_not_there_yet(rig):
    port = free_port()
    recorder = rig.station("record", "kolver", f"127.0.0.1:{port}", "--db", rig.db, "--count", 1)
    assert "connection refused" in recorder.events("tool_offline", 1)[0]["message"]

    rig.simulate("kolver", "--port", port, interval=0.5)

    assert recorder.wait() == 0
    assert len(recorder.results()) == 1


def test_a_controllers_ok_is_nok_where_the_stations_program_disagrees(rig):
    tool = rig.simulate("open-protocol", interval=0.3)
    lower = {"joint": JOINTS / "flange-m10.toml", "strategy": "torque", "torque_nm": 40}
    lower["accept_findings"] = ["slip"]
    settings = controller(tool, "open-protocol", program="lower")
    station = rig.run(programs={"lower": lower}, tools={"a": settings})

    result = station.results(1)[0]

    assert (result["evaluation"], result["controller"]["evaluation"]) == ("NOK", "OK")
    assert "torque_high" in result["reasons"]
    assert result["details"]["station_evaluation"] == "NOK"
    assert "has a target torque of 53" in station.events("alarm", 1)[0]["message"]


@pytest.mark.parametrize("driver", ["open-protocol", "kolver"])
def test_a_job_selects_names_the_part_and_enables_only_for_the_bolt_that_is_due(rig, driver):
    joint = rig.folder / "m8.toml"
    joint.write_text(
        (JOINTS / "flange-m10.toml")
        .read_text()
        .replace('"M10"  ', '"M8"')
        .replace('"10.9" ', '"8.8"')
    )
    tool = rig.simulate(driver, "--joint", joint, interval=1)
    programs = {name: {"joint": joint, "strategy": name} for name in ("torque", "angle")}
    settings = controller(tool, driver, numbers={"torque": 1, "angle": 2})
    bolts = [{"tool": "a", "program": name} for name in ("angle", "torque")]
    station = rig.run(
        programs=programs,
        tools={"a": settings | {"download": driver == "kolver"}},
        jobs={"pump": {"bolts": bolts}},
    )
    station.events("tool_online", 1)

    station.type("scan PUMP-7")
    station.events("part_finished", 1)
    assert station.stop() == 0

    inside = [result for result in station.results() if "outside_job" not in result["notes"]]
    assert [(r["bolt"], r["controller"]["program_number"], r["reasons"]) for r in inside] == [
        ("1", 2, []),
        ("2", 1, []),
    ]
    assert {result["controller"]["part_id"] for result in inside} == {"PUMP-7"}
    assert inside == station.results()[-2:]
    assert tool.truths[-1]["peak_torque_nm"] == pytest.approx(inside[-1]["torque_nm"], abs=0.02)
    assert rig.log().open_attempts() == []


def test_a_tightening_outside_a_job_is_logged_and_flagged(rig):
    tool = rig.simulate("kilews", interval=0.3)
    settings = controller(tool, "kilews", accept_missing=["lock", "select"])
    jobs = {"pump": {"bolts": [{"tool": "a", "program": "torque"}]}}

    result = rig.run(tools={"a": settings}, jobs=jobs).results(1)[0]

    assert "outside_job" in result["notes"]
    assert (result["part_id"], result["bolt"]) == (None, None)


@pytest.mark.parametrize("driver", ["line", "open-protocol", "kolver", "kilews"])
def test_probe_says_what_is_there_and_traces_the_bytes(rig, station, driver):
    probe = station("probe", driver, rig.simulate(driver).address, "--json", "--trace")

    found = json.loads(probe.stdout)
    assert found["simulated"]
    assert ("stream" if driver == "line" else "report") in found["abilities"]
    assert (found["round_trip_ms"] is None) == (driver == "kilews")
    assert " < b" in probe.stderr


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["probe", "kolver", "127.0.0.1:{port}"], "that the protocol is enabled"),
        (["probe", "kilews", "./ttyNone"], "no such device"),
        (["probe", "kolvr", "127.0.0.1:{port}"], "Did you mean 'kolver'?"),
        (["probe", "modbus", "127.0.0.1:{port}"], "--map: this driver needs it"),
        (["record", "kolver", "127.0.0.1:70000", "--db", "a.db"], "a port from 1 to 65535"),
        (["record", "kolver", "./ttyNone", "--db", "a.db"], "Modbus TCP only"),
        (["record", "kilews", "x", "--db", "a.db", "--unit", "1"], "--unit: this driver has no"),
        (["record", "kilews", "x", "--db", "a.db", "--station", "a/b"], "--station: 'a/b'"),
        (["record", "open-protocol", "x", "--db", "a.db", "--revision", "61"], "like 61=2"),
        (["record", "open-protocol", "x", "--db", "a.db", "--torque-unit", "psi"], "N·m"),
    ],
)
def test_a_wrong_address_or_option_gets_its_likely_cause(station, tmp_path, arguments, advice):
    refused = station(*(argument.format(port=free_port()) for argument in arguments))

    assert refused.returncode == 2
    assert advice in refused.stderr
    assert list(tmp_path.iterdir()) == []
