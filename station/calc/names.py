"""Finds a table's entry by its name, however that was spaced or capitalised."""

import re
import unicodedata
from collections.abc import Iterable
from typing import TypeVar

from station.errors import InputError
from station.files.toml import suggest

Name = TypeVar("Name", bound=str)


def _fold(name: object) -> str:
    plain = unicodedata.normalize("NFKC", str(name))  # East Asian keyboards type wide letters
    return re.sub(r"[\s_\-‐-―]", "", plain).casefold().replace(",", ".")


def find(name: object, names: Iterable[Name]) -> Name | None:
    folded = _fold(name)
    return next((known for known in names if _fold(known) == folded), None)


def choose(name: object, names: Iterable[Name], what: str) -> Name:
    """The table's own spelling of `name`. Raises InputError that offers the nearest one."""
    names = list(names)
    if known := find(name, names):
        return known
    raise InputError(f"{name!r:.60} is not a known {what}. {suggest(str(name)[:60], names)}")
