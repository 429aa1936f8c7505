"""What a model would have taken in the place of a wrong key or value. Letter case is free."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails


def choices(expected: str) -> list[str]:
    """From pydantic's wording of them."""
    return re.findall(r"'(.*?)'", expected)


def keys_at(model: type[BaseModel], location: Iterable[int | str]) -> list[str]:
    models = [model]
    for key in location:
        fields = [field for m in models if (field := _fields(m).get(key))]
        if fields:
            models = [inner for field in fields for inner in models_in(field.annotation)]
        else:  # an index, a name of the user's, or the tag of a union's branch
            models = [m for m in models if _is_tagged(m, key)] or models
    return list(dict.fromkeys(str(key) for m in models for key in _fields(m)))


def _fields(model: type[BaseModel]) -> dict[int | str, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def _is_tagged(model: type[BaseModel], tag: int | str) -> bool:
    return any(get_args(field.annotation) == (tag,) for field in model.model_fields.values())


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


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
