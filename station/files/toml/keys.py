"""What a model would have taken in the place of a wrong key or value. Letter case is free."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import ErrorDetails


def choices(expected: str) -> list[str]:
    """From pydantic's wording of them."""
    return re.findall(r"'(.*?)'", expected)


def keys_at(model: type[BaseModel], location: Iterable[int | str], content: Any) -> list[str]:
    """A model whose keys depend on a table's content has the class method `for_table`."""
    models = [model]
    is_entry = False  # whether the key is a name of the user's, as in [tools.NAME]
    for key in location:
        content = content[key] if _holds(content, key) else content
        if is_entry:
            models = [m.for_table(content) if hasattr(m, "for_table") else m for m in models]
            is_entry = False
        elif kinds := [field.annotation for m in models if (field := _fields(m).get(key))]:
            models = [inner for kind in kinds for inner in models_in(kind)]
            is_entry = get_origin(kinds[0]) is dict
    return list(dict.fromkeys(str(key) for m in models for key in _fields(m)))


def _holds(content: Any, key: int | str) -> bool:
    if isinstance(content, list):
        return isinstance(key, int) and key < len(content)
    return isinstance(content, dict) and key in content


def _fields(model: type[BaseModel]) -> dict[int | str, Any]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if arguments := get_args(annotation):
        for argument in arguments:
            yield from models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def mend_case(error: ErrorDetails, model: type[BaseModel], content: Any) -> bool:
    """Respell a key or a choice that is wrong only in its letter case, and say whether it was."""
    *path, key = error["loc"] or ("",)
    whole = content
    for step in path:
        content = content[step] if _holds(content, step) else content
    if not _holds(content, key):
        return False
    if error["type"] == "extra_forbidden":
        right = _in_any_case(key, keys_at(model, path, whole))
        if right and right not in content:
            content[right] = content.pop(key)
            return True
    elif error["type"] in ("literal_error", "enum"):
        right = _in_any_case(content[key], choices(error["ctx"]["expected"]))
        if right and right != content[key]:
            content[key] = right
            return True
    return False


def _in_any_case(given: object, names: Iterable[str]) -> str | None:
    return next((name for name in names if name.lower() == str(given).strip().lower()), None)
