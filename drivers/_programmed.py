"""Programmed tools: they shut off by themselves and report what they did.

Any call may raise ToolError. A RefusedError leaves the connection usable; after any other, the
station leaves the context and connects again.
"""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from drivers._messages import Bookmark, ControllerMessage, Targets
from drivers._tool import Ability, Identity


class ProgrammedTool(Protocol):
    """One task calls `receive` and `acknowledge` by turns. Another may command meanwhile.

    The connection stays alive however long the station takes between those two calls.

    A tool may also have `async def missed_nothing(self) -> bool`. It is true only once the
    controller has shown that it made no result since the bookmark that it was connected with.
    """

    @property
    def identity(self) -> Identity: ...

    @property
    def abilities(self) -> Ability:
        """What this very controller turned out to support."""

    @property
    def notes(self) -> Sequence[str]:
        """What was agreed or assumed, such as a revision or a torque unit: a sentence each."""

    @property
    def round_trip_s(self) -> float | None:
        """None where the device answers no requests."""

    async def receive(self) -> ControllerMessage:
        """The next news, oldest first. Resends come again; the station recognises their keys."""

    async def acknowledge(self, news: ControllerMessage) -> None:
        """The news is on disk, now or from earlier. Before this the device hears nothing of it."""

    async def select_program(self, number: int) -> None:
        """Like every command, this returns once the device has confirmed it."""

    async def download_program(self, number: int, targets: Targets) -> None: ...

    async def set_part_id(self, part_id: str | None) -> None: ...

    async def set_enabled(self, enabled: bool) -> None: ...


class ProgrammedDriver(Protocol):
    """How to reach a programmed tool.

    A driver may also have `cautions` and `job_cautions`: what its set-up cannot catch, a sentence
    each. The latter apply only to a tool in a job.
    """

    @property
    def abilities(self) -> Ability: ...

    def connect(
        self, bookmark: Bookmark | None, *, look_only: bool = False
    ) -> AbstractAsyncContextManager[ProgrammedTool]:
        """Connect, to go on from the last bookmark that was stored.

        Connecting never selects, locks or starts. With `look_only` it also consumes, acknowledges
        and switches nothing, so that a probe costs no record.
        """
