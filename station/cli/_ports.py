"""The options that stand in for a `[tools.NAME]` table, in commands that need no configuration."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import ValidationError
from typer import Argument, Option

from drivers.io import WIRE_LOG
from station.errors import InputError
from station.files.toml import suggest
from station.files.toml.keys import choices
from station.settings import Setup, StationSettings, resolve

Address = Annotated[str, Argument(help="HOST:PORT, or a serial device.", show_default=False)]
Baud = Annotated[int | None, Option(help="Of a serial line; 115200 by default.")]
Parity = Annotated[str | None, Option(help="Of a serial line: N, E or O.")]
Unit = Annotated[int | None, Option(help="Modbus and Kolver: the unit number.")]
TorqueUnit = Annotated[
    str | None, Option(help="Open Protocol: the unit of results that state none; N·m by default.")
]
Revisions = Annotated[
    list[str] | None,
    Option(metavar="MID=REV", help="Open Protocol: pin a revision, as in 61=2; repeatable."),
]
Trace = Annotated[bool, Option("--trace", help="Show the bytes on standard error.")]

_OPTIONS = {"name": "--station", "[key]": "--tool", "address": "ADDRESS", "revisions": "--revision"}
_CAUSES = {
    "extra_forbidden": "this driver has no such setting. Leave it out.",
    "missing": "this driver needs it. Add it.",
}


def tool_table(
    driver: str,
    address: str,
    baud: int | None,
    parity: str | None,
    unit: int | None,
    torque_unit: str | None,
    revisions: Sequence[str] | None,
) -> dict[str, Any]:
    table = {
        "driver": str(driver),
        "address": address,
        "baud": baud,
        "parity": parity,
        "unit": unit,
        "torque_unit": torque_unit,
        "revisions": dict(map(_pin, revisions)) if revisions else None,
    }
    return {key: value for key, value in table.items() if value is not None}


def settings_of(**content: Any) -> StationSettings:
    try:
        return StationSettings.model_validate(content)
    except ValidationError as error:
        raise InputError(_in_terms_of_options(error)) from error


def setup_of(**content: Any) -> Setup:
    return resolve(settings_of(**content), Path(), {})


@contextmanager
def tracing(wanted: bool) -> Iterator[None]:
    """Each line has the milliseconds since the start, > or < for the direction, and the bytes."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(relativeCreated)10.1f %(message)s"))
    WIRE_LOG.propagate = False
    WIRE_LOG.setLevel(logging.DEBUG if wanted else logging.INFO)
    WIRE_LOG.addHandler(handler)
    try:
        yield
    finally:
        WIRE_LOG.removeHandler(handler)


def _in_terms_of_options(error: ValidationError) -> str:
    problem = error.errors()[0]
    if problem["type"] == "union_tag_invalid":
        known = choices(problem["ctx"]["expected_tags"])
        given = problem["ctx"]["tag"]
        return f"DRIVER: '{given}' is unknown. {suggest(given, known)}"
    # A tool's key lies at tools.NAME.DRIVER.key. What follows that is a part of its value.
    key = str(problem["loc"][:4][-1])
    option = _OPTIONS.get(key, "--" + key.replace("_", "-"))
    cause = _CAUSES.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    return f"{option}: {cause}"


def _pin(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"\s*(\d{1,4})\s*[=:]\s*(\d{1,3})\s*", text)):
        raise InputError(f"--revision: {text!r} is not MID=REV. Write it like 61=2.")
    return int(found[1]), int(found[2])
