"""Commands to the hand-written controller."""

from contextlib import asynccontextmanager
from math import inf, nan

import pytest

from drivers import Ability, RefusedError, Targets
from tests.drivers.kolver.fake import FakeKducer, refusing
from tests.drivers.support import Log, captures

TORQUE = Targets(
    target_torque_nm=12.5,
    min_torque_nm=11.001,
    max_torque_nm=13.999,
    min_angle_deg=20.2,
    max_angle_deg=80.8,
    snug_torque_nm=1.1,
    shift_torque_nm=0.8,
    rundown_speed_rpm=300,
    final_speed_rpm=8,
    left_hand=True,
)


@asynccontextmanager
async def connected(fake):
    async with fake.driver(fine_curve=False) as driver, driver.connect(None) as tool:
        yield tool


def barcode(fake):
    return b"".join(fake.holding[at].to_bytes(2) for at in range(7379, 7387)).rstrip(b"\0")


async def test_our_writes_are_the_vendor_clients_byte_for_byte(shared):
    steps = {
        case["step"]: case["requests_hex"] for case in captures(shared, "kolver_client_requests")
    }
    fake = FakeKducer()
    async with fake.driver() as driver, driver.connect(None) as tool:
        await tool.select_program(51)
        await tool.set_enabled(False)
        await tool.set_enabled(True)
        await tool.set_part_id("ABC-123")
    names = ("1 ms curves on", "select program 51", "disable", "enable", "barcode ABC-123")
    theirs = [frame for name in names for frame in steps[name] if int(frame[14:16], 16) > 4]
    assert [frame.hex() for frame in fake.frames if frame[7] > 4] == theirs


async def test_a_selection_waits_out_a_busy_controller():
    fake = FakeKducer()
    fake.before = refusing("06", 6, times=30)
    async with connected(fake) as tool:
        await tool.select_program(200)
    assert fake.holding[7372] == 200


async def test_a_controller_that_stays_busy_refuses_and_goes_on_logging():
    fake = FakeKducer()
    fake.before = refusing("06", 6)
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="main screen"):
            await tool.select_program(2)
        fake.tighten()
        assert (await Log().next_report(tool)).source_id == 1


async def test_a_selection_that_is_acknowledged_and_ignored_is_refused():
    fake = FakeKducer("KDU-1A v.M.00.37")
    fake.before = lambda request: request if request[0] == 6 else None
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="CN5 TCP"):
            await tool.select_program(2)


async def test_sequence_mode_is_left_unless_that_would_be_permanent():
    new, old = FakeKducer(), FakeKducer("KDU-1A v.M.00.37")
    new.holding[7374] = old.holding[7374] = 1
    async with connected(new) as tool:
        await tool.select_program(2)
    async with connected(old) as tool:
        with pytest.raises(RefusedError, match="sequence mode"):
            await tool.select_program(2)
    assert (new.holding[7374], new.holding[7372], old.writes) == (0, 2, [])


@pytest.mark.parametrize(("firmware", "number"), [(37, 65), (40, 201), (40, 0)])
async def test_a_program_that_cannot_exist_is_not_asked_for(firmware, number):
    fake = FakeKducer(f"KDU-1A v.M.00.{firmware}")
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="has programs 1 to"):
            await tool.select_program(number)
        with pytest.raises(RefusedError, match="has programs 1 to"):
            await tool.download_program(number, TORQUE)
    assert fake.writes == []


async def test_the_part_id_outlives_changes_of_program():
    fake = FakeKducer()
    async with connected(fake) as tool:
        await tool.set_part_id("0123456789ABCDEF")
        await tool.select_program(2)
        await tool.download_program(3, TORQUE)
        with pytest.raises(RefusedError):
            await tool.download_program(3, Targets(target_torque_nm=99))
        assert barcode(fake) == b"0123456789ABCDEF"
        await tool.set_part_id(None)
    assert barcode(fake) == b" "


@pytest.mark.parametrize("part_id", ["0123456789ABCDEFG", "A,B", "Ä", "A\n"])
async def test_a_part_id_is_refused_rather_than_altered(part_id):
    fake = FakeKducer()
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="16 ASCII"):
            await tool.set_part_id(part_id)
    assert fake.writes == []


async def test_a_lock_counts_only_when_the_controller_shows_it():
    fake = FakeKducer()
    fake.before = lambda request: request if request[0] == 5 else None
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="stays free"):
            await tool.set_enabled(False)


async def test_a_download_changes_its_own_words_and_restores_the_selection():
    fake = FakeKducer()
    fake.programs[120][22] = 0x4800
    async with connected(fake) as tool:
        await tool.download_program(120, TORQUE)
    changed = {index: word for index, word in enumerate(fake.programs[120]) if word != 7}
    limits = {3: 1399, 5: 1101, 9: 80, 11: 21}
    speeds = {15: 20, 17: 210}  # the nearest that a KDS-PL20 has
    targets, phases = {1: 1250, 13: 110, 19: 80, 20: 0, 21: 0}, {31: 2, 40: 2, 47: 2, 85: 0}
    assert changed == {**targets, 22: 0x1801, **limits, **speeds, **phases}
    assert (fake.holding[7372], fake.programs[1]) == (1, [7] * 115)


async def test_an_angle_program_gets_the_total_angle_that_firmware_41_insists_on():
    fake = FakeKducer("KDU-1A v.M.00.41c")
    async with connected(fake) as tool:
        await tool.download_program(1, Targets(target_angle_deg=90, snug_torque_nm=5))
    assert [fake.programs[1][index] for index in (7, 13, 20, 94, 95)] == [90, 500, 1, 0, 30000]


async def test_old_firmware_commits_a_program_and_only_when_it_differs():
    fake = FakeKducer("KDU-1A v.M.00.37")
    async with connected(fake) as tool:
        await tool.download_program(3, TORQUE)
        await tool.download_program(3, TORQUE)
    assert [write[:10] for write in fake.writes] == ["061e6d0001", "1000e60073", "061e6d0002"]
    assert fake.programs[3][1] == 1250


@pytest.mark.parametrize(("firmware", "last_write"), [(37, "061e6d0000"), (40, "061ccc0001")])
async def test_a_refused_download_is_cleaned_up(firmware, last_write):
    fake = FakeKducer(f"KDU-1A v.M.00.{firmware}")
    fake.before = refusing("10", 3)
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="out of range"):
            await tool.download_program(3, TORQUE)
    assert fake.writes[-1] == last_write


async def test_a_download_that_does_not_stick_is_refused():
    fake = FakeKducer()
    fake.before = lambda request: request[:5] if request[0] == 16 else None
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match="reads back"):
            await tool.download_program(1, TORQUE)


@pytest.mark.parametrize(
    ("targets", "says"),
    [
        (Targets(target_torque_nm=20.1), "KDS-PL20 allows 20"),
        (Targets(max_angle_deg=30_001), "allows 30000"),
        (Targets(max_torque_nm=0.004), "as zero"),
        (Targets(target_torque_nm=nan), "finite"),
        (Targets(final_speed_rpm=inf), "finite"),
        (Targets(min_angle_deg=-1), "not negative"),
        (Targets(min_torque_nm=1.001, max_torque_nm=1.009), "rising order"),
    ],
)
async def test_targets_that_the_tool_cannot_keep_are_not_sent(targets, says):
    fake = FakeKducer()
    async with connected(fake) as tool:
        with pytest.raises(RefusedError, match=says):
            await tool.download_program(1, targets)
    assert fake.writes == []


@pytest.mark.parametrize(
    ("version", "model", "says"), [("?", 5, "firmware"), ("KDU-1A v.M.00.40", 0, "has none")]
)
async def test_nothing_is_downloaded_to_the_unknown(version, model, says):
    fake = FakeKducer(version, model)
    async with connected(fake) as tool:
        assert (Ability.DOWNLOAD in tool.abilities) == (version != "?")
        with pytest.raises(RefusedError, match=says):
            await tool.download_program(1, TORQUE)


async def test_a_download_leaves_no_phase_of_the_earlier_program():
    fake = FakeKducer("KDU-1A v.M.00.41")
    for index, word in {22: 0b11110, 31: 0, 40: 1, 47: 1, 85: 3, 94: 500, 95: 600}.items():
        fake.programs[1][index] = word
    async with connected(fake) as tool:
        await tool.download_program(1, Targets(target_torque_nm=12, min_rundown_deg=90))
    words = [fake.programs[1][index] for index in (22, 31, 40, 47, 85, 94, 95)]
    assert words == [0, 2, 2, 2, 0, 90, 30000]


async def test_a_program_that_compensates_needs_the_slots_running_torque():
    fake, targets = FakeKducer(), Targets(target_torque_nm=12, compensate_prevailing=True)
    fake.programs[1][85], fake.programs[2][85] = 3, 0
    async with connected(fake) as tool:
        await tool.download_program(1, targets)
        with pytest.raises(RefusedError, match="Switch on running torque"):
            await tool.download_program(2, targets)
    assert fake.programs[1][85] == 3
