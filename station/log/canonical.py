"""RFC 8785, the canonical form of JSON.

The `rfc8785` package spends milliseconds on a signature. This writes the same text faster, leaves
the rare numbers to the package, and is tested against it.
"""

import json
from json.encoder import encode_basestring
from typing import Any

import numpy as np
import orjson
import rfc8785

MAX_EXACT_INTEGER = 2**53 - 1

_LONG_LIST = 16
_COUNTS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_STRICT_INTEGER


def canonical(value: Any) -> str:
    """Of a JSON value. A channel's counts may also be the array that `as_array` made of them."""
    kind = type(value)
    if kind is str:
        return encode_basestring(value)
    if kind is int and abs(value) <= MAX_EXACT_INTEGER:
        return str(value)
    if kind is float and 1e-4 <= abs(value) < 1e16:  # where Python writes no exponent
        return repr(value).removesuffix(".0")
    if value is None:
        return "null"
    if kind is bool:
        return "true" if value else "false"
    if kind is dict:
        return _object(value)
    if kind is list:
        return _array(value)
    if kind is np.ndarray:
        return orjson.dumps(value, option=_COUNTS).decode()
    return rfc8785.dumps(value).decode()


def _object(members: dict[str, Any]) -> str:
    keys = sorted(members)
    if not "".join(keys).isascii():
        keys.sort(key=lambda key: key.encode("utf-16be"))
    text = ",".join([f"{encode_basestring(key)}:{canonical(members[key])}" for key in keys])
    return f"{{{text}}}"


def _array(items: list[Any]) -> str:
    if len(items) >= _LONG_LIST and type(items[0]) is int:
        text = orjson.dumps(items, option=_COUNTS)
        if text.translate(None, b"0123456789-,") == b"[]":
            return text.decode()
    return f"[{','.join(map(canonical, items))}]"


def _number(digits: str) -> int | float:
    """The canonical form writes 1e20 with all its zeros, but it is no exact integer."""
    number = int(digits)
    return number if abs(number) <= MAX_EXACT_INTEGER else float(digits)


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not JSON")


parse = json.JSONDecoder(parse_int=_number, parse_constant=_refuse).decode
