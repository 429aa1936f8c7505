"""What the station hands over, as the content of a record.

SQLite converts a value to its column's type. A part id hashed as 17 and read back as "17" would
look forged for ever, so each value is given that type before it is hashed.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from typing import Any, Final

from station.log.documents import CODE_LISTS, JSON_FIELDS, digest, storable
from station.log.records import Attempt, Document, Event, Result, StoredResult, timestamp
from station.log.schema import column_types
from station.log.signature import Signature, as_array, pack

_SHARED_WITH_SIGNATURE: Final = ("result_id", "time", "simulated")


def content_of(record: Attempt | Result | Event, table: str) -> Document:
    """A number that its column cannot hold is kept in `details`, as text."""
    types = column_types()[table]
    content = {}
    unfit = {}
    for name, given in vars(record).items():
        content[name] = value = storable(given)
        if name in JSON_FIELDS:
            content[name] = _codes(value) if name in CODE_LISTS else _members(value)
        elif name == "simulated":
            content[name] = bool(value)
        elif value is not None and type(value) is not types[name]:
            content[name] = _converted(value, types[name])
            if content[name] is None:
                unfit[name] = str(value)
    if unfit:
        content["details"] = unfit | (content["details"] or {})
    return content | {"time": _in_utc(content["time"])}


def program_content(program: Mapping[str, Any]) -> tuple[str, Document]:
    """The program's id, and its definition. Do not change it: the next caller gets it too."""
    try:
        return _identified(json.dumps(program))
    except TypeError:
        return _identified(json.dumps(storable(program)))


@lru_cache(maxsize=256)
def _identified(text: str) -> tuple[str, Document]:
    definition = storable(json.loads(text))
    return digest({"definition": definition}), definition


def signature_content(result: StoredResult, signature: Signature) -> tuple[Document, bytes]:
    """The content, and the packed samples that it vouches for."""
    arrays = [as_array(channel.counts) for channel in signature.channels.values()]
    channels = [
        {"name": storable(name), "scale": storable(channel.scale), "counts": counts}
        for (name, channel), counts in zip(signature.channels.items(), arrays, strict=True)
    ]
    data = pack(arrays)
    own = {"samples": len(signature), "channels": channels}
    shared = {key: result[key] for key in _SHARED_WITH_SIGNATURE}
    return shared | own | {"data_sha256": hashlib.sha256(data).hexdigest()}, data


def _codes(value: Any) -> list[str]:
    return [str(code) for code in (value if isinstance(value, list) else [value]) if code]


def _members(value: Any) -> Document | None:
    return value if value is None or isinstance(value, dict) else {"value": value}


def _converted(value: Any, wanted: type) -> Any:
    with suppress(ValueError, TypeError):
        converted = storable(wanted(value))
        if type(converted) is wanted and (wanted is not int or converted == float(value)):
            return converted
    return None


def _in_utc(time: str) -> str:
    """Filters compare times as text, so all have one form. What is no time stays as it came."""
    try:
        return timestamp(datetime.fromisoformat(time))
    except (ValueError, OverflowError):
        return time
