"""What the demo offers the person who watches: a login, faults to inject, a browser."""

import os
import secrets
import sys
import threading
import webbrowser
from collections.abc import Mapping
from functools import cache

from simulators.physics import Fault
from station.demo._tools import SimulatedTool
from station.web.playground import Playground
from station.web.users import Role, new_user

_SUPERVISOR = "demo"


def playground_for(tools: Mapping[str, SimulatedTool]) -> Playground:
    password = f"{secrets.randbelow(10**8):08}"
    return Playground(
        users=cache(lambda: {_SUPERVISOR: new_user(Role.SUPERVISOR, password)}),  # slow, so late
        login=f"name {_SUPERVISOR}, password {password}",
        faults=[fault.value for fault in Fault],
        inject=lambda tool, fault: tools[tool].inject(fault),
    )


def open_browser(address: str) -> None:
    """Only from a terminal. Without a desktop, Python would start a text browser in it."""
    has_desktop = sys.platform in ("win32", "darwin") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
    if has_desktop and sys.stdout.isatty():
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
