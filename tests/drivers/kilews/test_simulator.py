import re
from dataclasses import replace

import pytest

from drivers.kilews import KilewsDriver
from drivers.kilews._session import Exchange
from simulators.kilews import KilewsDevice, Quirk
from tests.drivers.counted_bench import PSET, controller
from tests.drivers.kilews.fake import stamped
from tests.drivers.support import PATIENCE_S, Log, Tap, captures, running

ACKNOWLEDGEMENT = stamped("CMD100", "0,001")


def heard_in(duration_s, device, tap):
    for _ in range(round(duration_s / device.period_s)):
        device.tick()
    return tap.drain()


def session_with(*quirks, results=7):
    """The driver's session and the device, in simulated time. Also gives all that was said."""
    made, log, session = controller(interval_s=3.5), Log(), Exchange(None)
    device = KilewsDevice(made, quirks)
    tap, said = Tap(device), b""
    while len(log.reports) < results and made.runs <= results:
        said += (data := heard_in(device.period_s, device, tap))
        for news in session.feed(data):
            log.store(news)
            session.stored(news)
        if session.take_turn():
            tap.say(ACKNOWLEDGEMENT)
    return made, log, said


def test_a_result_has_the_field_widths_of_the_captured_one(shared):
    captured = captures(shared, "kilews_frames")[0]["frame"].encode()
    (ours,) = re.findall(rb"\{DATA100.*?\}(?=\n\r)", session_with(results=1)[2])
    assert list(map(len, ours.split(b","))) == list(map(len, captured.split(b",")))


def test_a_result_is_repeated_until_a_correct_acknowledgement():
    device = KilewsDevice(made := controller())
    tap = Tap(device)
    made.pull_trigger()
    assert heard_in(2.5, device, tap).count(b"DATA100") == 3
    tap.say(ACKNOWLEDGEMENT.replace(b",2036,", b",2037,"))
    assert b"DATA100" in heard_in(1, device, tap)
    tap.say(ACKNOWLEDGEMENT)
    assert re.findall(rb"\{(\w+)", heard_in(2, device, tap)) == [b"REQ100"] * 2


@pytest.mark.parametrize(("quirks", "count"), [([], 11), ([Quirk.SLOW_STATUS], 2)])
def test_an_unanswered_status_comes_again(quirks, count):
    device = KilewsDevice(controller(), quirks)
    assert heard_in(10.5, device, Tap(device)).count(b"REQ100") == count


@pytest.mark.parametrize("quirks", [[], *([quirk] for quirk in Quirk), list(Quirk)], ids=str)
def test_the_driver_logs_the_truth_under_each_quirk(quirks):
    made, log, _ = session_with(*quirks)
    restarts = Quirk.COUNTER_RESTARTS in quirks
    assert log.ids == ([1, 2, 3, 4, 5, 1, 2] if restarts else [1, 2, 3, 4, 5, 6, 7])
    assert len(log.gaps) == restarts
    assert bool(log.events("damaged_frame")) == (Quirk.DAMAGE in quirks)
    assert bool(log.events("barcode")) == (Quirk.BARCODE in quirks)
    for report, truth in zip(log.reports, made.truths, strict=True):
        assert report.ok
        assert report.torque_nm == pytest.approx(truth.peak_torque_nm, abs=1e-4)
        assert report.angle_deg == pytest.approx(truth.turned_deg, abs=18)
        if Quirk.NO_LIVE in quirks:
            assert report.trace is None
        else:
            scale, counts = report.trace["torque_nm"]
            assert max(counts) * scale == pytest.approx(truth.peak_torque_nm, rel=0.05)


@pytest.mark.parametrize(
    ("quirk", "sign"),
    [
        (Quirk.LIVE_SPEED, rb"DATA101,[\d.]+,[\d.]+,\d{4},\}"),
        (Quirk.KGF_CM, rb",03\d\d\.\d{4},0,"),
        (Quirk.DEAF_ONCE, rb"(?s),0000000001,.*,0000000001,"),
        (Quirk.NOISE, rb"\r[^{]"),
        (Quirk.ECHO, rb"CMD100"),
    ],
)
def test_a_quirk_shows_on_the_line(quirk, sign):
    assert re.search(sign, session_with(quirk, results=2)[2])
    assert not re.search(sign, session_with(results=2)[2])


def test_frames_are_split_on_request():
    device = KilewsDevice(controller(), [Quirk.SPLIT])
    tap = Tap(device)
    first, second = (heard_in(device.period_s, device, tap) for _ in range(2))
    assert (b"}" in first, b"}" in second) == (False, True)


@pytest.mark.parametrize("port", [0, None], ids=["serial server", "serial port"])
async def test_the_driver_knows_the_simulator_and_its_bad_bolt(port):
    made = controller(replace(PSET, max_angle_deg=5))
    async with (
        running(KilewsDevice(made), port) as endpoint,
        KilewsDriver(endpoint, PATIENCE_S).connect(None) as tool,
    ):
        made.pull_trigger()
        report = await Log().next_report(tool)
    assert tool.identity.simulated
    assert (report.ok, report.reasons) == (False, ("turns_out_of_limits",))
