"""The simulator: under the vendor client's requests, under arbitrary ones, and with our driver."""

import struct
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import RefusedError, Targets
from drivers.kolver import KolverDriver
from simulators.kolver import KolverDevice, Quirk
from simulators.physics import JointSpec
from tests.drivers.counted_bench import PSET, controller
from tests.drivers.kolver.fake import READ_FLAG, words
from tests.drivers.support import PATIENCE_S, Log, Tap, captures, running

SOFTER = Targets(target_torque_nm=25, min_torque_nm=22, max_torque_nm=28)


class VendorClient(Tap):
    """Checks each reply as Modbus prescribes it, without our codec."""

    def ask(self, request):
        return self.replay(struct.pack(">HHHB", 0, 0, len(request) + 1, 0) + request)

    def replay(self, frame):
        self.say(frame)
        heard = self.drain()
        end = 6 + int.from_bytes(heard[4:6])
        assert heard[:4] + heard[6:7] == frame[:4] + frame[6:7]
        self.burst = heard[end:]
        return heard[7:end]

    def read(self, function, address, count=1):
        return words(self.ask(struct.pack(">BHH", function, address, count))[2:])

    def write(self, function, address, value):
        return self.ask(struct.pack(">BHH", function, address, value))


def run_for(device, duration_s):
    for _ in range(round(duration_s / device.period_s)):
        device.tick()


def tighten(made, device):
    made.pull_trigger()
    device.tick()


@asynccontextmanager
async def connected(made, *quirks):
    async with running(KolverDevice(made, quirks)) as endpoint:
        driver = KolverDriver(endpoint, timeout_s=PATIENCE_S)
        async with driver.connect({"number": 0}) as tool:
            yield tool


@pytest.mark.parametrize("quirks", [[], [Quirk.FIRMWARE_38], [Quirk.FIRMWARE_40]])
def test_the_vendor_clients_recorded_session(shared, quirks):
    made = controller(replace(PSET, final_speed_rpm=60), JointSpec(rundown_deg=(20, 30)))
    device = KolverDevice(made, quirks)
    client, results, bursts = VendorClient(device), [], []
    for step in captures(shared, "kolver_client_requests"):
        frames = list(map(bytes.fromhex, step["requests_hex"]))
        presses_left = sum(frame.endswith(b"\x20\xff\0") for frame in frames)
        for frame in frames:
            reply, (function, address, count) = (
                client.replay(frame),
                struct.unpack(">BHH", frame[7:12]),
            )
            assert reply[0] == function, step["step"]
            assert len(reply) == 2 + 2 * count if function <= 4 else reply == frame[7:12]
            results += [words(reply[2:])] if address == 295 else []
            bursts += [client.burst] if client.burst else []
            if frame.endswith(b"\x20\xff\0"):
                presses_left -= 1
                run_for(device, 0.05)
                while device.busy and not presses_left:  # our bolt is slower than their mock's
                    client.replay(frame)
                    run_for(device, 0.05)
    assert [(result[8], result[9], result[60]) for result in results] == [
        (1, 51, n) for n in (1, 2, 3)
    ]
    assert [result[23] for result in results] == [
        round(t.peak_torque_nm * 100) for t in made.truths
    ]
    (burst,) = bursts
    assert int.from_bytes(burst[:4], "little") == len(burst) - 4 > 0
    assert client.read(3, 115 * 14 + 1, 15)[::14] == [250, 355]


@pytest.mark.parametrize(
    ("quirks", "text"),
    [
        ([], b"KDU-1A v.M.00.41"),
        ([Quirk.FIRMWARE_40], b"KDU-1A v.M.00.40"),
        ([Quirk.FIRMWARE_38, Quirk.TWO_DOT_VERSION], b"KDU-1A vM.00.38"),
    ],
)
def test_the_version_text_is_a_real_controllers(quirks, text):
    client = VendorClient(KolverDevice(controller(), quirks))
    assert client.ask(bytes.fromhex("040172000a"))[2:] == text.ljust(20, b"\0")


def test_any_read_that_spans_the_flag_clears_it():
    device = KolverDevice(made := controller())
    client = VendorClient(device)
    tighten(made, device)
    assert client.read(4, 293, 3)[1] == 1
    assert client.read(4, 294) == [0]
    assert client.write(1, 0, 8) == bytes([1, 1, 0b10010100])


@pytest.mark.parametrize(("firmware", "outlives"), [(38, True), (39, True), (40, False)])
def test_fine_mode_outlives_a_connection_on_38_and_39(firmware, outlives):
    device = KolverDevice(made := controller(), [Quirk(f"firmware-{firmware}")])
    VendorClient(device).write(6, 8015, 1291)
    tighten(made, device)
    later = VendorClient(device)
    later.ask(READ_FLAG)
    assert bool(later.burst) == outlives


def test_coarse_points_are_the_maxima_of_the_fine_samples():
    device = KolverDevice(made := controller())
    client = VendorClient(device)
    client.write(6, 8015, 1291)
    tighten(made, device)
    client.ask(READ_FLAG)
    values = struct.unpack_from(f"<{len(client.burst) // 2 - 2}H", client.burst, 4)
    angles, torques = values[: len(values) // 2], values[len(values) // 2 :]
    interval, *points = client.read(4, 152, 71)
    peaks = [max(torques[at : at + interval]) for at in range(0, len(torques), interval)]
    assert (interval, points[: len(peaks)]) == (-(-len(torques) // 70), peaks)
    assert client.read(4, 223, 71)[len(peaks)] == angles[-1]


@pytest.mark.parametrize(("quirks", "turns_on"), [([], False), ([Quirk.SLOW_LEVER], True)])
def test_the_lever_lapses_and_commands_are_busy_while_the_motor_turns(quirks, turns_on):
    device = KolverDevice(controller(replace(PSET, rundown_speed_rpm=10)), quirks)
    client = VendorClient(device)
    client.write(5, 32, 0xFF00)
    run_for(device, 0.1)
    assert client.write(6, 7372, 2) == b"\x86\x06"
    assert client.read(4, 405, 3)[::2] == [100, 6]
    run_for(device, 0.3)
    assert device.busy == turns_on


def test_older_firmware_lacks_newer_registers():
    client = VendorClient(KolverDevice(controller(), [Quirk.FIRMWARE_37]))
    assert client.write(4, 405, 3) == b"\x84\x02"
    assert client.write(6, 8015, 1291) == b"\x86\x02"
    assert client.write(6, 7372, 65) == b"\x86\x03"


def test_the_clock_can_be_set():
    device = KolverDevice(made := controller())
    client = VendorClient(device)
    client.ask(struct.pack(">BHHB6H", 16, 8007, 6, 12, 31, 2, 3, 4, 5, 0))
    tighten(made, device)
    assert client.read(4, 346, 4) == [31, 2, 3, 4]


def test_a_program_beyond_the_tool_is_accepted_and_does_not_run():
    device = KolverDevice(controller())
    client = VendorClient(device)
    program = client.read(3, 7790, 115)
    program[3] = 6000
    assert client.ask(struct.pack(">BHHB115H", 16, 7790, 115, 230, *program))[0] == 16
    client.write(5, 32, 0xFF00)
    assert not device.busy


ADDRESSES = st.sampled_from(
    [0, 32, 34, 115, 294, 405, 7371, 7372, 7374, 7379, 7789, 7790, 8007, 8015]
)
VALUES = st.integers(0, 3) | st.integers(0, 0xFFFF)
BLOCKS = st.sampled_from([1, 2, 6, 8, 115]).flatmap(
    lambda n: st.lists(VALUES, min_size=n, max_size=n)
)
REQUESTS = st.one_of(
    st.builds(
        lambda *values: struct.pack(">BHH", *values), st.integers(1, 6), ADDRESSES | VALUES, VALUES
    ),
    st.builds(
        lambda at, w: struct.pack(f">BHHB{len(w)}H", 16, at, len(w), 2 * len(w), *w),
        ADDRESSES,
        BLOCKS,
    ),
)


@given(st.lists(REQUESTS, max_size=8))
def test_any_requests_are_answered(requests):
    device = KolverDevice(controller())
    client = VendorClient(device)
    for request in requests:
        assert client.ask(request)[0] & 0x7F == request[0]
        run_for(device, 0.005)


@pytest.mark.parametrize("quirk", [None, *Quirk])
async def test_the_driver_logs_the_truth_under_each_quirk(quirk):
    made, log = controller(), Log()
    async with connected(made, *filter(None, [quirk])) as tool:
        assert tool.identity.simulated
        await tool.set_part_id("P-1")
        for _ in range(2):
            made.pull_trigger()
            await log.next_report(tool)
    coarse = quirk in (Quirk.FIRMWARE_37, Quirk.SECOND_POLLER, Quirk.EMPTY_CURVE)
    echoes = quirk not in (Quirk.FIRMWARE_37, Quirk.FIRMWARE_38, Quirk.FIRMWARE_39)
    assert (log.ids, log.gaps) == ([1, 2], [])
    for report, truth in zip(log.reports, made.truths, strict=True):
        scale, counts = report.trace["torque_nm"]
        assert (report.ok, report.part_id) == (True, "P-1")
        assert report.torque_nm == pytest.approx(truth.peak_torque_nm)
        assert max(counts) * scale == pytest.approx(truth.peak_torque_nm, rel=0.02)
        assert report.targets.max_torque_nm == (40 if echoes else None)
    assert (len(log.reports[-1].trace["time_s"].counts) <= 70) == coarse


async def test_a_small_tool_has_the_finer_curve_unit():
    small = replace(PSET, target_torque_nm=8, min_torque_nm=0, max_torque_nm=9, snug_torque_nm=4)
    made = controller(small)
    async with connected(made) as tool:
        made.pull_trigger()
        report = await Log().next_report(tool)
    scale, counts = report.trace["torque_nm"]
    assert (scale, report.details["tool_model"]) == (0.001, "KDS-PL10")
    assert max(counts) * scale == pytest.approx(report.torque_nm, rel=0.02)


@pytest.mark.parametrize(
    ("quirks", "echoed"),
    [
        ([], [25, 25]),
        ([Quirk.BUSY, Quirk.SEQUENCE_MODE], [25, 25]),
        ([Quirk.MENU_VISITS], [25, 35]),
        ([Quirk.MENU_VISITS, Quirk.FIRMWARE_37], [25, 25]),
    ],
)
async def test_a_downloaded_program_runs_and_the_echo_shows_when_it_is_gone(quirks, echoed):
    made, log = controller(), Log()
    async with connected(made, *quirks) as tool:
        await tool.download_program(7, SOFTER)
        await tool.select_program(7)
        for _ in range(2):
            made.pull_trigger()
            await log.next_report(tool)
    assert [report.targets.target_torque_nm for report in log.reports] == echoed
    assert [report.torque_nm for report in log.reports] == pytest.approx(echoed, rel=0.03)


async def test_a_bad_bolt_and_the_lock():
    made = controller(replace(PSET, max_angle_deg=5))
    async with connected(made, Quirk.IGNORES_SELECTION) as tool:
        made.pull_trigger()
        assert (await Log().next_report(tool)).reasons == ("angle_high",)
        await tool.set_enabled(False)
        assert not made.enabled
        with pytest.raises(RefusedError, match="ignored"):
            await tool.select_program(2)


async def test_reboots_end_in_gaps_and_no_result_is_taken_for_a_resend():
    made, log = controller(), Log()

    def done():
        if made.runs == len(log.reports) + len(log.gaps) and log.bookmark:
            made.pull_trigger()
        return len(log.reports) == 7

    async with running(KolverDevice(made, [Quirk.REBOOTS])) as endpoint:
        await log.record(KolverDriver(endpoint, timeout_s=PATIENCE_S), done)
    assert log.ids == [1, 2, 3, 4, 5, 1, 2]
    assert [gap.details["after_source_id"] for gap in log.gaps] == [5]
