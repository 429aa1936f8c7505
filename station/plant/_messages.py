"""What every message of a station has, be it a record, a status or a reply."""

import re
from typing import Any

from pydantic_core import from_json

from station.log import Document
from station.log.canonical import MAX_EXACT_INTEGER, parse
from station.log.documents import DAMAGE, storable
from station.mqtt import Delivery, topic_level

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_NAME = 200

_HASH = re.compile("[0-9a-f]{64}")
_NUL_OR_SURROGATE = re.compile(rb"\\u(0000|[dD])")


class MalformedError(Exception):
    """Why a message cannot be taken."""


def read_object(delivery: Delivery) -> Document:
    """Raises MalformedError."""
    payload = delivery.payload
    kind = delivery.kind
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"it has {len(payload):,} bytes, over {MAX_MESSAGE_BYTES:,}")
    try:
        document = _parse(payload, kind)
        is_storable = not _NUL_OR_SURROGATE.search(payload) or storable(document) == document
    except DAMAGE as error:
        raise MalformedError(f"it is not JSON: {error}") from error
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise MalformedError(f"it is no object of the kind {kind}")
    if document.get("version") != 1 or document["version"] is True:
        raise MalformedError("its version is not 1; a newer one needs a newer collector")
    station = document.get("station")
    if not is_name(station) or topic_level(str(station)) != delivery.station_level:
        raise MalformedError("it names another station than its topic")
    if not is_storable:
        raise MalformedError("its text holds NUL or half a character")
    return document


def _parse(payload: bytes, kind: str) -> Any:
    """The log's own parser is exact for any number, but too slow for the thousands of a curve."""
    if kind == "signature":
        return from_json(payload, allow_inf_nan=False)
    return parse(payload.decode())


def is_name(value: Any) -> bool:
    return type(value) is str and 0 < len(value) <= MAX_NAME


def is_position(value: Any) -> bool:
    return type(value) is int and 0 <= value <= MAX_EXACT_INTEGER


def is_hash(value: Any) -> bool:
    return type(value) is str and _HASH.fullmatch(value) is not None
