"""What a model would have taken in the place of a wrong key or value."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, get_args

from pydantic import BaseModel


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
