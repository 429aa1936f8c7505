"""The screen in a browser, in states that the test writes into the journal."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from station.control import Reason
from tests.web.served import PASSWORD, job

_CUT_OFF = """() =>
    [...document.querySelectorAll("html, #banner, #steps, #part-id, header, footer")]
    .filter((e) => e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 1)
    .map((e) => e.id || e.tagName)"""
_LEAST_TOUCH = """() => Math.min(...[...document.querySelectorAll("button, a")]
    .filter((e) => e.offsetParent).map((e) => Math.min(e.offsetWidth, e.offsetHeight)))"""
_TYPE_SIZE = "(element) => parseFloat(getComputedStyle(element).fontSize)"


@pytest.mark.parametrize(("width", "height"), [(1280, 800), (800, 480)])
def test_the_longest_texts_fit_and_the_verdict_stays_large(serve, page, width, height):
    bolts = [{"tool": tool, "program": "torque"} for tool in "ab" * 12]
    site = serve(online=True, jobs={"pump": {"bolts": bolts, "together": True}})
    part_id, reason = "P" + "0123456789" * 6, max(Reason, key=lambda reason: len(reason.advice))
    site.command("scan", part_id=part_id)
    site.tighten(part_id=part_id, bolt="1", evaluation="NOK", reasons=[reason.value])
    page.set_viewport_size({"width": width, "height": height})
    page.goto(site.url)
    expect(page.locator("#advice")).to_have_text(reason.advice)
    expect(page.locator(".bolt")).to_have_count(24)
    assert page.evaluate(_CUT_OFF) == []
    assert page.evaluate(_LEAST_TOUCH) >= 44
    assert page.locator("#word").evaluate(_TYPE_SIZE) >= height / 8


def test_a_scanner_may_end_with_tab_and_send_group_separators(serve, page):
    site = serve(online=True, jobs={"pump": job("a")})
    page.goto(site.url)
    expect(page.locator("#word")).to_have_text("SCAN")
    for key in ["Shift+P", "1", "Control+]", "2", "Tab"]:
        page.keyboard.press(key)
    expect(page.locator("#part-id")).to_have_text("P1<GS>2")


def test_a_screen_behind_a_login_works(serve, browser):
    site = serve(online=True, web={"allowed_hosts": ["line-1"]}, jobs={"pump": job("a")})
    with browser.new_context(http_credentials={"username": "olga", "password": PASSWORD}) as panel:
        page = panel.new_page()
        page.goto(site.url)
        page.get_by_role("button", name="No part").click()
        page.keyboard.type("P-7\n")
        expect(page.locator("#part-id")).to_have_text("P-7")


def test_another_site_can_link_but_not_post_or_frame(serve, page):
    site = serve(online=True, jobs={"pump": job("a")})

    class OtherSite(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(f"<a href={site.url}>go</a><iframe src={site.url}></iframe>".encode())

    post = """(url) => Promise.allSettled(["cors", "no-cors"].map((mode) => fetch(url, {
        mode, method: "POST", headers: {"Content-Type": "application/json"},
        body: '{"command": "scan", "part_id": "P-1"}'})))"""
    with ThreadingHTTPServer(("127.0.0.1", 0), OtherSite) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        page.evaluate(post, f"{site.url}/command")
        assert "banner" not in page.frames[1].content()
        page.get_by_role("link").click()
        expect(page.locator("#word")).to_have_text("SCAN")
        other.shutdown()
    assert site.service.sequencer.part is None
