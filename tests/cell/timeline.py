"""Virtual time, for blocking code and for asyncio alike.

Invariants:
- One thread runs everything. An actor is a greenlet, and runs until it waits.
- Time moves only between events, and events of one moment keep the order of their making.
- Inside `Timeline.installed`, the project's modules get time, ids and jitter from here alone.
"""

import asyncio
import inspect
import random
import selectors
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from heapq import heappop, heappush
from itertools import count
from unittest.mock import patch

from greenlet import getcurrent, greenlet

_EPOCH = datetime(2030, 6, 3, 6, tzinfo=UTC)
_PACKAGES = ("station", "drivers", "simulators")


class Timeline:
    def __init__(self):
        self.now_s = 0.0
        self.clock_error_s = 0.0  # of the station's wall clock
        self.story = []
        self._events = []
        self._order = count()
        self._hub = getcurrent()
        self._actors = []

    def note(self, text):
        self.story.append((self.now_s, text))

    def at(self, time_s, action, *arguments):
        heappush(self._events, (time_s, next(self._order), action, arguments))

    def after(self, delay_s, action, *arguments):
        heappush(self._events, (self.now_s + delay_s, next(self._order), action, arguments))

    def spawn(self, function, *arguments):
        actor = greenlet(function, self._hub)
        self._actors.append(actor)
        self.after(0, actor.switch, *arguments)
        return actor

    def end(self, actor):
        """It does nothing more than its clean-up."""
        self.after(0, actor.throw)

    def sleep(self, duration_s):
        self.after(duration_s, getcurrent().switch)
        self._hub.switch()

    def until(self, look, timeout_s, every_s=0.02):
        """Look again and again, as a person does. Whether it came true in time."""
        deadline_s = self.now_s + timeout_s
        while not look():
            if self.now_s >= deadline_s:
                return False
            self.sleep(every_s)
        return True

    def run(self, function):
        main, events = self.spawn(function), self._events
        while not main.dead:
            self.now_s, _, action, arguments = heappop(events)
            action(*arguments)
        for actor in self._actors:
            while not actor.dead:
                actor.throw()

    @contextmanager
    def installed(self, seed):
        ids = random.Random(f"{seed} ids")

        def new_id():
            return uuid.UUID(int=ids.getrandbits(128), version=4)

        def now_s():
            return self.now_s

        fakes = {
            "monotonic": (time.monotonic, now_s),
            "perf_counter": (time.perf_counter, now_s),
            "sleep": (time.sleep, self.sleep),
            "uuid4": (uuid.uuid4, new_id),
        }
        with ExitStack() as stack:
            for name, module in list(sys.modules.items()):
                if (package := name.partition(".")[0]) not in _PACKAGES:
                    continue
                for key, (real, fake) in fakes.items():
                    if vars(module).get(key) is real:
                        stack.enter_context(patch.object(module, key, fake))
                if vars(module).get("datetime") is datetime and _reads_the_date(module):
                    clock = self._wall_clock(errs=package != "simulators")
                    stack.enter_context(patch.object(module, "datetime", clock))
            stack.enter_context(patch.object(uuid, "uuid4", new_id))
            stack.callback(random.setstate, random.getstate())
            random.seed(seed)
            yield

    def _wall_clock(self, *, errs):
        timeline = self

        class WallClock(datetime):
            @classmethod
            def now(cls, tz=None):
                moment = _EPOCH + timedelta(seconds=timeline.now_s + errs * timeline.clock_error_s)
                return moment.astimezone(tz) if tz else moment.astimezone().replace(tzinfo=None)

        return WallClock


@cache
def _reads_the_date(module):
    return "datetime.now(" in inspect.getsource(module)


class Bell:
    """Wakes the one actor that waits for it."""

    def __init__(self, timeline):
        self._timeline = timeline
        self._waiter = None
        self._waits = 0

    def wait(self, timeout_s):
        self._waiter = waiter = getcurrent()
        self._waits += 1
        if timeout_s is not None:
            self._timeline.after(timeout_s, self._wake, self._waits)
        waiter.parent.switch()

    def ring(self):
        if self._waiter is not None:
            self._timeline.after(0, self._wake, self._waits)

    def _wake(self, wait):
        if wait == self._waits and (waiter := self._waiter) is not None:
            self._waiter = None
            waiter.switch()


class Loop(asyncio.SelectorEventLoop):
    """Run it in an actor. What it would give to a thread happens after `work_s()`, in order."""

    def __init__(self, timeline, work_s, connect):
        self._timeline = timeline
        self._work_s = work_s
        self._connect = connect
        self._bell = Bell(timeline)
        self._free_at_s = 0.0
        self.has_power = True
        super().__init__(_Selector(self._bell))
        numbers = count()
        self.set_task_factory(lambda loop, work, **how: _Task(next(numbers), work, loop, how))

    def time(self):
        return self._timeline.now_s

    def call_soon(self, callback, *arguments, context=None):
        self._bell.ring()
        return super().call_soon(callback, *arguments, context=context)

    call_soon_threadsafe = call_soon

    def call_at(self, when, callback, *arguments, context=None):
        self._bell.ring()
        return super().call_at(when, callback, *arguments, context=context)

    def run_in_executor(self, executor, function, *arguments):
        """The work is done halfway, so that a crash can fall before it or after it."""
        future = self.create_future()

        def work():
            if self.has_power and not future.done():
                try:
                    outcome = future.set_result, function(*arguments)
                except Exception as error:  # noqa: BLE001 - the future carries it
                    outcome = future.set_exception, error
                self._timeline.after(half_s, answer, *outcome)

        def answer(settle, value):
            if self.has_power and not future.done():
                settle(value)

        half_s = self._work_s() / 2
        begins_s = max(self._free_at_s, self.time())
        self._free_at_s = begins_s + 2 * half_s
        self._timeline.at(begins_s + half_s, work)
        return future

    async def create_connection(self, protocol_factory, host, port, **_):
        protocol = protocol_factory()
        return self._connect(port, protocol), protocol


class _Selector(selectors.SelectSelector):
    def __init__(self, bell):
        super().__init__()
        self._bell = bell

    def select(self, timeout=None):
        if timeout != 0:
            self._bell.wait(timeout)
        return []


class _Task(asyncio.Task):
    """asyncio keeps tasks in sets, whose order would otherwise follow their addresses."""

    def __init__(self, number, work, loop, how):
        self._number = number
        super().__init__(work, loop=loop, **how)

    def __hash__(self):
        return self._number
