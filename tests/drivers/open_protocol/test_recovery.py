"""Missed results are fetched, or stated as lost."""

import pytest

from drivers import LinkError
from tests.drivers.open_protocol.bench import driver_for
from tests.drivers.open_protocol.fake import Fake
from tests.drivers.open_protocol.wire import Tightening, message
from tests.drivers.support import Log, until

both_modes = pytest.mark.parametrize("numbered", [False, True], ids=["plain", "numbered"])


def made(first, last, *, later_s=0, **options):
    return [Tightening(id_, id_ % 10**6 + later_s, **options) for id_ in range(first, last + 1)]


async def session(fake, log, *, live=(), until_reports=None, **settings):
    """One run of a newly started station, which ends once the log has that many reports."""
    async with fake.served() as address:
        async with driver_for(address, **settings).connect(log.bookmark) as tool:
            fake.tighten(*live)
            await log.take_until(tool, lambda: log.bookmark is not None)
            await log.take_reports(tool, until_reports or 0)
        fake.wire.close()


async def after_logging(first, last, **options):
    fake, log = Fake(**options), Log()
    await session(fake, log, live=made(first, last), until_reports=last - first + 1)
    return fake, log


async def test_the_first_connection_imports_no_history():
    fake, log = Fake(history=made(1, 50)), Log()
    await session(fake, log, live=made(51, 52), until_reports=2)
    assert (log.ids, [notice.event for notice in log.notices]) == ([51, 52], ["baseline"])
    assert not any(report.fetched_late for report in log.reports)


async def test_a_first_look_that_goes_unanswered_imports_no_history_either():
    fake, log = Fake(history=made(1, 50)), Log()
    fake.handlers[64] = lambda heard: fake.count(64) > 1 and fake.serve(heard)
    await session(fake, log, live=made(51, 51), until_reports=1, reply_timeout_s=1)
    assert (log.ids, log.notices) == ([51], [])


@both_modes
@pytest.mark.parametrize("before", [0, 50])
async def test_an_outage_before_the_very_first_result(before, numbered):
    fake, log = Fake(history=made(1, before), numbered=numbered), Log()
    await session(fake, log)
    fake.store(*made(before + 1, before + 3))
    await session(fake, log, until_reports=3)
    assert (log.ids, log.lost) == ([before + 1, before + 2, before + 3], [])
    assert all(report.fetched_late for report in log.reports)


async def test_a_cut_in_the_very_first_handshake():
    fake, log = Fake(history=made(1, 5), traces=True), Log()
    fake.handlers[60] = lambda heard: (fake.store(*made(6, 7)), fake.wire.close())
    async with fake.served() as address:
        driver = driver_for(address)
        with pytest.raises(LinkError):
            async with driver.connect(None):
                pass
        fake.handlers.clear()
        async with driver.connect(None) as tool:
            await log.take_reports(tool, 2)
    assert log.ids == [6, 7]


async def test_a_result_between_the_first_look_and_the_subscription():
    fake, log = Fake(history=made(1, 5)), Log()
    fake.handlers[60] = lambda heard: (fake.store(Tightening(6)), fake.serve(heard))
    await session(fake, log, until_reports=1)
    assert log.ids == [6]


async def test_missed_results_come_before_new_ones():
    fake, log = await after_logging(1, 2)
    fake.store(*made(3, 30))
    await session(fake, log, live=made(31, 33), until_reports=33)
    assert (log.ids, log.lost, log.repeats) == (list(range(1, 34)), [], 0)


@both_modes
@pytest.mark.parametrize("crash_after", range(1, 9))
async def test_a_crash_at_any_point_of_a_recovery(crash_after, numbered):
    fake, log = await after_logging(1, 2, numbered=numbered)
    fake.store(*made(5, 6), *made(8, 9))
    async with fake.served() as address, driver_for(address).connect(log.bookmark) as tool:
        fake.tighten(*made(10, 11))
        for _ in range(crash_after):
            await log.take(tool)
    async with fake.served() as address, driver_for(address).connect(log.bookmark) as tool:
        fake.tighten(Tightening(12))
        await log.take_until(tool, lambda: len(log.reports) == 9 and len(log.lost) == 2)
    assert (sorted(log.ids), log.lost) == ([1, 2, 5, 6, 8, 9, 10, 11, 12], [(3, 4), (7, 7)])


async def test_a_new_result_overtakes_a_recovery_that_stalls():
    fake, log = await after_logging(1, 2)
    fake.store(*made(3, 4))
    fake.handlers[64] = lambda h: fake.refuse(h, 98) if fake.subscribed else fake.serve(h)
    async with fake.served() as address:
        async with driver_for(address, reply_timeout_s=1).connect(log.bookmark) as tool:
            fake.tighten(Tightening(5))
            assert (await log.take(tool)).bookmark is None
            fake.handlers.clear()
            await log.take_reports(tool, 5)
        assert (log.ids, log.lost) == ([1, 2, 5, 3, 4], [])


async def test_an_id_that_the_controller_balks_at_is_a_gap():
    fake, log = await after_logging(1, 2)
    fake.store(*made(3, 5))
    fake.handlers[64] = lambda h: fake.refuse(h, 79) if int(h.data) == 4 else fake.serve(h)
    await session(fake, log, until_reports=4, reply_timeout_s=2)
    assert (log.ids, log.lost) == ([1, 2, 3, 5], [(4, 4)])


async def test_a_late_reply_is_not_taken_for_the_next():
    fake, log = await after_logging(1, 2)
    fake.store(*made(3, 5))
    late = []

    def hold_the_first_request_for_3(heard):
        if int(heard.data) == 3 and fake.asked_ids().count(3) == 1:
            late.append(heard)
        else:
            answer_all(heard)

    def answer_all(heard):
        while late:
            fake.refuse(late.pop(), 15)
        fake.serve(heard)

    fake.handlers = {64: hold_the_first_request_for_3, 9999: answer_all}
    await session(fake, log, until_reports=5, reply_timeout_s=1)
    assert (log.ids, log.lost) == ([1, 2, 3, 4, 5], [])


async def test_a_controller_that_answers_every_id_with_its_latest():
    fake, log = await after_logging(1, 2)
    fake.store(*made(3, 5))
    fake.handlers[64] = lambda heard: fake.serve(heard._replace(data="0" * 10))
    await session(fake, log, until_reports=3)
    assert (log.ids, log.lost) == ([1, 2, 5], [(3, 4)])


async def test_without_stored_results_the_next_one_shows_the_gap():
    fake, log = await after_logging(1, 2, history=None)
    await session(fake, log, live=made(7, 7), until_reports=3)
    assert (log.lost, log.gaps[0].details["count"]) == ([(3, 6)], 4)


async def test_recovery_is_capped():
    fake, log = await after_logging(1, 2)
    fake.store(*made(4_000_000_000, 4_000_000_020))
    await session(fake, log, until_reports=8, max_recovered=5)
    assert (log.lost, log.ids[2]) == ([(3, 4_000_000_014)], 4_000_000_015)
    assert fake.count(64) < 15


@pytest.mark.parametrize("history", [(), None], ids=["stored", "not stored"])
async def test_resends_after_a_restart_are_recognised(history):
    fake, log = await after_logging(1, 30, history=history)
    async with fake.served() as address, driver_for(address).connect(log.bookmark) as tool:
        for id_ in (30, 29, *([] if history is None else [3]), 31):
            fake.push(Tightening(id_))
        await log.take_reports(tool, 31)
    assert log.ids == list(range(1, 32))
    assert not log.gaps + log.events("counter_restart")


@pytest.mark.parametrize("later_s", [1000, -1000], ids=["clock runs on", "clock is reset"])
@pytest.mark.parametrize("new_count", [2, 5, 8], ids=["below", "level", "overtaken"])
async def test_the_counter_restarts_during_an_outage(new_count, later_s):
    fake, log = await after_logging(1, 5)
    fake.history.clear()
    fake.store(*made(1, new_count, later_s=later_s))
    await session(fake, log, until_reports=5 + new_count)
    assert log.ids == [*range(1, 6), *range(1, new_count + 1)]
    assert [gap.details["after_source_id"] for gap in log.gaps] == [5]


async def test_the_counter_wraps_round_during_an_outage():
    top = 2**32 - 1
    fake, log = await after_logging(top - 3, top - 2)
    fake.store(*made(top - 1, top), *made(1, 2, later_s=10**6))
    await session(fake, log, until_reports=6)
    assert (log.ids, log.lost) == ([top - 3, top - 2, top - 1, top, 1, 2], [])


async def test_a_restored_backup_is_not_imported():
    fake, log = await after_logging(51, 53, history=made(1, 50))
    fake.history = {t.id: t for t in [*made(1, 40), *made(41, 42, later_s=1000)]}
    await session(fake, log, until_reports=5)
    assert (log.ids, len(log.lost)) == ([51, 52, 53, 41, 42], 1)


async def test_a_restart_without_stored_results():
    fake, log = await after_logging(8, 9, history=None)
    await session(fake, log, live=made(3, 3, later_s=1000), until_reports=3)
    assert (log.ids, log.lost) == ([8, 9, 3], [(1, 2)])


async def test_an_empty_memory_whose_count_is_well_on():
    fake, log = Fake(), Log()
    await session(fake, log)
    fake.store(*made(70_001, 70_003))
    await session(fake, log, until_reports=3)
    assert (log.ids, log.lost) == ([70_001, 70_002, 70_003], [(None, 70_000)])
    assert fake.count(64) < 20


async def test_virtual_stations_that_share_their_ids():
    fake, log = await after_logging(1, 1, system=3, station=264)
    fake.store(*(Tightening(id_, station=264 + id_ % 2) for id_ in (3, 4, 9, 12, 13)))
    await session(fake, log, live=made(20, 20), until_reports=4)
    assert (log.ids, log.lost) == ([1, 4, 12, 20], [])


async def test_events_are_recovered_as_events_and_may_repeat_an_id():
    fake, log = await after_logging(1, 1)
    fake.store(Tightening(2, kind=2), Tightening(3))
    async with fake.served() as address, driver_for(address).connect(log.bookmark) as tool:
        await log.take_reports(tool, 2)
        for event in (Tightening(3, at=3, kind=3), Tightening(3, at=9, kind=4), Tightening(4)):
            fake.push(event)
        await log.take_reports(tool, 3)
    assert [notice.event for notice in log.notices] == ["baseline", "loosening", "batch", "batch"]
    assert log.ids == [1, 3, 4]


async def test_an_unreadable_result_is_kept_and_then_fetched():
    fake, log = Fake(history=made(1, 1)), Log()
    async with fake.served() as address, driver_for(address).connect(None) as tool:
        fake.store(Tightening(2))
        fake.send(61, "nonsense")
        await log.take_reports(tool, 1)
        await log.take_until(tool, lambda: log.events("unreadable"))
        await until(lambda: fake.count(62))
    assert (log.ids, log.events("unreadable")[0].raw) == ([2], message(61, "nonsense")[:-1])


@pytest.mark.parametrize("bookmark", [{}, {"counter": 4}, {"done": "x", "recent": 3}])
async def test_the_bookmark_of_another_driver_is_a_first_connection(bookmark):
    async with Fake(history=made(1, 9)).served() as address:
        async with driver_for(address).connect(bookmark) as tool:
            news = await tool.receive()
        assert (news.event, news.details) == ("baseline", {"after_source_id": 9})
