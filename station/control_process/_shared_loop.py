"""One thread for all the tools that never block.

With a thread each, every sample costs several hand-overs of the interpreter's lock, which take
far longer than the sample itself.

Invariants:
- Nothing here waits for a tool. Connecting and closing stay in the tool's own thread.
- Every tool with data is stepped once before any is stepped again.
- A failure ends only its own tool's turn, and is raised in that tool's own thread.
"""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from queue import SimpleQueue
from selectors import EVENT_READ, DefaultSelector
from time import perf_counter

_ROUND_S = 0.005  # a silent tool is stepped too, for its pings, deadlines and instructions


@dataclass(slots=True)
class _Member:
    descriptor: int
    step: Callable[[], bool]
    ended: Future[None] = field(default_factory=Future)


class SharedLoop:
    def __init__(self) -> None:
        self._selector = DefaultSelector()
        self._joining: SimpleQueue[_Member] = SimpleQueue()

    def serve(self, descriptor: int, step: Callable[[], bool]) -> None:
        """Have `step` called until it says False, and wait for that. Raises what it raises."""
        member = _Member(descriptor, step)
        self._joining.put(member)
        member.ended.result()

    def run(self) -> None:
        """Never returns."""
        members = self._selector.get_map()
        while True:
            while not (members and self._joining.empty()):
                self._admit(self._joining.get())
            silent = dict(members)
            end_s = perf_counter() + _ROUND_S
            while members and (left_s := end_s - perf_counter()) > 0:
                for key, _ in self._selector.select(left_s):
                    self._step(key.data)
                    silent.pop(key.fd, None)
            for key in silent.values():
                self._step(key.data)

    def _admit(self, member: _Member) -> None:
        try:
            self._selector.register(member.descriptor, EVENT_READ, member)
        except (OSError, ValueError, KeyError) as error:
            member.ended.set_exception(error)

    def _step(self, member: _Member) -> None:
        try:
            if member.step():
                return
        except Exception as error:  # noqa: BLE001 - raised again by `serve`
            self._selector.unregister(member.descriptor)
            member.ended.set_exception(error)
        else:
            self._selector.unregister(member.descriptor)
            member.ended.set_result(None)
