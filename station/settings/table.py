"""What every table of the station's file has in common."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from drivers import Endpoint, RefusedError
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


def _is_address(address: str) -> str:
    if not address.strip():
        raise ValueError('empty. Give a serial device such as "COM3", or "HOST:PORT".')
    return Endpoint(address.strip()).address


def fold(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _parity_letter(given: Any) -> Any:
    return {"none": "N", "even": "E", "odd": "O"}.get(fold(given), str(given).upper())


Name = Annotated[str, AfterValidator(_is_name)]
TopicLevel = Annotated[Name, AfterValidator(_is_topic_level)]


class Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )


class PortSettings(Table):
    address: Annotated[str, AfterValidator(_is_address)]
    baud: int = Field(default=115200, ge=300, le=12_000_000)
    parity: Annotated[Literal["N", "E", "O"], BeforeValidator(_parity_letter)] = "N"
    stop_bits: Literal[1, 2] = 1

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.address, self.baud, self.parity, self.stop_bits)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Say where a problem lies: a file, or a key in it."""
    try:
        yield
    except (ValueError, RefusedError) as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{place}: {line}" for line in lines)) from error
