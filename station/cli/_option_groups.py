"""Groups of options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

Command = Callable[..., None]


def with_options(
    command: Command,
    parameter: str,
    options: Mapping[str, Any],
    gather: Callable[[dict[str, Any]], object],
) -> Command:
    """Put typer's `options` in place of one parameter, whose value `gather` makes from theirs."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        typed = {name: arguments.pop(name) for name in options}
        command(**arguments, **{parameter: gather(typed)})

    parameters = dict(inspect.signature(command).parameters)
    placeholder = parameters.pop(parameter)
    for name, option in options.items():
        annotation = Annotated[str | None, option]
        parameters[name] = placeholder.replace(name=name, default=None, annotation=annotation)
    # typer reads both the signature and the annotations.
    run.__dict__["__signature__"] = inspect.Signature(list(parameters.values()))
    run.__annotations__ = {name: each.annotation for name, each in parameters.items()}
    return run


def first_given(values: Mapping[str, object]) -> str | None:
    """The first of these options that has a value, as the user spells it."""
    given = (name for name, value in values.items() if value is not None)
    return next((f"--{name.replace('_', '-')}" for name in given), None)
