"""Records as messages, a page at a time, so that memory does not depend on the backlog."""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

import orjson

from station.errors import InputError
from station.log import LogReader, Record
from station.mqtt._client import Message

T = TypeVar("T")

_PAGE_BYTES = 1_000_000  # also bounds how long a tightening's write can wait behind the reading

Page = dict[int, Message]
"""By position, in order."""


class Log(Protocol):
    """A log that is in use. Both calls raise LogWriteError when it fails."""

    log_id: str
    outbox_size: int

    async def read(self, query: Callable[[LogReader], T]) -> T: ...

    async def mark_delivered(self, positions: Sequence[int]) -> None: ...


def page_of(documents: Iterable[Record], root: str) -> Page:
    """The first of these records. A damaged one raises InputError once it would come first."""
    page: Page = {}
    size = 0
    try:
        for document in documents:
            payload = orjson.dumps(document)
            page[document["position"]] = Message(f"{root}/{document['kind']}", payload)
            if (size := size + len(payload)) >= _PAGE_BYTES:
                break
    except InputError:
        if not page:
            raise
    return page
