"""How to reach an Open Protocol controller."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field

from drivers import Ability, Bookmark, LinkError, ProgrammedTool
from drivers.open_protocol._negotiation import Negotiation
from drivers.open_protocol._notes import job_cautions
from drivers.open_protocol._session import open_session
from drivers.open_protocol._settings import Settings
from drivers.open_protocol._tool import ASSUMED_ABILITIES, Memory, Tool


@dataclass(frozen=True, slots=True)
class OpenProtocolDriver(Settings):
    """Raises ValueError for a bad setting. docs/open-protocol.md describes them."""

    _memory: Memory = field(default_factory=Memory, init=False, repr=False, compare=False)

    @property
    def abilities(self) -> Ability:
        return ASSUMED_ABILITIES | Ability.RESEND | (Ability.CURVE if self.traces else Ability(0))

    @property
    def job_cautions(self) -> list[str]:
        return job_cautions(self)

    @asynccontextmanager
    async def connect(
        self, bookmark: Bookmark | None, *, look_only: bool = False
    ) -> AsyncIterator[ProgrammedTool]:
        negotiation = Negotiation(self)
        while True:
            refusals_before = negotiation.refusal_count
            async with AsyncExitStack() as stack:
                try:
                    session = open_session(self, negotiation, look_only=look_only)
                    tool = Tool(await stack.enter_async_context(session))
                    await (tool.look() if look_only else tool.listen(bookmark, self._memory))
                except LinkError:
                    if negotiation.refusal_count > refusals_before and self.endpoint.tcp:
                        continue  # some controllers hang up after every refusal
                    raise
                yield tool
                return
