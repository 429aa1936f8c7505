"""The EZmotion map against what the maker's own client sends and reads."""

from dataclasses import replace
from statistics import pstdev

import pytest

from drivers import Ability, RefusedError, StopCause
from drivers.modbus import ModbusDriver
from drivers.modbus._map import Motor
from drivers.modbus.frames import RtuRequests
from simulators.modbus import ModbusDevice
from tests.drivers.live_bench import MOTION, Cable, WatchedTool, load_map, springs, start
from tests.drivers.support import captures

GEARS = 25
NM_PER_THOUSANDTH = 2.0 * GEARS * 0.8 / 1000
SERVO = load_map("ezmotion-servo").model_copy(
    update={"motor": Motor(rated_torque_nm=2.0, gear_ratio=GEARS, efficiency=0.8)}
)
CLOCKWISE = replace(MOTION, speed_rpm=1000 / GEARS)


@pytest.fixture(scope="module")
def vendor(shared):
    """The request and the reply of each exchange, by step."""
    return {
        step["step"]: [
            (bytes.fromhex(exchange["request_hex"]), bytes.fromhex(exchange["mock_reply_hex"]))
            for exchange in step["exchanges"]
        ]
        for step in captures(shared, "ezmotion_client_requests")
    }


def test_our_writes_are_the_vendor_s_byte_for_byte(bench, vendor):
    rig = bench.rig(SERVO, bolts=springs(0))
    rig.cable.sent = b""
    start(rig.tool, CLOCKWISE)
    rig.tool.stop()
    steps = ["shutdown", "mode = profile velocity", "target velocity -1000 rpm"]
    expected = [vendor[step][-1][0][1:-2] for step in (*steps, "enable", "disable")]
    ours = [message for _, message in RtuRequests().feed(rig.cable.sent)]
    assert [message for message in ours if message[0] != 3] == expected
    assert {message for message in ours if message[0] == 3} == {
        vendor["read torque"][0][0][1:-2],
        vendor["read position (turns, deg)"][0][0][1:-2],
        bytes.fromhex("03 6410 0001"),  # the status word, which the recording does not read
        bytes.fromhex("03 6FF0 0002"),  # nor does it read the speed back
    }


def test_the_vendor_s_replies_read_as_its_client_read_them(bench, vendor):
    rig = bench.rig(SERVO, bolts=springs(0))
    run = start(rig.tool, CLOCKWISE)
    recorded = dict(vendor["read torque"] + vendor["read position (turns, deg)"])
    rig.cable.to_station = lambda reply: recorded.get(rig.cable.sent[-8:], reply)
    run.until(lambda: run.samples)
    assert run.peak_nm == pytest.approx(80 * NM_PER_THOUSANDTH)
    assert run.turned_deg == pytest.approx(-(10 * 360 + 180) / GEARS)


def test_the_simulator_obeys_the_vendor_s_client(bench, vendor):
    virtual = WatchedTool(springs(0))
    port = bench.serve(ModbusDevice(virtual, SERVO)).open(10)
    bench.cleanup.callback(port.close)
    for step, exchanges in vendor.items():
        for request, reply in exchanges:
            port.write(request)
            answer = port.read()
            if step.startswith("target torque"):  # for torque mode, so not in the map
                assert answer[1:3] == b"\x90\x02"
            elif step.startswith("read"):
                assert (answer[:3], len(answer)) == (reply[:3], len(reply))
            else:
                assert answer == reply
        if step == "enable":
            assert virtual._motion.speed_rpm == pytest.approx(1000 / GEARS, rel=1e-5)
    assert virtual.stop_cause is StopCause.COMMAND


def test_angles_count_from_each_start_though_the_position_never_resets(bench):
    rig = bench.rig(SERVO, bolts=springs(0.001))
    for _ in range(2):
        run = start(rig.tool, CLOCKWISE).until_turning()
        run.until(lambda run=run: run.turned_deg > 40)
        rig.tool.stop()
        assert run.to_rest().stop_cause is StopCause.COMMAND
        assert run.turned_deg == pytest.approx(rig.virtual.truths[-1].turned_deg, abs=0.2)


def test_without_a_torque_limit_the_simulated_torque_is_still_clean(bench):
    rig = bench.rig(SERVO)
    run = start(rig.tool, replace(MOTION, speed_rpm=5))
    run.until(lambda: len(rig.virtual.samples) > 100)
    assert pstdev(sample.torque / 100 for sample in rig.virtual.samples[5:100]) < 0.3


def test_the_drive_claims_no_limit_watchdog_or_trigger(bench):
    endpoint = bench.serve(Cable(ModbusDevice(WatchedTool(), SERVO)))
    driver = ModbusDriver(endpoint, load_map("ezmotion-servo"), timeout_s=10)
    assert driver.abilities == Ability.STREAM
    with pytest.raises(RefusedError, match="trigger"):
        bench.connect(driver).arm(MOTION, by_trigger=True)
