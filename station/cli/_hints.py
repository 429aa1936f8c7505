"""The options for curve files that do not explain themselves.

`with_hints` puts `--torque-column` and the rest in place of a command's parameter `hints`.
"""

import typer

from station.cli._option_groups import Command, with_options
from station.curves import Hints

_PANEL = "Files that do not explain themselves"
_COLUMN = ("COLUMN", "A heading, or a number from 1.")
_OPTIONS = {
    "time_column": ("COLUMN", "A heading, a number, or none."),
    "angle_column": _COLUMN,
    "torque_column": _COLUMN,
    "time_unit": ("UNIT", "s, ms, us, min."),
    "angle_unit": ("UNIT", "deg, rad, rev."),
    "torque_unit": ("UNIT", "Nm, Ncm, lbf.ft, lbf.in and so on."),
    "decimal": ("MARK", "The decimal mark: . or ,"),
}


def with_hints(command: Command) -> Command:
    options = {
        name: typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)
        for name, (metavar, text) in _OPTIONS.items()
    }
    return with_options(command, "hints", options, lambda typed: Hints(**typed))
