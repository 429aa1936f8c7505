"""Every record reaches the plant once and unchanged, whatever fails on the way."""

import asyncio
import random
import re
import signal
from contextlib import closing

import psycopg
import pytest
from pydantic_core import to_json

from station.log import LogWriter
from station.mqtt import Broker
from station.mqtt.embedded import embedded_broker
from tests.log import samples
from tests.mqtt.support import VALIDATOR
from tests.plant.support import (
    Plant,
    forget_outbox,
    kill,
    records_of,
    rehashed,
    status,
    told,
    write_parts,
)
from tests.rig import free_port, line_tool
from tests.support import ROOT


def test_two_collectors_store_repeated_and_shuffled_records_once(plant):
    paths = [plant.folder / name for name in ("odd.db", "plain.db")]
    samples.write_every_kind(paths[0])
    records = records_of(paths[0]) + write_parts(paths[1], "line-2", *"ABCDEF")
    collectors = [plant.collector(saying=None), plant.collector()]  # both migrate at once
    names = {told(each, "Collecting")["message"].split()[-1] for each in collectors}
    plant.send(*random.Random(1).sample(records * 3, 3 * len(records)))
    plant.equals(*paths)
    plant.settled()
    assert len(names) == 2
    assert plant.alarms() == []
    assert plant.sql("TABLE gaps") == []
    assert [collectors[0].stop(signal.SIGINT), collectors[1].stop(signal.SIGTERM)] == [0, 0]
    assert collectors[0].errors == collectors[1].errors == []


def test_nothing_is_acknowledged_before_its_commit(plant):
    """No station is there to resend, so only the broker's queue can bring the records."""
    first = plant.collector()
    records = write_parts(plant.folder / "a.db", "line-1", "A", "B")
    with psycopg.connect(plant.url) as blocker:
        blocker.execute("LOCK results")
        plant.send(*records[:20])
        plant.wait_for("SELECT 1 FROM pg_locks WHERE NOT granted")
        kill(first)
    plant.wait_for(
        "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() HAVING count(*) = 1"
    )
    plant.send(*records[20:])
    second = plant.collector()
    plant.equals(plant.folder / "a.db")
    assert told(second, "Collecting")["message"] == told(first, "Collecting")["message"]


@pytest.mark.timeout(600)  # nine processes
def test_the_plant_ends_equal_to_the_stations_after_each_part_was_killed(plant, postgres):
    rig, paths, stations = plant.rig, [], []
    collector = plant.collector()
    for name in ("line-1", "line-2"):
        rig.config = plant.folder / f"{name}.toml"
        tool = line_tool(rig.simulate("line"), program="torque")
        paths.append(plant.folder / f"{name}.db")
        mqtt = {"port": plant.port}
        stations.append(rig.run(name=name, log=paths[-1].name, tools={"t": tool}, mqtt=mqtt))

    def go_on():
        for station, done in [(each, len(each.results())) for each in stations]:
            station.results(done + 1)

    go_on()
    kill(collector)
    go_on()
    kill(plant.broker)  # with it goes the collector's queue
    go_on()
    rig.mosquitto(port=plant.port)
    collector = plant.collector()
    postgres.crash()
    go_on()
    told(collector, "Trying again")
    postgres.start()
    go_on()
    plant.holds([record for station in stations for record in station.records])
    assert [station.stop() for station in stations] == [0, 0]
    plant.equals(*paths)
    assert plant.alarms() == []


def test_the_queue_of_a_collector_that_stays_away_is_emptied_by_another(plant):
    staying, leaving = plant.collector(_collector={"_GONE_S": 2.0}), plant.collector()
    kill(leaving)
    records = write_parts(plant.folder / "a.db", "line-1", "A", "B", "C")
    plant.send(*records[:20])
    told(staying, "Collector 2 is gone")
    plant.send(*records[20:])
    plant.equals(plant.folder / "a.db")


async def test_a_broker_of_mqtt_311_serves_too(plant):
    path = plant.folder / "a.db"
    write_parts(path, "line-1", "A")
    forget_outbox(path)
    write_parts(path, "line-1", "B")

    def collect(broker):
        assert "shares no" in told(plant.collector("--broker", broker), "Collecting")["message"]
        with closing(plant.station(path, broker=broker)):
            plant.equals(path)

    async with embedded_broker() as broker:
        await asyncio.to_thread(collect, broker)


def test_malformed_messages_are_set_aside_and_block_nothing(plant):
    collector, alarms = plant.collector(), plant.rig.subscribe(plant.port, "tightening/+/alarm")
    records = write_parts(plant.folder / "a.db", "line-1", "A")
    result, curve = (next(r for r in records if r["kind"] == k) for k in ("result", "signature"))
    topic, channel = "tightening/line-1/result", curve["channels"][0]
    bad = [
        *((topic, text) for text in (b"", b"\xff{", b"[]", b"[" * 10**5, b'{"a": NaN}')),
        (topic, b" " * (16 * 2**20 + 1)),
        ("tightening/line-1/status", b'{"kind": "status", "version": 1, "station": "line-1"}'),
        ("tightening/'; DROP TABLE results; --/event", b'{"kind": "event", "version": 1}'),
        {"kind": "result", "version": 1, "station": "line-1"},
        result | {"torque_nm": 49.0},
        *(rehashed(result, position=value) for value in (0, "3", 1.5, True, 1)),
        *(rehashed(result, **{key: None}) for key in ("log_id", "result_id", "evaluation")),
        *(rehashed(result, version=value) for value in (2, True)),
        rehashed(result, part_id="nul\0"),
        rehashed(result, details={"a": "\0"}),
        rehashed(result, result_id="x" * 9000),
        rehashed(result, torque_nm="50"),
        rehashed(result, reasons="none"),
        rehashed(result, previous_hash=["x"]),
        rehashed(curve, samples=3),
        rehashed(curve, channels=[]),
        rehashed(curve, channels=[channel | {"counts": [True] * curve["samples"]}]),
        rehashed(curve, channels=[channel | {"counts": [[1]] * curve["samples"]}]),
        rehashed(curve, channels=[channel | {"counts": [0.5] * curve["samples"]}]),
        rehashed(curve, channels=[channel | {"counts": ["1"] * curve["samples"]}]),
        rehashed(curve, channels=[channel | {"scale": "0.1"}]),
    ]
    plant.watched()
    plant.send(*records[:5], *bad, *bad[:3], *records[5:])
    plant.equals(plant.folder / "a.db")
    plant.wait_for("SELECT 1 FROM set_aside HAVING count(*) = %s", len(bad))
    assert plant.sql("SELECT 1 FROM set_aside WHERE payload = %s", b"\xff{")
    assert set(plant.alarms()) == {"set_aside"}
    assert len(plant.alarms()) <= 2  # the station's, and one for all unknown names
    published = alarms.messages("alarm", len(plant.alarms()))
    assert told(collector, "set aside") in published
    assert all(map(VALIDATOR.is_valid, published))


def test_properties_that_paho_rejects_block_nothing(plant):
    """Mosquitto passes on a byte order mark, as a Windows program may write it."""
    collector = plant.collector(_collector={"_WITHOUT_5_S": 3.0})
    records = write_parts(plant.folder / "a.db", "line-1", "A", "B")
    plant.watched()
    plant.send(*records[:5])
    for message, *options in ([records[5]], [status(records), "-r"]):
        where = ["-h", "127.0.0.1", "-p", plant.port, "-t", f"tightening/line-1/{message['kind']}"]
        marked = ["-V", 5, "-D", "publish", "user-property", "by", "\ufeffmes", "-q", 1]
        sending = plant.rig.start(
            "mosquitto_pub", *where, *marked, *options, "-m", to_json(message).decode()
        )
        assert sending.wait() == 0
    plant.send(*records[6:15])
    plant.holds(records[:15])
    plant.wait_for("SELECT 1 FROM stations WHERE online")
    told(collector, "back to MQTT 5")
    plant.send(*records[15:])
    plant.equals(plant.folder / "a.db")
    assert not [notice for notice in collector.records if "shares no" in notice["message"]]


def test_odd_but_true_records_are_kept_and_still_verify(plant, station):
    plant.collector()
    records = write_parts(plant.folder / "a.db", "line-1", "A")
    first = next(record for record in records if record["kind"] == "result")
    curve = next(record for record in records if record["kind"] == "signature")
    changes = [
        (first, {"part_id": random.Random(1).randbytes(20_000).hex(), "time": "no time"}),
        (first, {"torque_nm": 5e-324, "angle_deg": 50, "source_id": 2**53 - 1, "tool": "\\N"}),
        (first, {"torque_nm": 0.1 + 0.2, "angle_deg": 1.7976931348623157e308, "tool": ""}),
        (first, {"added_later": {"a": [1.5]}, "at": 1, "extra": "x", "data": "y"}),
        (first, {"time": "0001-01-01T00:00:00.000Z", "details": {"a": "\\u0000"}}),
        (curve, {"channels": [c | {"unit": "x"} for c in curve["channels"]], "encoding": "z"}),
    ]
    for number, (record, changed) in enumerate(changes):
        link = {"position": len(records) + 1, "previous_hash": records[-1]["hash"]}
        sparse = {key: value for key, value in record.items() if value is not None}
        records.append(rehashed(sparse, **link, **changed, result_id=f"odd-{number}"))
    plant.sql(f"ALTER DATABASE {plant.url.rpartition('/')[2]} SET extra_float_digits = -3")
    plant.send(*records)
    plant.holds(records)
    assert station("verify", "--db", plant.url).returncode == 0
    assert len(plant.sql("TABLE tightenings")) == 8


def test_credentials_and_the_prefix_come_from_a_file(rig, postgres, monkeypatch):
    (rig.folder / "users").write_text("collector:let-me-in\nline-1:me-too\n")
    assert rig.start("mosquitto_passwd", "-U", "users").wait() == 0
    rules = re.search(r"```text\n(.*?)```", (ROOT / "docs/plant.md").read_text(), re.DOTALL)[1]
    rules = f"user collector\n{rules}user line-1\ntopic readwrite tightening/line-1/#\n"
    (rig.folder / "acl").write_text(rules.replace("tightening/", "a/b/"))
    files = (f"password_file {rig.folder / 'users'}", f"acl_file {rig.folder / 'acl'}")
    settings = ("allow_anonymous false", *files)
    config = rig.folder / "collector.toml"
    config.write_text('[mqtt]\nusername = "collector"\npassword_env = "SECRET"\nprefix = "a/b"\n')
    records = write_parts(rig.folder / "a.db", "line-1", "A")
    forget_outbox(rig.folder / "a.db")
    with closing(Plant(rig, postgres.create(), *settings)) as plant:
        where = (config, "--broker", f"127.0.0.1:{plant.port}")
        monkeypatch.setenv("SECRET", "guessed")
        refused = plant.collector(*where, saying="Check mqtt.username")
        assert "guessed" not in refused.lines[0]
        assert refused.stop() == 0
        monkeypatch.setenv("SECRET", "let-me-in")
        plant.collector(*where)
        broker = Broker("127.0.0.1", plant.port, "a/b", "line-1", "me-too")
        plant.station(rig.folder / "a.db", broker=broker)
        plant.holds(records)


def test_a_collector_reaches_its_broker_by_tls(rig, postgres, pki):
    port = free_port()
    tls_listener = (
        f"listener {port} 127.0.0.1",
        "require_certificate true",
        f"cafile {pki}/client.pem",
        f"certfile {pki}/broker.pem",
        f"keyfile {pki}/broker.key",
    )
    config = rig.folder / "collector.toml"
    config.write_text(
        f"[mqtt]\nport = {port}\ntls = true\nca_file = '{pki}/broker.pem'\n"
        f"cert_file = '{pki}/client.pem'\nkey_file = '{pki}/client.key'\n"
    )
    with LogWriter(rig.db, "line-1") as log:
        for _ in range(30):  # each curve spans several TLS records
            samples.tighten(log, samples.curve(2000))
    with closing(Plant(rig, postgres.create(), *tls_listener)) as plant:
        assert f":{port} " in told(plant.collector(config), "Collecting")["message"]
        plant.send(*records_of(rig.db))
        plant.equals(rig.db)
