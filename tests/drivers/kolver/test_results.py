"""Collecting results from the hand-written controller."""

import asyncio
from random import Random

import pytest

from drivers import Ability, Endpoint, LinkError, ProtocolError
from drivers.kolver import KolverDriver, _client, _poller
from tests.drivers.kolver.fake import (
    READ_ANGLES,
    READ_FLAG,
    READ_RESULT,
    FakeKducer,
    refusing,
    words,
)
from tests.drivers.support import PATIENCE_S, Log, captures, until

BEGUN = {"number": 0, "key": None}
FINE_ON, FINE_OFF = "061f4f050b", "061f4f0000"


def torques(report):
    return list(report.trace["torque_nm"].counts)


def with_foreign_curves(log):
    traced = [(report.source_id, torques(report)) for report in log.reports if report.trace]
    return [(number, curve) for number, curve in traced if curve[-1] != 1000 + number]


def once(marker, action):
    """For `before` and `on_reply`: acts on the first such request, and is transparent after."""
    left = [action]

    def hook(request, *data):
        if request == marker and left:
            return left.pop()(*data)
        return data[0] if data else None

    return hook


async def first_report(fake, bookmark=BEGUN, **settings):
    async with fake.driver(**settings) as driver, driver.connect(bookmark) as tool:
        return await Log().next_report(tool)


async def test_captured_results_arrive_with_the_captured_fine_curve(shared):
    (curve,) = (case for case in captures(shared, "kolver_curves") if "payload_hex" in case)
    fake, log = FakeKducer(), Log()
    fake.burst = bytes.fromhex(curve["length_prefix_hex"] + curve["payload_hex"])
    fake.load(152, words(bytes.fromhex(curve["torque_152_hex"] + curve["angle_223_hex"])))
    async with fake.driver() as driver, driver.connect(None) as tool:
        for case in captures(shared, "kolver_results"):
            fake.load(294, [1, *words(bytes.fromhex(case["hex"]))])
            report = await log.next_report(tool)
            assert report.trace["torque_nm"] == (0.001, tuple(curve["expected"]["torque_mNm"]))
            assert not report.fetched_late
        assert not tool.identity.simulated
        assert tool.identity.model == "Kolver KDU-1A v.M.00.40 with KDS-PL20"
    assert (log.ids, log.lost_ids) == ([3, 5, 9], [1, 2, 4, 6, 7, 8])


async def test_logging_switches_the_curve_on_and_writes_nothing_else():
    fake = FakeKducer()
    fake.tighten()
    report = await first_report(fake, unit=3)
    assert (torques(report), report.fetched_late) == ([0, 5, 6, 1001], True)
    assert fake.writes == [FINE_ON]
    assert {frame[:4] + frame[6:7] for frame in fake.frames} == {b"\0\0\0\0\3"}


@pytest.mark.parametrize(
    ("version", "fine_curve", "writes"),
    [
        ("KDU-1A v.M.00.37", True, []),
        ("KDU-1A vM.00.38", False, [FINE_OFF]),
        ("KDU-1A v.M.00.40", False, []),
        ("something else", True, [FINE_OFF]),
    ],
)
async def test_the_coarse_curve_stands_in(version, fine_curve, writes):
    fake = FakeKducer(version)
    fake.holding[8015] = 1291  # left on by an earlier client
    fake.tighten()
    assert torques(await first_report(fake, fine_curve=fine_curve)) == [5, 1001]
    assert fake.writes == writes


@pytest.mark.parametrize("refused", ["061f4f", "040172", "04007d"])
async def test_a_result_needs_neither_the_fine_curve_nor_the_version_nor_the_tool_data(refused):
    fake = FakeKducer()
    fake.before = refusing(refused, 2)
    fake.tighten()
    assert torques(await first_report(fake))[-1] == 1001


async def test_a_result_needs_no_curve_at_all():
    fake = FakeKducer("KDU-1A v.M.00.37")
    fake.before = refusing("040098", 2)
    fake.tighten()
    report = await first_report(fake)
    assert (report.torque_nm, report.trace) == (10.01, None)


async def test_a_fine_curve_that_never_comes_is_waited_for_once(monkeypatch):
    monkeypatch.setattr(_client, "_BURST_START_S", 0.01)
    fake, log = FakeKducer(), Log()
    fake.tighten()
    fake.burst = b""
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        assert torques(await log.next_report(tool)) == [5, 1001]
        await until(lambda: FINE_OFF in fake.writes)
        assert "70 points" in tool.notes[1]


@pytest.mark.parametrize("firmware", [38, 40])
async def test_results_are_logged_while_the_controller_is_too_busy_to_switch_curves(firmware):
    fake, log = FakeKducer(f"KDU-1A v.M.00.{firmware}"), Log()
    fake.holding[8015], fake.before = 1291, refusing("06", 6)
    fake.tighten()
    async with fake.driver() as driver, driver.connect(None) as tool:
        assert torques(await log.next_report(tool)) == [5, 1001]
        requests = []
        fake.before = requests.append
        await until(lambda: not fake.inputs[294])  # the first result's flag, read at last
        requests.clear()
        await until(lambda: len(requests) > 1)  # and the look that follows it
        fake.tighten()
        assert torques(await log.next_report(tool)) == [0, 5, 6, 1002]


async def test_a_busy_spell_after_the_flag_was_cleared_loses_nothing():
    fake, log = FakeKducer(), Log()
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        await until(lambda: fake.requests.count(READ_FLAG) > 2)
        fake.before = refusing(READ_RESULT.hex(), 6, times=100)
        fake.tighten()
        assert (await log.next_report(tool)).source_id == 1


async def test_a_flag_that_a_second_poller_cleared_loses_nothing():
    fake, log = FakeKducer(), Log()
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        for _ in range(3):
            fake.tighten(flag=False)
            await log.next_report(tool)
    assert (log.ids, log.gaps) == ([1, 2, 3], [])


@pytest.mark.parametrize("kept_bytes", [0, 5, 11, 13, 20])
async def test_a_cut_in_the_very_first_flag_reply_or_its_curve_loses_nothing(kept_bytes):
    fake, log = FakeKducer(), Log()

    def cut(data):
        fake.wire.send(data[:kept_bytes])
        fake.wire.close()
        return b""

    fake.count = 40
    fake.tighten()
    fake.on_reply = once(READ_FLAG, cut)
    async with fake.driver() as driver:
        await log.record(driver, lambda: log.reports)
    assert (log.ids, log.gaps, len(log.failures)) == ([41], [], 1)
    assert torques(log.reports[0]) == [5, 1041]


async def test_the_flag_is_not_read_before_the_first_bookmark_is_stored():
    fake = FakeKducer()
    fake.tighten()
    async with fake.driver() as driver, driver.connect(None) as tool:
        assert (await tool.receive()).event == "first_contact"
        await until(lambda: fake.requests.count(READ_RESULT) > 3)
    assert READ_FLAG not in fake.requests


async def test_a_result_that_another_program_collected_before_this_log_began_is_left_out(
    monkeypatch,
):
    monkeypatch.setattr(_poller, "_UNPROMPTED_S", 0)
    fake, log = FakeKducer(), Log()
    fake.tighten(flag=False)
    async with fake.driver() as driver:
        async with driver.connect(None) as tool:
            while not log.events("earlier_result"):
                await log.take(tool)
            bookmark = log.bookmark
            fake.before = once(READ_FLAG, fake.tighten)
            await log.next_report(tool)
        async with driver.connect(bookmark) as tool:
            assert (await tool.receive()).source_id == 2
    assert (log.ids, log.gaps) == ([2], [])


async def test_a_result_whose_flag_rises_just_after_the_first_contact_is_logged_after_all():
    fake, log = FakeKducer(), Log()
    fake.tighten(flag=False)
    async with fake.driver() as driver, driver.connect(None) as tool:
        while not log.events("earlier_result"):
            await log.take(tool)
        fake.inputs[294] = 1
        await log.next_report(tool)
    assert (log.ids, log.gaps) == ([1], [])


@pytest.mark.parametrize("overtaken_at", [READ_ANGLES, READ_RESULT])
async def test_a_result_never_gets_the_curve_of_its_neighbour(overtaken_at):
    fake, log = FakeKducer(), Log()

    def on_reply(request, data):
        if request == READ_FLAG and data[10] and fake.count == 1:
            fake.before = once(overtaken_at, fake.tighten)
        return data

    fake.on_reply = on_reply
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        fake.tighten()
        while 2 not in log.ids:
            await log.take(tool)
    assert sorted(log.ids + log.lost_ids) == [1, 2]
    assert with_foreign_curves(log) == []
    assert log.reports[-1].trace


async def test_the_curve_of_a_result_found_at_connecting_is_not_given_to_the_next():
    fake, log = FakeKducer(), Log()
    fake.tighten()
    fake.on_reply = once(READ_FLAG, lambda data: fake.tighten() or data)
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        first, second = await log.next_report(tool), await log.next_report(tool)
    assert (first.trace, torques(second)[-1]) == (None, 1002)


@pytest.mark.parametrize(("since", "lost"), [(0, []), (1, []), (2, [1]), (3, [1, 2])])
async def test_a_reboot_is_one_gap_and_the_same_numbers_are_new_results(since, lost):
    fake, log = FakeKducer(), Log()
    async with fake.driver() as driver:
        async with driver.connect(BEGUN) as tool:
            for _ in range(3):
                fake.tighten()
                await log.next_report(tool)
        fake.reboot()
        for _ in range(since):
            fake.tighten(777)
        await log.record(driver, lambda: log.gaps)
        if not since:
            fake.tighten(777)
        await log.record(driver, lambda: len(log.reports) == 4)
    (gap,) = log.gaps
    assert (gap.details["after_source_id"], log.lost_ids) == (3, lost)
    assert log.ids == [1, 2, 3, max(since, 1)]


async def test_a_controller_without_a_counter_is_logged_by_content():
    fake, log = FakeKducer("KDU-1A v.M.00.37"), Log()
    async with fake.driver() as driver, driver.connect(None) as tool:
        for _ in range(2):
            fake.tighten()
            fake.load(354, [0, 0])
            await log.next_report(tool)
    assert (log.ids, log.gaps) == ([None, None], [])


async def test_a_slow_station_finds_results_waiting_and_then_a_gap(monkeypatch):
    monkeypatch.setattr(_poller, "_MAX_UNSTORED", 2)
    fake, log = FakeKducer(), Log()
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        for _ in range(5):
            fake.tighten()
            later = len(fake.requests) + 12
            await until(lambda later=later: len(fake.requests) > later)
        while 5 not in log.ids:
            await log.take(tool)
    assert (log.ids, log.lost_ids) == ([1, 2, 5], [3, 4])


async def test_a_look_consumes_and_switches_nothing():
    fake = FakeKducer("KDU-1A v.M.00.38")
    fake.tighten()
    async with fake.driver() as driver, driver.connect(None, look_only=True) as tool:
        assert (await tool.receive()).source_id == 1
        assert tool.round_trip_s > 0
        assert Ability.RESEND not in tool.abilities
    assert (fake.writes, fake.inputs[294]) == ([], 1)


@pytest.mark.parametrize(
    ("spoil", "error", "says"),
    [
        (lambda data: b"", LinkError, "does not answer"),
        (lambda data: data[:-1], LinkError, "does not answer"),
        (lambda data: b"HTTP/1.1 400 Bad Request\r\n", ProtocolError, "not Modbus TCP"),
        (lambda data: data + data, ProtocolError, "nothing had asked for"),
        (lambda data: data[:7] + b"\3" + data[8:], ProtocolError, "another request"),
        (lambda data: data[:5] + b"\3\0\x84\2", ProtocolError, "lacks the address"),
    ],
)
async def test_a_bad_reply_ends_the_connection_and_says_why(spoil, error, says):
    fake = FakeKducer()
    timeout_s = 1 if error is LinkError else PATIENCE_S
    async with fake.driver(timeout_s=timeout_s) as driver, driver.connect(BEGUN) as tool:
        fake.on_reply = once(READ_FLAG, spoil)
        for _ in range(2):
            with pytest.raises(error, match=says):
                await tool.receive()


async def test_a_command_that_is_cancelled_halfway_does_not_shift_the_replies():
    fake = FakeKducer()
    fake.on_reply = lambda request, data: b"" if request[0] == 5 else data
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        command = asyncio.create_task(tool.set_enabled(False))
        await until(lambda: fake.coils[6])
        command.cancel()
        with pytest.raises(LinkError, match="abandoned"):
            await tool.receive()


@pytest.mark.parametrize(("seed", "haste"), [(1, 0.08), (2, 0.25)])
@pytest.mark.slow
async def test_with_random_cuts_and_crashes_each_result_is_logged_once_or_stated_lost(seed, haste):
    """`haste` is the chance of a new result before any one request."""
    fake, log, random, total = FakeKducer(), Log(), Random(seed), 300

    def before(request):
        if log.bookmark and fake.count < total and random.random() < haste:
            fake.tighten()

    def on_reply(request, data):
        if random.random() < 0.03:
            fake.wire.send(data[: random.randrange(len(data))])
            fake.wire.close()
        return data

    fake.before, fake.on_reply = before, on_reply
    async with fake.driver() as driver:
        await log.record(driver, lambda: total in log.ids, lambda: random.random() < 0.03)
    assert sorted(log.ids + log.lost_ids) == list(range(1, total + 1))
    assert with_foreign_curves(log) == []
    assert len(log.failures) > 15
    assert len(log.ids) > total / 3
    print(f"{len(log.failures)} cuts, {len(log.ids)} logged, {len(log.lost_ids)} stated lost")


@pytest.mark.parametrize(
    ("address", "settings"),
    [("/dev/ttyUSB0", {}), ("localhost:502", {"unit": 256}), ("localhost:502", {"timeout_s": 0})],
)
def test_bad_settings_are_refused_at_once(address, settings):
    with pytest.raises(ValueError, match=r"TCP only|unit|timeout"):
        KolverDriver(Endpoint(address), **settings)


@pytest.mark.parametrize("code", [15, 22])
async def test_a_reverse_result_is_a_loosening(code):
    fake, log = FakeKducer(), Log()
    fake.tighten()
    fake.inputs.update({295: int.from_bytes(b"P1"), 330: code})
    async with fake.driver() as driver, driver.connect(BEGUN) as tool:
        news = await log.take(tool)
    assert (news.event, news.key) == ("loosening", log.bookmark["key"])
    assert (news.details["part_id"], news.details["fetched_late"]) == ("P1", True)


@pytest.mark.parametrize("meanwhile", [None, "tighten", "reboot"])
async def test_missed_nothing(meanwhile):
    fake, log = FakeKducer(), Log()
    fake.tighten()
    async with fake.driver() as driver:
        async with driver.connect(BEGUN) as tool:
            await log.next_report(tool)
        if meanwhile:
            getattr(fake, meanwhile)()
        async with driver.connect(log.bookmark) as tool:
            assert await tool.missed_nothing() is (meanwhile is None)
