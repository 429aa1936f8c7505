"""An operator at the screen, with a real station and a simulated tool in their own processes."""

import re
import signal

import pytest
from playwright.sync_api import expect

from tests.rig import free_port, is_listening, line_tool
from tests.web.served import HOSTILE, PASSWORD, add_users, job


class Panel:
    def __init__(self, page, rig):
        self.page, self._rig, self.port = page, rig, free_port()
        self.tool = rig.simulate("line")
        add_users(rig.folder)

    def open(self, **content):
        tool = line_tool(self.tool, start="command", **content.pop("tool", {}))
        self._rig.configure(web={"port": self.port}, tools={"spindle": tool}, **content)
        self.restart()
        self.page.goto(f"http://127.0.0.1:{self.port}/")
        self.says(states="spindle (idle|ready)")

    def restart(self):
        self.station = self._rig.run()
        self.station.wait_for(lambda: is_listening(self.port))

    def scan(self, code):
        # The screen may show a dialog's outcome just before the answer closes that dialog.
        expect(self.page.locator("form[aria-busy=true]")).to_have_count(0)
        self.page.keyboard.type(code)
        self.page.keyboard.press("Enter")

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def start(self):
        """On a busy machine a start can come too late, and the operator presses again."""
        with self.page.expect_response("**/command") as answer:
            self.press("Start")
        if not answer.value.ok:
            assert "too late" in answer.value.text()
            self.start()

    def says(self, word=None, **patterns):
        for element, pattern in patterns.items():
            expect(self.page.locator(f"#{element}")).to_have_text(re.compile(pattern))
        if word:
            expect(self.page.locator("#word")).to_have_text(word)

    def shows_bolts(self, *looks):
        expect(self.page.locator(".bolt")).to_have_class([f"bolt {look}" for look in looks])

    def decide(self, label, password=PASSWORD):
        dialog = self.page.locator("#supervisor")
        dialog.get_by_label("Name").fill("Süpervisor")
        dialog.get_by_label("Password").fill(password)
        dialog.get_by_label("Reason").fill("Thread checked")
        self.press(label)

    def is_lost(self):
        expect(self.page.locator("#lost")).to_be_visible()
        assert not re.search(r"\bOK\b|N·m", self.page.locator("main").text_content())
        expect(self.page.locator(".bolt")).to_have_count(0)


@pytest.fixture
def panel(page, rig):
    return Panel(page, rig)


def test_a_good_part_from_scan_to_certificate(panel, page):
    panel.open(jobs={"pump": job("spindle")})
    panel.says("SCAN")
    expect(page.locator("#simulated")).to_be_visible()
    panel.press("Sign in")
    panel.scan("Olga Nowak")
    panel.says(operator="Olga Nowak")
    panel.scan("X-1")
    panel.says("REFUSED", advice="No job fits 'X-1'")

    panel.scan(HOSTILE)
    panel.says("READY", steps="Tighten bolt 1")
    assert page.locator("#part-id").text_content() == HOSTILE
    panel.shows_bolts("open", "open due")
    expect(page.locator("#plot .window")).to_have_count(1)
    panel.start()
    panel.says("OK", steps="Tighten bolt 2")
    panel.says(values=f"{panel.station.results(1)[0]['torque_nm']:.2f} N·m")
    panel.shows_bolts("done", "open due")
    expect(page.locator("#plot.ok polyline")).to_have_attribute("points", re.compile(r"( .*?){20}"))
    panel.start()
    panel.says("PART OK", counts="1 good")
    assert {result["operator"] for result in panel.station.results(2)} == {"Olga Nowak"}

    panel.scan(HOSTILE)
    panel.says("REFUSED", advice="finished already")

    page.get_by_role("link", name="History").click()
    page.get_by_label("Bolt").fill("2")
    panel.press("Find")
    expect(page.locator("#results tbody tr")).to_have_count(1)
    page.get_by_role("link", name="2", exact=True).click()
    expect(page.locator(".plot .textpoint")).to_have_text(["origin", "snug", "peak"])
    expect(page.locator(".plot")).to_contain_text("Gradient, N·m/°")
    span = "document.querySelector('.plot').layout.xaxis.range.reduce((low, high) => high - low)"
    assert page.evaluate(span) < 200
    panel.press("Whole curve")
    assert page.evaluate(span) > 400
    page.get_by_role("link", name=HOSTILE).click()
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    expect(page.locator(".verdict b")).to_have_text("OK")
    page.get_by_role("link", name="SPC").click()
    expect(page.locator(".study .main-svg").first).to_be_visible()


def test_a_nok_is_retried_then_held_and_released(panel, page):
    panel.open(jobs={"pump": job("spindle", bolts=1)})
    panel.scan("P-1")
    panel.tool.inject("cross_thread")
    panel.start()
    panel.says("NOK", headline="Bolt 1: cross thread", advice="binds", steps="Loosen bolt 1")
    expect(page.locator("#sign .nok")).to_be_visible()
    panel.shows_bolts("bad due")
    panel.press("Loosened")
    panel.says("NOK", steps="Tighten bolt 1.*attempt 2 of 2")
    panel.tool.inject("broken_bolt")
    panel.start()
    panel.says("HELD", steps="Call a supervisor")
    expect(page.locator("#start")).to_be_disabled()

    panel.press("Release or scrap")
    panel.decide("Release", password="a wrong one")
    expect(page.locator("#supervisor .problem")).to_contain_text("password is wrong")
    panel.says("HELD")
    panel.decide("Release")
    panel.says("NOK", steps="Remove bolt 1")
    expect(page.locator("[name=password]")).to_have_value("")
    details = panel.station.events("part_released", 1)[0]["details"]
    assert (details["supervisor"], details["reason"]) == ("Süpervisor", "Thread checked")
    panel.press("Replaced")
    panel.says(steps="Tighten bolt 1")
    panel.start()
    panel.says("PART OK")

    panel.scan("P-2")
    panel.says("READY")
    panel.press("Supervisor")
    panel.decide("Scrap the part")
    panel.says("SCRAP", counts="1 good, 1 scrapped")


def test_a_lost_station_shows_no_ok_and_the_part_resumes(panel, page):
    panel.open(jobs={"pump": job("spindle")})
    panel.scan("P-1")
    panel.start()
    panel.says("OK", steps="Tighten bolt 2")

    page.unroute_all()
    page.reload()
    panel.says("OK")
    panel.station.popen.send_signal(signal.SIGSTOP)  # no error reaches the browser, only silence
    panel.is_lost()
    panel.station.popen.send_signal(signal.SIGCONT)
    panel.says("OK", states="spindle ready")

    panel.station.stop(signal.SIGKILL)
    panel.is_lost()
    panel.restart()
    panel.says("NOK", headline="Bolt 2: interrupted", steps="Remove bolt 2")
    expect(page.locator("#lost")).to_be_hidden()
    panel.shows_bolts("done", "bad due")
    panel.press("Replaced")
    panel.says(steps="Tighten bolt 2")
    panel.start()
    panel.says("PART OK")


def test_a_station_without_jobs_and_a_change_of_configuration(panel, page, rig):
    panel.open(tool={"program": "torque"})
    panel.says("READY", states="Broker none")
    page.locator("#start").focus()
    panel.scan("P 1")  # neither its space nor its Enter may press Start
    page.keyboard.press("Enter")
    panel.says("REFUSED")
    panel.start()
    panel.says("OK", headline="No. 1, spindle", counts="1 good, 0 bad")
    expect(page.locator("#recent li")).to_have_count(1)

    rig.config.write_text(rig.config.read_text().replace('m" = "torque"', 'm" = "angle"'))
    panel.says("READY", steps="angle")  # on the same port, though a stream was open
    panel.tool.stop()
    panel.says("WAIT", headline="spindle is offline")
    assert panel.station.stop() == 0


def test_the_demo_takes_a_fault_and_its_printed_login(page, rig):
    demo = rig.station("demo", "--fast")
    address, password = demo.wait_for(
        lambda: re.search(r"(http://127.0.0.1:\d+/).*password (\d+)", " ".join(demo.errors))
    ).groups()

    def as_supervisor(button):
        page.get_by_role("button", name="Supervisor").click()
        page.locator("#supervisor").get_by_label("Name").fill("demo")
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name=button).click()

    page.goto(address)
    page.get_by_role("button", name="Inject a fault").click()
    page.get_by_role("button", name="Let me scan").click()
    as_supervisor("Lock spindle")
    assert demo.events("tool_locked", 1)[0]["details"]["by"] == "demo"
    expect(page.locator("#states")).to_contain_text("spindle locked")
    as_supervisor("Unlock spindle")

    page.get_by_role("button", name="Inject a fault").click()
    page.get_by_role("button", name="Cross thread").click()
    page.get_by_role("button", name="Inject a fault").click()
    page.get_by_role("button", name="Let the demo work").click()
    demo.wait_for(lambda: any("cross_thread" in result["reasons"] for result in demo.results()))
    assert demo.stop() == 0
