"""pydantic's errors in the words of someone who edits a file: the key, the cause and the fix."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from station.files.toml.keys import choices, keys_at

_MAX_PROBLEMS = 10
_MAX_EXPLAINED = 200


def explain(errors: list[ErrorDetails], model: type[BaseModel], content: Any) -> list[str]:
    problems = dict.fromkeys(_problems(errors[:_MAX_EXPLAINED], model, content))
    return list(problems)[:_MAX_PROBLEMS]


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists them all."""
    names = list(valid)
    if nearest := _nearest(name, names):
        return f"Did you mean '{nearest}'?"
    return f"Choose from: {', '.join(names)}." if names else "None is defined."


def _nearest(name: str, names: list[str]) -> str | None:
    folded = {choice.lower(): choice for choice in names}
    matches = difflib.get_close_matches(name.lower(), folded, n=1)
    return folded[matches[0]] if matches else None


def _problems(errors: list[ErrorDetails], model: type[BaseModel], content: Any) -> Iterator[str]:
    # A misspelt key is also a missing one; say it once.
    unknown = (error["loc"] for error in errors if error["type"] == "extra_forbidden")
    misspelt = {
        (*table, _nearest(str(key), keys_at(model, table, content))) for *table, key in unknown
    }
    for error in errors:
        if not (error["type"] == "missing" and error["loc"] in misspelt):
            place = _place(error, content)
            cause = _cause(error, model, content)
            yield f"{place}: {cause}" if place else cause


def _cause(error: ErrorDetails, model: type[BaseModel], content: Any) -> str:
    context, given = error.get("ctx", {}), error["input"]
    match error["type"]:
        case "extra_forbidden":
            *table, key = error["loc"]
            return f"unknown key. {suggest(str(key), keys_at(model, table, content))}"
        case "missing":
            return "missing. Add this key."
        case "literal_error" | "enum" if "'" in context["expected"]:
            return (
                f"{given!r:.60} is not valid. {suggest(str(given), choices(context['expected']))}"
            )
        case "value_error":
            return str(context["error"])
        case "model_type" | "dict_type" | "model_attributes_type":
            return f"should be a [table] of keys, not {given!r:.60}."
    return f"{error['msg'].removeprefix('Input ')}, not {given!r:.60}."


def _place(error: ErrorDetails, content: Any) -> str:
    """The key as the user wrote it: without the union branches that pydantic adds to the path."""
    place = ""
    for depth, key in enumerate(error["loc"], start=1):
        if isinstance(content, list) and isinstance(key, int) and key < len(content):
            place, content = f"{place}[{key + 1}]", content[key]
        elif isinstance(content, dict) and key in content:
            place, content = f"{place}.{key}", content[key]
        elif error["type"] == "missing" and depth == len(error["loc"]):
            place = f"{place}.{key}"
    return place.lstrip(".")
