"""`station check`: validates a configuration without touching a tool or the log."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from station.settings import Setup, ToolSetup, describe_setup, load_setup


def command(
    config: Annotated[Path, typer.Argument(help="The station's TOML file.", show_default=False)],
    *,
    as_json: Annotated[bool, typer.Option("--json", help="The programs as JSON.")] = False,
) -> None:
    """Validate a configuration, and show the programs that it gives."""
    setup = load_setup(config)
    screen = _check_screen(setup)
    if as_json:
        print(json.dumps(_as_dict(setup)))
    else:
        print("\n".join([*describe_setup(setup), *screen, "The configuration is valid."]))


def _as_dict(setup: Setup) -> dict[str, Any]:
    return {
        "station": setup.settings.name,
        "tools": {tool.name: _programs_of(tool) for tool in setup.tools.values()},
        "jobs": {name: job.as_dict() for name, job in setup.jobs.items()},
    }


def _programs_of(tool: ToolSetup) -> dict[str, Any]:
    link = tool.assumed_link
    return {name: recipe.derive(link).as_dict() for name, recipe in tool.recipes.items()}


def _check_screen(setup: Setup) -> list[str]:
    if setup.settings.web is None:
        return []
    from station.web._screen import Screen  # slow to import

    return Screen(setup).check()
