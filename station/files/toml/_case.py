"""Lets keys and choices be written in any letter case."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from station.files.toml.keys import choices, keys_at


def mend_case(error: ErrorDetails, model: type[BaseModel], content: Any) -> bool:
    """Respell a key or a choice that is wrong only in its letter case, and say whether it was."""
    *path, key = error["loc"] or ("",)
    for step in path:
        content = content[step] if _holds(content, step) else content
    if not _holds(content, key):
        return False
    if error["type"] == "extra_forbidden":
        right = _in_any_case(key, keys_at(model, path))
        if right and right not in content:
            content[right] = content.pop(key)
            return True
    elif error["type"] in ("literal_error", "enum"):
        right = _in_any_case(content[key], choices(error["ctx"]["expected"]))
        if right and right != content[key]:
            content[key] = right
            return True
    return False


def _holds(content: Any, key: int | str) -> bool:
    if isinstance(content, list):
        return isinstance(key, int) and key < len(content)
    return isinstance(content, dict) and key in content


def _in_any_case(given: object, names: Iterable[str]) -> str | None:
    return next((name for name in names if name.lower() == str(given).strip().lower()), None)
