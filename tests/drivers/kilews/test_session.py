"""What is news and when an acknowledgement is safe, without I/O."""

from random import Random

import pytest

from drivers.kilews._session import Exchange
from tests.drivers.kilews.fake import live, result, stamped, status
from tests.drivers.support import Log


class Host(Log):
    def __init__(self):
        super().__init__()
        self.restart()

    def restart(self):
        self.session = Exchange(self.bookmark)

    def hear(self, *frames):
        """Stores what each frame brings. Says whether the last is then acknowledged."""
        for frame in frames:
            for news in self.session.feed(frame):
                self.store(news)
                self.session.stored(news)
            acknowledged = self.session.take_turn()
        return acknowledged

    def times(self, index=-1):
        trace = self.reports[index].trace
        return trace and trace["time_s"].counts


@pytest.fixture
def host():
    return Host()


def test_nothing_is_acknowledged_until_everything_is_stored():
    session = Exchange(None)
    first, second = session.feed(result(1) + result(1, second=1) + result(2) + status())
    session.stored(first)
    assert not session.take_turn()
    session.stored(second)
    assert [session.take_turn(), session.take_turn()] == [True, False]


@pytest.mark.parametrize("arrived", [1, 5, 100])
def test_a_status_is_not_answered_across_the_beginning_of_a_result(host, arrived):
    assert not host.hear(status() + result(1)[:arrived])
    assert host.hear(result(1)[arrived:])


def test_a_late_acknowledgement_does_not_clear_a_damaged_result():
    session = Exchange(None)
    for news in session.feed(result(1) + result(2).replace(b"2.5", b"2x5")):
        session.stored(news)
    assert not session.take_turn()


def test_repeats_are_acknowledged_and_logged_once_also_after_a_restart(host):
    assert host.hear(result(376), result(376, second=1))
    host.restart()
    assert host.hear(result(376, second=2), result(377), result(376, second=3))
    assert (host.ids, host.gaps) == ([376, 377], [])
    assert [report.fetched_late for report in host.reports] == [True, False]


@pytest.mark.parametrize("before", [live(5000, 5010), result(7).replace(b"2.5", b"2x5")])
def test_a_result_from_before_the_connection_is_late_whatever_comes_first(host, before):
    host.hear(before, result(7), result(8))
    assert [report.fetched_late for report in host.reports] == [True, False]


def test_a_jump_is_one_gap_even_with_a_crash_between_the_gap_and_the_result(host):
    host.hear(result(10))
    gap, _ = host.session.feed(result(14))
    host.store(gap)
    host.restart()
    host.hear(result(14, second=1))
    assert (host.ids, host.lost_ids) == ([10, 14], [11, 12, 13])


@pytest.mark.parametrize("restarts_too", [False, True])
def test_a_restarted_counter_gives_new_keys_even_for_identical_results(host, restarts_too):
    for counter in (1, 2, 3, 1, 1, 2, 3):
        host.hear(result(counter))
        if restarts_too:
            host.restart()
    assert host.ids == [1, 2, 3, 1, 2, 3]
    assert [gap.details for gap in host.gaps] == [{"after_source_id": 3, "counter_restarted": True}]


def test_the_same_number_with_other_measurements_is_another_result(host):
    host.hear(result(2), result(2, torque="0002.6000"))
    assert (host.ids, host.lost_ids) == ([2, 2], [1])


def test_another_controller_is_a_gap_of_unknown_size(host):
    host.hear(result(7), result(7, serial="C2"), result(7), result(8, serial="C2"))
    assert host.ids == [7, 7, 8]
    assert [gap.details.get("controller_changed") for gap in host.gaps] == [True]


@pytest.mark.parametrize(
    "damage",
    [
        (b"0002.5", b"002.5"),
        (b",2036,", b",2037,"),
        (b",1,OK", b"OK"),
        (b"{", b""),
        (b"A100", b"A101"),
    ],
)
def test_a_damaged_result_waits_for_its_repeat_and_keeps_its_curve(host, damage):
    assert not host.hear(status(), live(10, 20, 30), result(1).replace(*damage))
    assert (host.ids, len(host.events("damaged_frame"))) == ([], 1)
    assert host.hear(result(1, second=1))
    assert (host.reports[0].torque_nm, host.times()) == (2.5, [10, 20, 30])


def test_an_unusual_frame_is_believed_at_its_third_copy(host):
    copies = [result(1, second=second, torque="00002.5000") for second in range(3)]
    assert [host.hear(copy) for copy in copies] == [False, False, True]
    assert host.reports[0].torque_nm == 2.5


def test_a_result_that_stays_unreadable_is_kept_in_a_gap_and_then_acknowledged(host):
    copies = [stamped("DATA100", "a,new,layout", second) for second in range(3)]
    assert [host.hear(copy) for copy in copies] == [False, False, True]
    assert [gap.raw for gap in host.gaps] == [copies[2].rstrip()]


def test_a_scan_is_logged_and_answered_and_our_own_echo_is_not(host):
    assert host.hear(stamped("REQ101", "4711"))
    assert b"4711" in host.events("barcode")[0].raw
    assert not host.hear(stamped("CMD100", "0,001"))


def test_each_result_gets_the_live_frames_of_its_own_run(host):
    host.hear(status(), live(10, 500), live(5, 20), result(1), live(7), result(1), live(9))
    host.hear(result(2), result(3))
    assert [host.times(index) for index in range(3)] == [[5, 20], [7, 9], None]


def test_one_bad_digit_in_a_time_does_not_cost_the_curve(host):
    host.hear(status(), live(10, 20, 90_030, 40), result(1))
    assert host.times() == [10, 20, 40]


def test_a_missed_result_that_is_repeated_during_the_next_run_does_not_take_its_curve(host):
    host.hear(live(800, 810), result(1), live(820), result(2))
    assert (host.times(0), host.times(1)) == (None, [800, 810, 820])


def test_an_endless_curve_is_dropped_and_its_result_is_not(host):
    host.hear(status(), live(*range(40_010)), result(1))
    assert (host.ids, host.times()) == ([1], None)


def test_a_station_that_stores_nothing_fills_no_memory_and_later_learns_what_it_lost(host):
    waiting = host.session.feed(b"".join(map(result, range(1, 401))))
    assert len(waiting) == 256
    for news in waiting:
        host.store(news)
        host.session.stored(news)
    assert not host.session.take_turn()
    assert host.hear(result(400, second=1))
    assert host.ids + host.lost_ids == [*range(1, 257), 400, *range(257, 400)]


def test_one_damaged_status_does_not_settle_who_is_there(host):
    host.hear(b"{REQ100,2026,}")
    assert host.session.identity is None
    host.hear(b"{REQ100,2026,}")
    assert not host.session.identity.simulated
    host.hear(status(serial="SIMULATOR"))
    assert host.session.identity.simulated


@pytest.mark.parametrize("seed", range(3))
def test_with_random_cuts_and_crashes_each_result_is_logged_once_or_stated_lost(host, seed):
    random, total, cuts = Random(seed), 1000, 0
    host.hear(result(0))

    def deliver(frame, counter):
        """Whether the controller hears an acknowledgement."""
        nonlocal cuts
        if random.random() < 0.1:
            cuts += 1
            cut_at, resume_at = sorted(random.randrange(len(frame)) for _ in range(2))
            host.hear(frame[:cut_at])
            host.restart()
            frame = frame[resume_at:]
        for news in host.session.feed(frame):
            if random.random() < 0.03:
                host.restart()
                return False
            host.store(news)
            host.session.stored(news)
        acknowledged = host.session.take_turn()
        assert not acknowledged or host.ids[-1] == counter
        return acknowledged and random.random() < 0.9

    for counter in range(1, total + 1):
        repeats = 50 if counter == total else random.choice([1, 2, 5])
        frames = (result(counter, second=second) for second in range(repeats))
        any(deliver(frame, counter) for frame in frames)
    assert sorted(host.ids + host.lost_ids) == list(range(total + 1))
    assert all(report.torque_nm == 2.5 for report in host.reports)
    assert cuts > 100
    print(f"{cuts} cuts, {len(host.ids) - 1} logged, {len(host.lost_ids)} stated lost")


def test_a_negative_torque_is_a_loosening_and_is_logged_once(host):
    assert host.hear(status(), *[result(1, torque="-002.5000")] * 2)
    (loosening,) = host.events("loosening")
    assert (loosening.details["part_id"], loosening.details["fetched_late"]) == (None, False)
    assert (host.reports, host.repeats) == ([], 1)
