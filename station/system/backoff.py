"""How long to wait before trying again."""

import random


class Backoff:
    """Doubles, with jitter, so that many links that fail together do not return together."""

    def __init__(self, longest_s: float = 3.0, first_s: float = 0.1) -> None:
        self._longest_s, self._first_s = longest_s, first_s
        self.reset()

    def reset(self) -> None:
        self._wait_s = self._first_s

    def next_s(self) -> float:
        wait_s, self._wait_s = self._wait_s, min(2 * self._wait_s, self._longest_s)
        return wait_s * random.uniform(0.5, 1)
