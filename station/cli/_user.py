"""`station user`: who may log in to the screen, and who is a supervisor."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from pydantic import BaseModel

from station.errors import InputError
from station.files.toml import load_model, suggest
from station.settings import WebSettings
from station.web.users import MAX_PASSWORD, Role, new_user, plain_name, read_users, write_users

_MAX_NAME = 64

command = typer.Typer(no_args_is_help=True, help="Manage the screen's users and supervisors.")

Name = Annotated[str, typer.Argument(metavar="NAME", help="As the log will show it.")]
Config = Annotated[Path, typer.Option(help="The station's file, which names the users file.")]


class _WebOnly(BaseModel):
    """The rest of the file need not be valid yet."""

    web: WebSettings = WebSettings()


@command.command()
def add(
    name: Name,
    role: Annotated[Role, typer.Option(case_sensitive=False, help="What the user may do.")],
    config: Config = Path("station.toml"),
) -> None:
    """Add a user, or set a new password and role. The password is asked for, or piped in."""
    name, path = plain_name(name), _users_file(config)
    if not 0 < len(name) <= _MAX_NAME or not name.isprintable() or ":" in name:
        raise InputError(f"A name has 1 to {_MAX_NAME} printable characters, and no colon.")
    read_users(path)  # before the typing
    user = new_user(role, _password())
    users = read_users(path)
    write_users(path, users | {name: user})
    print(f"{path}: {name} is {'changed' if name in users else 'added'}, as {role}.")


@command.command()
def remove(name: Name, config: Config = Path("station.toml")) -> None:
    """Remove a user. A running station refuses the next request."""
    name, path = plain_name(name), _users_file(config)
    users = read_users(path)
    if users.pop(name, None) is None:
        raise InputError(f"{path}: there is no user {name!r:.70}. {suggest(name, users)}")
    write_users(path, users)
    print(f"{path}: {name} is removed.")


@command.command("list")
def list_users(config: Config = Path("station.toml")) -> None:
    """Show each user's role and name."""
    path = _users_file(config)
    lines = [f"{user.role:<10}  {name}" for name, user in read_users(path).items()]
    print("\n".join(lines) or f"{path}: no users. `station user add` makes one.")


def _users_file(config: Path) -> Path:
    config = config / "station.toml" if config.is_dir() else config
    if not config.exists():
        raise InputError(f"{config}: there is no such file. Name the station's with --config.")
    return config.parent / load_model(config, _WebOnly).web.users_file


def _password() -> str:
    """Never an option, which other users of the computer could read."""
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    line = sys.stdin.buffer.readline(8 * MAX_PASSWORD)
    return line.decode("utf-8-sig", "surrogateescape").rstrip("\r\n")
