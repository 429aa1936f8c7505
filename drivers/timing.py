"""The timing of a link: its round trips, and the pace of a tool that must be asked for samples.

Time a link with `perf_counter`: on Windows before Python 3.13, `monotonic` moves in steps of 16 ms.
"""

import math
from collections import deque
from statistics import median
from time import perf_counter, sleep

__all__ = ["RoundTrips"]

_REMEMBERED = 21
IDLE_POLL_S = 0.02
LEAST_POLL_S = 0.001


class RoundTrips:
    """The median of the latest, so that one hiccup does not shift the lead of every stop."""

    def __init__(self) -> None:
        self._latest_s: deque[float] = deque(maxlen=_REMEMBERED)

    def __len__(self) -> int:
        return len(self._latest_s)

    def add(self, duration_s: float) -> None:
        self._latest_s.append(duration_s)

    @property
    def typical_s(self) -> float:
        return median(self._latest_s)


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
