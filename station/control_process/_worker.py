"""The thread of one live tool: keeps it connected, and runs its armings."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from time import monotonic

from drivers import LiveDriver, LiveTool, Phase, ProtocolError, ToolError
from station.control import Reason
from station.control_process._arming import Arming
from station.core.messages import (
    Abort,
    Arm,
    Connected,
    Disconnected,
    Feedback,
    Finished,
    Instruction,
    Outcome,
    Start,
    Uncommanded,
    Unused,
    Withdraw,
)
from station.system.backoff import Backoff

_REMEASURE_S = 1.0
_STEADY_S = 2.0  # a link that lasts this long has recovered
_COME_TO_REST_S = 2.0


class Worker:
    def __init__(
        self, driver: LiveDriver, send: Callable[[Feedback], None], closing: threading.Event
    ) -> None:
        self.inbox: deque[Instruction] = deque()
        self._driver, self._send, self._closing = driver, send, closing
        self._run_is_on_record = False  # the link was lost during a run that has been reported

    def run(self) -> None:
        backoff = Backoff()
        while not self._closing.is_set():
            began = float("inf")
            try:
                with closing(self._driver.connect()) as tool:
                    began = monotonic()
                    self._turn_away()
                    self._serve(tool)
            except ToolError as error:
                self._send(Disconnected(str(error)))
            if monotonic() - began > _STEADY_S:
                backoff.reset()
            self._turn_away()
            self._closing.wait(backoff.next_s())
        self._turn_away()

    def _serve(self, tool: LiveTool) -> None:
        measured_at = -_REMEASURE_S
        self._keep_at_rest(tool)
        while not self._closing.is_set():
            if monotonic() - measured_at > _REMEASURE_S:
                measured_at = monotonic()
                self._send(Connected(tool.identity, tool.rating, tool.delay_s))
            if self.inbox and isinstance(arm := self.inbox.popleft(), Arm):
                self._run_arming(tool, arm)
            else:
                self._keep_at_rest(tool)

    def _keep_at_rest(self, tool: LiveTool) -> None:
        """Poll once. A run that nobody asked for is reported, and stopped before any arming."""
        update, deadline = tool.poll(), monotonic() + _COME_TO_REST_S
        if update.uncommanded and not self._run_is_on_record:
            self._run_is_on_record = True
            self._send(Uncommanded())
        while update.uncommanded or update.phase is Phase.RUNNING:
            if monotonic() > deadline:
                raise ProtocolError("the tool runs by itself, and does not stop. Switch it off")
            tool.stop()
            update = tool.poll()
        self._run_is_on_record = False

    def _run_arming(self, tool: LiveTool, arm: Arm) -> None:
        arming = Arming(tool, arm, self._send)
        try:
            arming.begin()
            self._send(self._follow(arming))
        except ToolError as error:
            outcome = arming.fail(error)
            self._run_is_on_record = isinstance(outcome, Finished)
            self._send(Disconnected(str(error)))  # first, or the service would arm again
            self._send(outcome)
            raise
        except BaseException:
            with suppress(ToolError):
                tool.stop()
            raise

    def _follow(self, arming: Arming) -> Outcome:
        while (outcome := arming.advance()) is None:
            if self._closing.is_set():
                arming.abort(Reason.INTERRUPTED)
            for instruction in self._instructions():
                match instruction:
                    case Start():
                        arming.start()
                    case Withdraw():
                        arming.withdraw()
                    case Abort():
                        arming.abort(Reason.ABORTED)
        return outcome

    def _turn_away(self) -> None:
        """An arming meant for a connection that has ended must not reach the next one."""
        for instruction in self._instructions():
            if isinstance(instruction, Arm):
                self._send(Unused("the tool was not connected"))

    def _instructions(self) -> Iterator[Instruction]:
        while self.inbox:
            yield self.inbox.popleft()
