"""The pace of a live tool that has to be asked for its samples."""

import math
from time import perf_counter, sleep

IDLE_POLL_S = 0.02
LEAST_POLL_S = 0.001


class Pace:
    """Polls as often as is of use while the motor runs, and spares the link at rest."""

    def __init__(self) -> None:
        self.polled_at = 0.0

    def wait(self, *, running: bool) -> None:
        due = self.polled_at + (LEAST_POLL_S if running else IDLE_POLL_S)
        sleep(max(0.0, due - perf_counter()))
        self.polled_at = perf_counter()


def polling_rate_hz(cycle_s: float) -> float:
    """Rounded down to ten steps a decade, so that jitter does not make a program for each bolt."""
    step = math.floor(10 * math.log10(1 / cycle_s))
    return float(f"{10 ** (step / 10):.2g}")
