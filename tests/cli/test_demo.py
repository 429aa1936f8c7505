"""The first things that a newcomer runs."""

import json
import re
import signal
import subprocess
import sys
from collections import defaultdict
from importlib import metadata

import pytest

from station.log import Event, LogReader, LogWriter
from tests.rig import STATION, free_port


def strategies_by_part(results):
    parts = defaultdict(dict)
    for result in results:
        if result["evaluation"] == "OK":
            parts[result["part_id"]][result["bolt"]] = result["strategy"]
    return parts


def test_the_demo_builds_parts_and_delivers_every_record(rig):
    broker = rig.mosquitto()
    subscriber = rig.subscribe(broker.port)
    options = ["--db", rig.db, "--parts", 2, "--fast", "--broker", f"127.0.0.1:{broker.port}"]

    assert rig.station("demo", *options).wait() == 0

    results = list(rig.log().results())
    assert subscriber.messages("result", len(results)) == results
    assert [result["sequence"] for result in results] == list(range(1, len(results) + 1))
    assert all(
        result["simulated"] and rig.log().signature(result["result_id"]) for result in results
    )
    parts = strategies_by_part(results)
    assert list(parts) == ["DEMO-000001", "DEMO-000002"]
    for bolts in parts.values():
        assert len(bolts) >= 4
        assert set(bolts.values()) == {"torque", "angle", "yield"}
    assert rig.log().outbox_size() == 0
    subscriber.wait_for(lambda: not subscriber.messages("status")[-1]["online"])


def test_a_killed_demo_leaves_no_process_and_the_next_finishes_its_part(rig, station):
    first = rig.start(*STATION, "demo", "--fast")
    first.wait_for(
        lambda: any(re.search(r"#2 +N?OK .* N·m .*\[simulated]", x) for x in first.lines)
    )
    assert any("mosquitto_sub -h 127.0.0.1 -p " in line for line in first.lines)
    first.stop(signal.SIGKILL)  # returns only when no child holds the pipes any more

    assert station("demo", "--parts", 2, "--fast").returncode == 0

    with LogReader(rig.folder / "demo.db") as log:
        started = [event["part_id"] for event in log.events("part_started")]
        assert started == [event["part_id"] for event in log.events("part_finished")]
        assert started == ["DEMO-000001", "DEMO-000002"]
        assert all(len(bolts) == 6 for bolts in strategies_by_part(log.results()).values())
        assert (log.outbox_size(), log.open_attempts()) == (0, [])
    assert station("verify", "--db", "demo.db").returncode == 0


def impatient_demo(rig, port):
    program = "from station.demo import _crew; _crew._DELIVERY_S = 1; import station.__main__"
    options = ["--db", rig.db, "--parts", 1, "--fast", "--broker", f"127.0.0.1:{port}"]
    return rig.start(sys.executable, "-c", program, "demo", *options)


def test_the_demo_waits_for_a_broker_that_is_away(rig):
    port = free_port()
    demo = impatient_demo(rig, port)
    demo.wait_for(lambda: any("is finished" in line for line in demo.lines))
    with pytest.raises(subprocess.TimeoutExpired):
        demo.popen.wait(3)

    rig.mosquitto(port=port)

    assert demo.wait() == 0
    assert rig.log().outbox_size() == 0


@pytest.mark.parametrize("rule", ["acl_file read-only", "message_size_limit 3000"])
def test_the_demo_gives_up_a_broker_that_refuses_records_and_keeps_them(rig, rule):
    (rig.folder / "read-only").write_text("topic read #\n")
    broker = rig.mosquitto(rule)

    demo = impatient_demo(rig, broker.port)

    assert demo.wait() == 2
    assert "has taken no record for 1 s" in demo.errors[-1]
    assert list(rig.log().events("alarm"))
    assert rig.log().outbox_size() > 0


def test_the_demo_frees_a_tool_that_a_visitor_left_locked(rig):
    lock = {"event": "tool_locked", "tool": "spindle", "details": {"by": "demo"}}
    with LogWriter(rig.db, "demo") as log:
        log.add_event(Event(**lock, message="spindle is locked by demo.", simulated=True))

    demo = rig.station("demo", "--db", rig.db, "--fast")

    demo.events("part_started", 1)
    assert [event["tool"] for event in demo.events("tool_unlocked")] == ["spindle"]
    assert demo.stop() == 0


def test_init_writes_a_station_that_checks_and_runs(rig, station):
    assert station("init", "new").returncode == 0
    config = rig.folder / "new" / "station.toml"

    checked = station("check", config)
    assert checked.returncode == 0
    assert "predicted overshoot" in checked.stdout
    programs = json.loads(station("check", config, "--json").stdout)["tools"]
    assert programs["spindle"]["cover"]["strategy"] == "yield"
    assert "exists already" in station("init", "new").stderr

    line = rig.simulate("line", "--joint", "new/joints/flange-m10.toml")
    modbus = rig.simulate("modbus", "--joint", "new/joints/housing-m12.toml")
    text = config.read_text().replace("127.0.0.1:4001", line.address)
    text = text.replace("127.0.0.1:5020", modbus.address).replace("8080", str(free_port()))
    config.write_text(text)
    running = rig.station("run", config)
    running.wait_for(
        lambda: {r["tool"] for r in running.results() if not r["reasons"]} == set(programs)
    )
    assert running.stop(signal.SIGINT) == 0
    assert (rig.folder / "new" / "station.db").exists()


def test_a_wrong_configuration_exits_2_before_anything_is_written(rig, station):
    rig.configure(tools={"a": {"driver": "line", "adress": "COM3"}})

    for command in ("check", "run"):
        refused = station(command, rig.config)
        assert refused.returncode == 2
        assert (
            f"{rig.config}: tools.a.adress: unknown key. Did you mean 'address'?" in refused.stderr
        )
    assert not rig.db.exists()


def test_a_simulator_says_when_its_port_is_taken(rig, station):
    port = rig.simulate("line").address.split(":")[1]

    refused = station("simulate", "modbus", "--port", port)

    assert (refused.returncode, refused.stderr.strip()) == (
        2,
        f"--port {port}: Address already in use. Choose another.",
    )


def test_version(station):
    assert metadata.version("tightening-station") in station("--version").stdout
