"""What a result is: a loosening or a tightening, a resend or another, and in which unit."""

from contextlib import asynccontextmanager

import pytest

from drivers import ControllerEvent, ControllerResult
from drivers.open_protocol._results import read_result
from drivers.open_protocol.codec import Frame
from tests.drivers.open_protocol.bench import driver_for
from tests.drivers.open_protocol.fake import Fake
from tests.drivers.open_protocol.wire import Tightening
from tests.drivers.support import Log, until

NM_OF_30_LBF_FT = pytest.approx(40.67, abs=0.01)


@asynccontextmanager
async def connected(fake, log, **settings):
    async with fake.served() as address:
        async with driver_for(address, **settings).connect(log.bookmark) as tool:
            yield tool
        fake.wire.close()


async def push_each(fake, log, *results, **settings):
    """One connection, on which each result is acknowledged before the next is made."""
    async with connected(fake, log, **settings) as tool:
        for result in results:
            acknowledged = fake.count(62)
            fake.tighten(result)
            while (await log.take(tool)).details.get("mid") != 61:
                pass
            await until(lambda: fake.count(62) > acknowledged)  # noqa: B023


async def fetch_up_to(fake, log, last, **settings):
    fake.store(last)
    async with connected(fake, log, **settings) as tool:
        await log.take_until(tool, lambda: last.id in log.ids)


def altered(result, old, new):
    """With another value in one tagged field of the pushed frame."""
    usual = result.pushed
    assert usual(7).count(old) == 1
    result.pushed = lambda revision: usual(revision).replace(old, new)
    return result


def anonymous(**options):
    result = Tightening(0, **options)
    result.time = "0000-00-00:00:00:00"
    return result


def as_released(log):
    log.bookmark = {name: log.bookmark[name] for name in ("done", "recent")}


def loosenings(log):
    return [(n.details["part_id"], n.details["fetched_late"]) for n in log.events("loosening")]


async def test_a_loosening_names_its_part_and_how_it_came():
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1, kind=2))
    fake.store(Tightening(2, kind=2))
    await fetch_up_to(fake, log, Tightening(3))
    assert (loosenings(log), log.ids) == ([("VIN1", False), ("VIN1", True)], [3])


@pytest.mark.parametrize(("unit", "torque_nm"), [("481", 40.0), ("482", 54.23)])
def test_a_loosening_has_its_torque_in_newton_metres(unit, torque_nm):
    data = Tightening(1, kind=2).pushed(7).replace("481", unit, 1).encode()
    loosening = read_result(Frame(61, data, 7), None).message
    assert loosening.details["torque_nm"] == pytest.approx(torque_nm, abs=0.01)


@pytest.mark.parametrize(
    ("revision", "old", "new", "supplier", "kind"),
    [
        (2, "0702", "0707", "", ControllerEvent),
        (7, "0702", "0708", "", ControllerEvent),
        (7, "0702", "0724", "", ControllerResult),  # loosens, and then tightens
        (1, "15004000", "15-04000", "", ControllerEvent),
        (7, "24004000", "24-04000", "", ControllerResult),  # its type says so
        (1, "06003", "06000", "AMT", ControllerEvent),
        (1, "06003", "06000", "ACT", ControllerResult),
    ],
)
def test_other_signs_of_a_loosening(revision, old, new, supplier, kind):
    data = Tightening(1).pushed(revision).replace(old, new, 1).encode()
    assert isinstance(read_result(Frame(61, data, revision), "N·m", supplier).message, kind)


@pytest.mark.parametrize("at", [1, 9], ids=["same second", "later"])
async def test_a_stored_loosening_under_the_id_of_its_tightening(at):
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1))
    fake.store(Tightening(1, at=at, kind=2))
    await push_each(fake, log, Tightening(2, at=20))
    assert (loosenings(log), log.ids) == ([("VIN1", True)], [1, 2])


async def test_such_a_loosening_behind_later_results():
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1))
    fake.store(Tightening(1, kind=2, torque=3000))
    await fetch_up_to(fake, log, Tightening(2))
    assert loosenings(log) == [("VIN1", True)]


async def test_a_loosening_from_before_the_log_is_not_imported():
    fake, log = Fake(history=[Tightening(1, kind=2)]), Log()
    await push_each(fake, log, Tightening(2))
    assert (loosenings(log), log.ids) == ([], [2])


async def test_a_loosening_is_no_resend_of_its_copy_in_a_low_revision():
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1))
    await fetch_up_to(fake, log, Tightening(2, kind=2), revisions={65: 1})
    await push_each(fake, log, Tightening(2, kind=2), revisions={65: 1})
    assert loosenings(log) == [("VIN1", False)]


@pytest.mark.parametrize(
    ("pins", "beginnings"),
    [
        ({}, ["If the controller", "If the controller"]),
        ({61: 999, 64: 3}, ["In revision 999 of MID 0061"]),
        ({60: 3, 65: 2}, ["In revision 2 of MID 0065"]),
        ({61: 3, 65: 3}, []),
    ],
)
def test_a_revision_that_cannot_report_a_loosening_is_a_caution(pins, beginnings):
    cautions = driver_for("127.0.0.1:1", revisions=pins).job_cautions
    assert all(c.startswith(b) for c, b in zip(cautions, beginnings, strict=True))


@pytest.mark.parametrize(("revision", "count"), [(2, 2), (3, 0)])
async def test_and_a_note_once_it_is_known(revision, count):
    async with connected(Fake(history=[Tightening(1)], revision=revision), Log()) as tool:
        assert sum("cannot report a loosening" in note for note in tool.notes) == count


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    "change", [("111", "110"), ("2800090", "2800400"), ("0201", "0202")], ids=str
)
async def test_results_that_share_id_time_and_torque(change, restart):
    fake, log, (old, new) = Fake(history=None), Log(), change
    tail = {"111": "122", "0201": "03"}.get(old, "")
    both = [Tightening(9), altered(Tightening(9), old + tail, new + tail)]
    for results in [[one] for one in both] if restart else [both]:
        await push_each(fake, log, *results)
    await push_each(fake, log, *reversed(both))
    assert (log.ids, log.repeats) == ([9, 9], 2)


async def test_equal_results_without_id_or_time_are_each_logged():
    fake, log = Fake(history=None), Log()
    await push_each(fake, log, anonymous(), anonymous(), anonymous(torque=4100))
    await push_each(fake, log, anonymous())
    assert (len(log.reports), log.notices) == (4, [])

    await push_each(fake, log, anonymous())
    assert (len(log.reports), [notice.event for notice in log.notices]) == (4, ["possible_resend"])


@pytest.mark.parametrize("kind", [1, 2])
async def test_the_keys_and_bookmarks_of_earlier_versions_hold(kind):
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1), Tightening(2, kind=kind))
    as_released(log)
    await push_each(fake, log, Tightening(2, kind=kind), Tightening(3))
    assert list(log.by_key) == [f"{n}@2024-03-01T06:00:0{n}/40.0" for n in (1, 2, 3)]
    assert not log.gaps


async def test_a_fetched_result_has_the_unit_that_the_pushed_ones_stated():
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1, torque=3000, unit=2), revisions={65: 1})
    await fetch_up_to(fake, log, Tightening(2, torque=3000, unit=2), revisions={65: 1})
    assert [report.torque_nm for report in log.reports] == [NM_OF_30_LBF_FT] * 2
    assert not log.events("alarm")


async def test_a_pushed_result_has_the_unit_that_the_stored_ones_state():
    fake, log = Fake(history=[Tightening(1, unit=2)]), Log()
    await push_each(fake, log, Tightening(2, torque=3000, unit=2), revisions={61: 1})
    assert log.reports[0].torque_nm == NM_OF_30_LBF_FT


@pytest.mark.parametrize(("unit", "alarms"), [(1, 0), (2, 1)])
async def test_a_unit_that_was_assumed_wrongly_raises_one_alarm(unit, alarms):
    fake, log = Fake(history=[Tightening(1)]), Log()
    async with connected(fake, log) as tool:
        await log.take(tool)
    await fetch_up_to(fake, log, Tightening(2, unit=unit), revisions={65: 1})
    await push_each(fake, log, *(Tightening(n, unit=unit) for n in (3, 4)), revisions={65: 1})
    assert len(log.events("alarm")) == alarms


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize(
    ("meanwhile", "nothing"),
    [
        ([], True),
        ([Tightening(2)], False),
        ([Tightening(1, at=99)], False),
        ([Tightening(1, kind=2)], False),
    ],
    ids=["idle", "a result", "a new count", "a loosening"],
)
async def test_missed_nothing(meanwhile, nothing, numbered):
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1))
    fake.greeting["numbered"] = numbered
    fake.store(*meanwhile)
    async with connected(fake, log) as tool:
        assert await tool.missed_nothing() is nothing


async def test_missed_nothing_looks_again_after_the_subscription():
    fake, log = Fake(), Log()
    await push_each(fake, log, Tightening(1))
    fake.handlers[60] = lambda heard: (fake.store(Tightening(2)), fake.serve(heard))
    async with connected(fake, log) as tool:
        assert not await tool.missed_nothing()


@pytest.mark.parametrize(
    ("history", "nothing"), [([], True), (None, False), ([Tightening(0)], False)]
)
async def test_missed_nothing_before_the_first_result(history, nothing):
    fake, log = Fake(history=history), Log()
    log.bookmark = {"done": None, "recent": []}
    async with connected(fake, log) as tool:
        assert await tool.missed_nothing() is nothing
