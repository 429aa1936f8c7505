"""Options that several commands share. It imports little, so that `calc` starts fast.

    @with_hints
    def command(*, hints: Hints) -> None: ...

puts `--torque-column` and the rest in place of the parameter `hints`.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Annotated, Any

import typer

Command = Callable[..., None]

_COLUMN = ("COLUMN", "A heading, or a number from 1.")
_HINTS = {
    "time_column": ("COLUMN", "A heading, a number, or none."),
    "angle_column": _COLUMN,
    "torque_column": _COLUMN,
    "time_unit": ("UNIT", "s, ms, us, min."),
    "angle_unit": ("UNIT", "deg, rad, rev."),
    "torque_unit": ("UNIT", "Nm, Ncm, lbf.ft, lbf.in and so on."),
    "decimal": ("MARK", "The decimal mark: . or ,"),
}


class Strategy(StrEnum):
    TORQUE = "torque"
    ANGLE = "angle"
    YIELD = "yield"


def with_hints(command: Command) -> Command:
    from station.curves import Hints

    panel = "Files that do not explain themselves"
    return with_options(command, "hints", panel, _HINTS, lambda typed: Hints(**typed))


def with_options(
    command: Command,
    parameter: str,
    panel: str,
    options: Mapping[str, tuple[str, str]],
    gather: Callable[[dict[str, Any]], object],
) -> Command:
    """Put `options`, each a metavar and a help, in place of the parameter that `gather` makes."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        typed = {name: arguments.pop(name) for name in options}
        command(**arguments, **{parameter: gather(typed)})

    parameters = dict(inspect.signature(command).parameters)
    placeholder = parameters.pop(parameter)
    for name, (metavar, text) in options.items():
        option = typer.Option(_spelt(name), metavar=metavar, help=text, rich_help_panel=panel)
        annotation = Annotated[str | None, option]
        parameters[name] = placeholder.replace(name=name, default=None, annotation=annotation)
    # typer reads both the signature and the annotations.
    run.__dict__["__signature__"] = inspect.Signature(list(parameters.values()))
    run.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return run


def first_given(values: Mapping[str, object]) -> str | None:
    """The first of these options that has a value, as the user spells it."""
    return next((_spelt(name) for name, value in values.items() if value is not None), None)


def _spelt(name: str) -> str:
    return f"--{name.replace('_', '-')}"
