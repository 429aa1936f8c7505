"""Reaching the plant's database. The URL may hold a password, so no message ever quotes it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from pydantic_core import to_json

from station.errors import InputError
from station.wording import printable

Row = dict[str, Any]
Connection = psycopg.AsyncConnection[Row]

_FORM = "Write postgresql://USER@HOST:PORT/NAME, and percent-encode @ / ? % in a password."
# A cut cable must end in an error, and not in a wait for ever.
_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
    "fallback_application_name": "tightening-station",
}
_VARIABLES = {"user": "PGUSER", "host": "PGHOST", "port": "PGPORT", "dbname": "PGDATABASE"}
_ADVICE = {
    "password": "Check the user, and the password in PGPASSWORD, ~/.pgpass or the URL",
    "pg_hba": "Let this user and host in, in the server's pg_hba.conf",
    "role ": "Check the user's name",
    'database "': "Check the name, or create the database with createdb",
    "permission denied": "Grant this user the right, or connect as the database's owner",
    "already exists": "Give the plant an empty database or schema",
    "does not exist": "Its tables were changed by hand. Restore them",
    "space": "Make room on the server's disk",
    "read-only": "Connect to the primary server",
}


class Database:
    def __init__(self, url: str) -> None:
        given = _parse(url)
        self.conninfo = make_conninfo("", **_DEFAULTS | given | {"client_encoding": "UTF8"})
        self.name = printable(_without_secrets(given))

    def explain(self, error: BaseException) -> str:
        cause = str(error).partition("\n")[0]
        cause = printable(cause.rpartition("failed: ")[2].removeprefix("FATAL:").strip(" ."))
        advice = (advice for sign, advice in _ADVICE.items() if sign in cause)
        usual = "Check that PostgreSQL runs and can be reached"
        return f"{self.name}: {cause}. {next(advice, usual)}."

    @contextmanager
    def explaining(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            raise InputError(self.explain(error)) from None


async def fetch(db: Connection, query: str, *parameters: Any) -> list[Row]:
    cursor = await db.execute(query, parameters or None)
    return await cursor.fetchall()


async def fetch_one(db: Connection, query: str, *parameters: Any) -> Row:
    (row,) = await fetch(db, query, *parameters)
    return row


def as_json(value: Any) -> str:
    """Many rows as one parameter."""
    return to_json(value, inf_nan_mode="null").decode()


def _without_secrets(given: dict[str, Any]) -> str:
    user, host, port, name = (given.get(k) or os.environ.get(v, "") for k, v in _VARIABLES.items())
    login = f"{user}@" if user else ""
    server = f"{host}:{port}" if port else host
    return f"postgresql://{login}{server}/{name}"


def _parse(url: str) -> dict[str, Any]:
    """libpq would take the rest of a password with a bare @ or / for the host, and name it."""
    is_ambiguous = "://" in url and re.search(r"[@/?].*@", url.partition("://")[2], re.DOTALL)
    try:
        given = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        given = {}
    is_empty = not given and not re.fullmatch("postgres(ql)?:///?", url)
    if is_ambiguous or is_empty or not re.fullmatch("[0-9,]*", str(given.get("port", ""))):
        raise InputError(f"The database's URL cannot be read. {_FORM}")
    return given
