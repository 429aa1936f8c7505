import logging
import shutil
import socket
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.rig import PATIENCE_S
from tests.support import ROOT, require
from tests.web.served import Site, add_users

_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def serve(rig, caplog):
    """Starts a Site. Its tools, `a` and `b` by default, are controllers that are switched off."""
    with ExitStack() as stack:

        def switched_off(numbers):
            reserved = stack.enter_context(socket.socket())
            reserved.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{reserved.getsockname()[1]}"
            return {"driver": "open-protocol", "address": address, "numbers": numbers}

        def start(*, web=None, tools="ab", online=False, numbers=None, **content):
            add_users(rig.folder)
            if not isinstance(tools, dict):
                tools = {name: switched_off(numbers or {"torque": 1}) for name in tools}
            rig.configure(web={"port": 0} | (web or {}), tools=tools, **content)
            site = stack.enter_context(closing(Site(rig.config)))
            if online:
                site.call(_pass_for_online)
            return site

        yield start
    assert not [r for r in caplog.get_records("call") if r.levelno >= logging.ERROR and r.exc_info]


def _pass_for_online(service):
    """For tests that write the results themselves."""
    for session in service.sessions.values():
        session._offline, session._go_offline = None, lambda cause: None


# Not for the session: Playwright keeps an event loop running, which async tests cannot share.
@pytest.fixture(scope="module")
def browser():
    require(chromium := shutil.which("chromium"), "Chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=_OFFLINE)


def _patient_script():
    """A busy machine must not pass for a lost station. `page.unroute_all` brings the real one."""
    script = (ROOT / "station" / "web" / "static" / "screen.js").read_text("utf-8")
    patient = script.replace("SILENCE_MS = 3000", f"SILENCE_MS = {1000 * PATIENCE_S}")
    assert patient != script
    return {"body": patient, "content_type": "text/javascript"}


@pytest.fixture
def page(browser):
    """It fails its test on an error in a script, an alert, or a request to another computer."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(1000 * PATIENCE_S)
        opened, faults, requests = context.new_page(), [], []
        opened.on("pageerror", lambda error: faults.append(error))
        opened.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        opened.on("request", lambda request: requests.append(request.url))
        opened.route("**/screen.js", lambda route: route.fulfill(**_patient_script()))
        yield opened
    assert not faults
    assert not [url for url in requests if url.startswith("http") and "127.0.0.1:" not in url]
