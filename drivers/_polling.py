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


class StopLag:
    """Times the first stop that a tool acknowledges, from the request for its latest sample."""

    def __init__(self) -> None:
        self._sampled_at = perf_counter()
        self._lag_s: float | None = None
        self._is_timed = False

    def sampled(self, not_before: float) -> None:
        self._sampled_at = not_before

    def acknowledged(self) -> None:
        if not self._is_timed:
            self._is_timed, self._lag_s = True, perf_counter() - self._sampled_at

    def take(self) -> float | None:
        lag_s, self._lag_s = self._lag_s, None
        return lag_s


def polling_rate_hz(cycle_s: float) -> float:
    """Rounded down to ten steps a decade, so that jitter does not make a program for each bolt."""
    step = math.floor(10 * math.log10(1 / cycle_s))
    return float(f"{10 ** (step / 10):.2g}")
