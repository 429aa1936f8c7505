"""Finds the highest revision of a request that the controller takes."""

from collections.abc import Awaitable, Callable

from drivers.open_protocol._replies import Refusal
from drivers.open_protocol._settings import Settings, revisions_to_try
from drivers.open_protocol.codec import Frame
from drivers.open_protocol.messages import Code, Mid

_PLAIN = {Code.REVISION_UNSUPPORTED, Code.SUBSCRIBED_REVISION_UNSUPPORTED, Code.UNKNOWN_MESSAGE}
_VAGUE = {Code.INVALID_DATA, Code.COMMAND_FAILED}  # some controllers mean the revision by these


class Negotiation:
    """It outlives a connection, because some controllers hang up after each refusal."""

    def __init__(self, settings: Settings) -> None:
        self.agreed: dict[Mid, int] = {}
        self._refusals: dict[tuple[Mid, int], Refusal] = {}
        self._refused_frames: dict[Frame, Refusal] = {}
        self._settings = settings

    @property
    def refusal_count(self) -> int:
        return len(self._refusals) + len(self._refused_frames)

    async def ask(self, mid: Mid, request: Callable[[int], Awaitable[Frame]]) -> Frame:
        if mid in self.agreed:
            return await request(self.agreed[mid])
        for revision in revisions_to_try(self._settings, mid):
            if (mid, revision) in self._refusals:
                continue
            try:
                reply = await request(revision)
            except Refusal as refusal:
                if refusal.code not in _PLAIN | _VAGUE:
                    raise
                self._refusals[mid, revision] = refusal
            else:
                self.agreed[mid] = revision
                return reply
        raise self._refusals[mid, revision].with_traceback(None)

    async def unless_refused_before(
        self, frame: Frame, request: Callable[[], Awaitable[Frame]]
    ) -> Frame:
        if frame not in self._refused_frames:
            try:
                return await request()
            except Refusal as refusal:
                self._refused_frames[frame] = refusal
        raise self._refused_frames[frame]

    def revision(self, mid: Mid) -> int | None:
        """The highest that has not been refused."""
        for revision in revisions_to_try(self._settings, mid):
            if (mid, revision) not in self._refusals:
                return revision
        return None

    def forget_vague_refusals(self, mid: Mid) -> None:
        self._refusals = {
            (asked, revision): refusal
            for (asked, revision), refusal in self._refusals.items()
            if asked != mid or refusal.code in _PLAIN
        }
