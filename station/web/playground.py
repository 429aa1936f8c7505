"""What a demo adds to the screen. It comes from outside, as this package knows no simulator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from station.web._logins import Users


@dataclass
class Playground:
    users: Users
    login: str  # shown on the screen
    faults: Sequence[str]
    inject: Callable[[str, str], None]  # takes a tool and a fault
    by_hand: bool = False  # the visitor scans, starts and decides, in place of the demo's crew
