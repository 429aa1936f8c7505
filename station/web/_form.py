"""What a page's form has sent. Its fields are named as the commands' options are."""

from collections.abc import Sequence
from dataclasses import fields
from urllib.parse import urlencode

from starlette.requests import Request

from station.audit import parse_filter, parse_heads
from station.errors import InputError
from station.log import Filter, Head

_MAX_DIGITS = 15  # well within the integers that SQLite takes


class Form:
    """An empty field is one that was not given."""

    def __init__(self, request: Request) -> None:
        pairs = ((name, text.strip()) for name, text in request.query_params.items())
        self._typed = {name: text for name, text in pairs if text}

    def get(self, name: str) -> str | None:
        return self._typed.get(name)

    def filter(self) -> Filter:
        return parse_filter(self._typed)

    def heads(self) -> list[Head]:
        return parse_heads(filter(None, [self.get("head")]), "head")

    def integer(self, name: str) -> int | None:
        text = self.get(name)
        if text and not (text.isascii() and text.isdigit() and len(text) <= _MAX_DIGITS):
            raise InputError(f"{name}: {text!r:.40} is not a whole number. Write one, such as 5.")
        return int(text) if text else None

    def number(self, name: str) -> float | None:
        text = self.get(name)
        try:
            return float(text) if text else None
        except ValueError as error:
            problem = f"{name}: {text!r:.40} is not a number. Write it with a point, as in 48.5."
            raise InputError(problem) from error

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        if (chosen := (self.get(name) or choices[0]).lower()) not in choices:
            raise InputError(f"{name}: {chosen!r:.40} is unknown. Use {', '.join(choices)}.")
        return chosen

    def link(self, **changes: object) -> str:
        """A query with this form's filter and head, and the changes."""
        kept = ["head", *(field.name for field in fields(Filter))]
        return "?" + urlencode({name: self.get(name) for name in kept if self.get(name)} | changes)
