"""What every table of the station's file has in common."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel

from drivers import RefusedError
from drivers.settings import PortSettings
from station.errors import InputError

MAX_NAME = 64


def _is_name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME):
        raise ValueError(f"{name!r:.70} is no name. Use 1 to {MAX_NAME} printable characters.")
    return name


def _is_topic_level(name: str) -> str:
    if re.search(r"[/+#]|^\$", name):
        raise ValueError(f"{name!r} becomes part of MQTT topics. Leave out / + # and a first $.")
    return name


def fold(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


Name = Annotated[str, AfterValidator(_is_name)]
TopicLevel = Annotated[Name, AfterValidator(_is_topic_level)]


class Table(BaseModel):
    model_config = PortSettings.model_config


@contextmanager
def at(place: object) -> Iterator[None]:
    """Say where a problem lies: a file, or a key in it."""
    try:
        yield
    except (ValueError, RefusedError) as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{place}: {line}" for line in lines)) from error
