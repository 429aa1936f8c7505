"""What callers send to `…/command`, and what they get on `…/reply`."""

import json
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from station.log.canonical import MAX_EXACT_INTEGER

_MAX_COMMAND_BYTES = 4096
_PRINTABLE = r"^[^\x00-\x1f\x7f-\x9f]*$"

Id = (
    Annotated[str, Field(min_length=1, max_length=128, pattern=_PRINTABLE, strict=True)]
    | Annotated[int, Field(ge=0, le=MAX_EXACT_INTEGER, strict=True)]
)
Position = Annotated[int, Field(ge=1, le=MAX_EXACT_INTEGER)]
Code = Literal["invalid", "disabled", "retained", "expired", "repeated", "rate_limited", "refused"]


class RefusedError(Exception):
    """A command is not carried out. The message goes to its sender."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code = code


class _Request(BaseModel):
    # A mistyped "tool" must not be taken for "every tool".
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    id: Id = Field(description="The caller's own, never used twice. The reply carries it.")
    expires: AwareDatetime | None = Field(None, description="By the station's clock.")


class _Action(_Request):
    ticket: str = Field(description="From the newest status.")
    by: str | None = Field(None, min_length=1, max_length=64, pattern=_PRINTABLE)


class ScanCommand(_Action):
    command: Literal["scan"]
    part_id: str


class ToolCommand(_Action):
    command: Literal["start", "abort", "lock", "unlock"]
    tool: str | None = Field(None, description="Without it, every tool.")


class ResendCommand(_Request):
    command: Literal["resend"]
    first: Position
    last: Position
    log_id: str | None = Field(None, description="Refused if the station has another log.")

    @model_validator(mode="after")
    def _is_range(self) -> Self:
        if self.last < self.first:
            raise ValueError("last lies before first")
        return self


Action = ScanCommand | ToolCommand
Command = Annotated[Action | ResendCommand, Field(discriminator="command")]


class Resent(BaseModel):
    first: int
    last: int = Field(description="Where it stopped. Ask again for the rest.")
    too_big: list[int] = Field(description="Positions that the broker cannot take.")


class Reply(BaseModel):
    kind: Literal["reply"]
    version: Literal[1]
    station: str
    id: Id | None = Field(description="Null if the command had none that could be read.")
    ok: bool
    error: str | None = Field(description="A stable code, when not ok.")
    message: str
    resent: Resent | None = None


_COMMAND: TypeAdapter[Action | ResendCommand] = TypeAdapter(Command)
_ID: TypeAdapter[str | int] = TypeAdapter(Id)


def parse_command(payload: bytes) -> Action | ResendCommand:
    if len(payload) > _MAX_COMMAND_BYTES:
        raise RefusedError("invalid", f"A command has at most {_MAX_COMMAND_BYTES} bytes.")
    try:
        return _COMMAND.validate_json(payload)
    except ValidationError as error:
        flaw = error.errors()[0]
        place = "".join(f"{field}: " for field in flaw["loc"][1:2])
        cause = flaw["msg"]
        if flaw["type"].startswith("union_tag"):
            cause = "command: use scan, start, abort, lock, unlock or resend"
        raise RefusedError("invalid", f"{place:.70}{cause}. Correct the command.") from error


def caller_id(payload: bytes) -> str | int | None:
    """The id of a command that may be faulty otherwise."""
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        if len(payload) <= 16 * _MAX_COMMAND_BYTES:
            return _ID.validate_python(json.loads(payload)["id"])
    return None
