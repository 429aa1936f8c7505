"""What the station relies on in every driver. A new driver adds a line to LIVE or PROGRAMMED."""

import asyncio
import json
import pickle
from dataclasses import replace

import pytest

from drivers import (
    Ability,
    ControllerResult,
    Endpoint,
    LinkError,
    Motion,
    Phase,
    RefusedError,
    StopCause,
    Targets,
    ToolError,
)
from drivers.kilews import KilewsDriver
from drivers.kolver import KolverDriver, KolverLiveDriver
from drivers.line import LineDriver
from drivers.modbus import ModbusDriver
from drivers.open_protocol import OpenProtocolDriver
from drivers.timing import RoundTrips
from simulators.kilews import KilewsDevice
from simulators.kolver import KolverDevice
from simulators.line import LineDevice
from simulators.modbus import ModbusDevice
from simulators.open_protocol import OpenProtocolDevice
from tests.drivers import counted_bench as counted
from tests.drivers import live_bench as live
from tests.drivers.support import Log, running, until
from tests.rig import free_port


def line():
    tool = live.WatchedTool()
    return LineDevice(tool), tool.truths, LineDriver


def modbus(name):
    def make():
        tool, registers = live.WatchedTool(), live.load_map(name)
        return (
            ModbusDevice(tool, registers),
            tool.truths,
            lambda at: ModbusDriver(at, registers, 1, 5),
        )

    return make


def kolver_live():
    controller = counted.controller()
    return (
        KolverDevice(controller),
        controller.truths,
        lambda at: KolverLiveDriver(at, 9, timeout_s=5),
    )


# Each gives a simulated device, its own record of runs, and the driver for an endpoint.
LIVE = {
    "line": line,
    "modbus-buffered": modbus("buffered-spindle"),
    "modbus-polled": modbus("polled-plc"),
    "kolver-live": kolver_live,
}
PROGRAMMED = {
    "open-protocol": (OpenProtocolDevice, OpenProtocolDriver),
    "kolver": (KolverDevice, KolverDriver),
    "kilews": (KilewsDevice, KilewsDriver),
}
MOTION = Motion(speed_rpm=20, torque_limit_nm=30, angle_limit_deg=720, watchdog_s=5)


@pytest.mark.parametrize("make", LIVE.values(), ids=LIVE)
class TestLiveDriver:
    @pytest.fixture
    def connected(self, bench, make):
        device, truths, driver_at = make()
        driver = driver_at(bench.serve(device, "tcp"))
        return bench.connect(pickle.loads(pickle.dumps(driver))), truths, driver

    def test_it_is_handed_over_at_rest_and_says_what_it_is(self, connected):
        tool, truths, driver = connected
        assert Ability.STREAM in driver.abilities
        assert tool.identity.simulated
        assert min(*tool.rating.scales, tool.rating.sample_rate_hz, tool.delay_s) > 0
        assert (tool.poll().phase, truths) == (Phase.IDLE, [])

    def test_its_rate_and_delay_follow_the_link_as_it_is_now(self, connected, monkeypatch):
        tool, rates_hz = connected[0], []
        for round_trip_s in (0.2, 0.0022, 0.00221):
            monkeypatch.setattr(RoundTrips, "typical_s", round_trip_s)
            rates_hz.append(tool.rating.sample_rate_hz)
        slow, fast, jittered = rates_hz
        assert tool.delay_s < 0.01
        assert fast == jittered
        assert slow == fast == 1000 or slow <= 5 < 100 <= fast  # its own rate, or our polling

    def test_a_withdrawn_arming_never_turns(self, connected):
        tool, truths, _ = connected
        run = live.arm(tool, MOTION)
        tool.disarm()
        assert (run.to_rest().phase, run.samples, truths) == (Phase.IDLE, [], [])
        assert not tool.may_have_started

    def test_it_streams_until_stopped_and_confirms_the_stop(self, connected):
        tool, truths, _ = connected
        run = live.start(tool, replace(MOTION, torque_limit_nm=40)).until_turning()
        assert tool.may_have_started
        tool.stop()
        tool.stop()
        assert (run.to_rest().phase, run.stop_cause) == (Phase.DONE, StopCause.COMMAND)
        assert (run.missing, run.damaged) == (0, 0)
        times = [sample.time for sample in run.samples]
        assert times == sorted(times)
        live.wait_for(lambda: len(truths) == 1)

    def test_the_tool_keeps_its_own_torque_limit_and_that_is_no_commanded_stop(self, connected):
        tool, truths, _ = connected
        run = live.start(tool, MOTION).to_rest()
        assert run.stop_cause not in (None, StopCause.COMMAND)
        live.wait_for(lambda: truths)
        assert truths[0].peak_torque_nm == pytest.approx(MOTION.torque_limit_nm, rel=0.1)

    def test_an_absent_or_vanished_tool_is_a_link_error(self, bench, connected):
        tool, _, driver = connected
        bench.unplug(driver.endpoint.address)
        with pytest.raises(LinkError):
            live.wait_for(lambda: False, tool.poll)
        with pytest.raises(LinkError):
            driver.connect()


@pytest.mark.parametrize(("device_of", "driver_at"), PROGRAMMED.values(), ids=PROGRAMMED)
class TestProgrammedDriver:
    @pytest.fixture
    async def line(self, device_of, driver_at):
        controller = counted.controller()
        async with running(device_of(controller)) as endpoint:
            yield controller, driver_at(endpoint), Log()

    async def first_report(self, tool, controller, log):
        """Unacknowledged. What comes before it is stored and acknowledged."""
        asyncio.get_running_loop().call_later(0.3, counted.pull_trigger, controller)
        while not isinstance(news := await tool.receive(), ControllerResult):
            log.store(news)
            await tool.acknowledge(news)
        return news

    async def test_a_report_tells_the_truth_and_can_be_stored(self, line):
        controller, driver, log = line
        async with driver.connect(None) as tool:
            report = await self.first_report(tool, controller, log)
            assert tool.identity.simulated
        assert Ability.REPORT in driver.abilities
        assert report.torque_nm == pytest.approx(controller.truths[0].peak_torque_nm, abs=0.02)
        assert report.ok
        assert report.raw
        assert json.loads(json.dumps([report.key, report.bookmark, dict(report.details)]))
        assert (controller.enabled, controller.selected) == (True, 1)

    async def test_a_report_that_was_not_stored_comes_again_with_its_key(self, line):
        controller, driver, log = line
        async with driver.connect(None) as tool:
            lost = await self.first_report(tool, controller, log)
        async with driver.connect(log.bookmark) as tool:
            assert (await log.next_report(tool)).key == lost.key

    async def test_results_made_during_an_outage_are_reported_or_stated_as_lost(self, line):
        controller, driver, log = line
        async with driver.connect(None) as tool:
            log.store(report := await self.first_report(tool, controller, log))
            await tool.acknowledge(report)
        for made in range(2, 5):
            counted.pull_trigger(controller)
            await until(lambda made=made: len(controller.truths) == made)
        await log.record(driver, lambda: len(log.ids + log.lost_ids) >= 4)
        assert sorted(log.ids + log.lost_ids) == [report.source_id + n for n in range(4)]

    async def test_it_does_what_it_declares_and_refuses_the_rest(self, line):
        controller, driver, _ = line
        controller.psets[2] = controller.psets[1]
        targets = Targets(target_torque_nm=20, min_torque_nm=19, max_torque_nm=21)
        commands = {
            Ability.LOCK: (lambda t: t.set_enabled(False), lambda: not controller.enabled),
            Ability.SELECT: (lambda t: t.select_program(2), lambda: controller.selected == 2),
            Ability.DOWNLOAD: (
                lambda t: t.download_program(2, targets),
                lambda: controller.psets[2].target_torque_nm == 20,
            ),
            Ability.PART_ID: (lambda t: t.set_part_id("P-1"), lambda: controller.part_id == "P-1"),
        }
        async with driver.connect(None) as tool:
            for ability, (command, is_done) in commands.items():
                if ability in driver.abilities:
                    await command(tool)
                    assert is_done(), ability
                else:
                    with pytest.raises(RefusedError):
                        await command(tool)

    async def test_an_absent_tool_is_a_tool_error(self, device_of, driver_at):
        with pytest.raises(ToolError, match="refused"):
            async with driver_at(Endpoint(f"127.0.0.1:{free_port()}")).connect(None):
                pass
