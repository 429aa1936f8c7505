"""Which commands get through Mosquitto to the station's side, and what their callers hear."""

import asyncio
import threading

import pytest

from station.mqtt import _commands
from tests.mqtt.support import ROOT, Caller, acl
from tests.rig import wait_for


class Witness:
    def __init__(self):
        self.admitted, self.performed, self.log_is_free = [], [], threading.Event()
        self.log_is_free.set()

    async def admit(self, action):
        self.admitted.append(action.id)
        await asyncio.to_thread(self.log_is_free.wait, 60)
        return True

    async def perform(self, action):
        self.performed.append(action.id)


class Clock:
    """The station's monotonic time, which stands still unless a test moves it."""

    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(_commands, "monotonic", still := Clock())
    return still


@pytest.fixture
def witness():
    return Witness()


@pytest.fixture
def broker(rig):
    return rig.mosquitto()


@pytest.fixture
def caller(rig, broker, clock, publish, witness):
    caller = Caller(rig, broker.port)
    caller.publishing = publish(broker.port, actor=witness)
    return caller


def test_an_id_acts_once(caller, witness):
    request = caller.request("start", id="Auftrag ä/1")
    first, second = caller.send(request), caller.send(request)
    assert (first["id"], first["ok"], first["error"]) == ("Auftrag ä/1", True, None)
    assert (second["id"], second["ok"], second["error"]) == ("Auftrag ä/1", False, "repeated")
    assert witness.performed == ["Auftrag ä/1"]


def test_a_retained_command_never_acts(caller, witness):
    assert caller.send(caller.request("start"), retain=True)["error"] == "retained"
    assert witness.admitted == []


def test_a_late_command_never_acts_whatever_its_senders_clock_says(caller, witness, clock):
    recent, late = (caller.request("start", expires="2999-01-01T00:00:00Z") for _ in range(2))
    clock.now = 14
    caller.status(lambda status: status["ticket"] != late["ticket"])
    assert caller.send(recent)["ok"]
    clock.now = 15
    assert caller.send(late)["error"] == "expired"
    assert "clock reads" in caller.ask("start", expires="2001-01-01T01:00:00+01:00")["message"]
    assert witness.performed == [recent["id"]]


def test_a_command_that_expires_while_it_is_logged_never_acts(caller, witness, clock):
    witness.log_is_free.clear()
    caller.publish(request := caller.request("start"))
    wait_for(lambda: witness.admitted)
    clock.now = 15
    witness.log_is_free.set()
    assert (caller.reply_to(request)["error"], witness.performed) == ("expired", [])


def test_a_command_from_before_an_outage_never_acts(rig, broker, caller, witness):
    request = caller.request("start")
    broker.stop()
    later = Caller(rig, rig.mosquitto(port=broker.port).port)
    later.status()
    assert (later.send(request)["error"], witness.admitted) == ("expired", [])


def test_bad_commands_are_explained(caller, witness):
    good = caller.request("abort", id="x")
    cases = [
        (b"start", None, "Invalid JSON"),
        (b"\xff\xfe", None, "Invalid JSON"),
        (b"[" * 4000, None, "Invalid JSON"),
        (b"[1]", None, "object"),
        (b'{"id": "\\ud800", "command": "abort"}', None, "Invalid JSON"),
        (b'{"id": ' + b"9" * 5000 + b"}", None, "4096 bytes"),
        ({"id": "x", "command": "abort"}, "x", "ticket: Field required"),
        (good | {"id": True}, None, "id:"),
        (good | {"id": "a\n"}, None, "id:"),
        (good | {"command": "explode"}, "x", "use scan, start"),
        (good | {"command": ["abort"]}, "x", "use scan, start"),
        (good | {"command": "scan", "part_id": 17}, "x", "part_id:"),
        (good | {"tol": "a"}, "x", "tol:"),
        (good | {"expires": "2999-01-01T00:00:00"}, "x", "timezone"),
        (good | {"tool": "a" * 5000}, "x", "4096 bytes"),
    ]
    for payload, caller_id, cause in cases:
        reply = caller.send(payload)
        assert (reply["id"], reply["error"]) == (caller_id, "invalid"), payload
        assert cause in reply["message"]
    for _ in range(25):  # more than a window, which a discarded message must not use up
        caller.publish(b"x" * 70_000)
    assert caller.send(good)["ok"]
    assert (witness.performed, caller.publishing.raised) == (["x"], [])


def test_a_flood_is_limited_and_keeps_out_no_abort(caller, witness):
    starts, abort = [caller.request("start") for _ in range(300)], caller.request("abort")
    caller.publish(*starts, abort)
    assert caller.reply_to(abort)["ok"]
    assert witness.performed == [request["id"] for request in [*starts[:20], abort]]
    errors = [reply["error"] for reply in caller.subscriber.messages("reply")]
    assert (errors.count("rate_limited"), len(errors)) == (50, 71)


def test_a_denied_reply_raises_an_alarm_and_holds_up_no_record(rig, publish):
    port = rig.mosquitto(acl(rig.folder, f"topic deny {ROOT}/reply")).port
    caller, publishing = Caller(rig, port), publish(port)
    caller.publish(caller.request("lock"))
    assert "Not authorized" in publishing.alarm("broker_reply")
    publishing.add_result()
    publishing.drained()


def test_by_3_1_1_a_stored_command_never_acts_and_a_fresh_one_does(rig, amqtt, publish, witness):
    caller = Caller(rig, amqtt)
    caller.publish({"id": "stored", "command": "start", "ticket": "old"}, retain=True)
    publish(amqtt, actor=witness)
    caller.publish(fresh := caller.request("start"))
    assert caller.reply_to(fresh)["ok"]
    assert caller.reply_to({"id": "stored"})["error"] == "retained"
    assert witness.performed == [fresh["id"]]
