"""Whether a document has the fields and types that its readers count on.

A log that was edited by hand must end in a message about one record, wherever it is read.
"""

import math
from functools import cache
from types import NoneType

from station.log.documents import CODE_LISTS, JSON_FIELDS, PACKED_COLUMNS, TABLES
from station.log.records import Document
from station.log.schema import column_types, required_columns
from station.log.signature import Signature

_ABSENT = object()


def check_shape(document: Document, kind: str) -> None:
    """Raises one of DAMAGE."""
    if document["kind"] != kind:
        raise ValueError("the chain does not list it")
    if any(isinstance(value, bytes) for value in document.values()):
        raise ValueError("it holds bytes in place of text")
    for name, types in field_types(kind).items():
        value = document.get(name, _ABSENT)
        if type(value) not in types or (type(value) is float and not math.isfinite(value)):
            raise ValueError(f"its {name} is missing or of the wrong type")
    for name in CODE_LISTS & document.keys():
        if not all(isinstance(code, str) for code in document[name]):
            raise ValueError(f"its {name} are not codes")
    if kind == "signature":
        Signature.from_channels(document["channels"])


@cache
def field_types(kind: str) -> dict[str, tuple[type, ...]]:
    lists = dict.fromkeys((*CODE_LISTS, "channels"), list)
    parsed = dict.fromkeys(JSON_FIELDS, dict) | lists | {"simulated": bool}
    required = required_columns()[TABLES[kind]]
    types: dict[str, tuple[type, ...]] = {}
    for name, stored in column_types()[TABLES[kind]].items():
        if name not in PACKED_COLUMNS:
            own = parsed.get(name, stored)
            types[name] = (own,) if name in required else (own, NoneType)
    return types
