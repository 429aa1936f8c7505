"""A station's own file as a store."""

import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath
from typing import Any, Self

from station.errors import InputError
from station.log._tables import dict_rows, stored_records
from station.log.chain import EMPTY, Head
from station.log.documents import NO_PREVIOUS_HASH, TABLES
from station.log.records import Document
from station.log.schema import format_version

_SELECT = f"""
SELECT record.*, chain.kind, chain.version, chain.hash, (SELECT log_id FROM log) AS log_id,
       coalesce(previous.hash, '{NO_PREVIOUS_HASH}') AS previous_hash
FROM {{table}} AS record
LEFT JOIN chain ON chain.position = record.position
LEFT JOIN chain AS previous ON previous.position = record.position - 1
"""


class SqliteStore:
    order = "position"

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self.name, self.connection = str(path), connection
        self._path = path

    @classmethod
    def read_only(cls, path: Path) -> Self:
        with ExitStack() as on_failure, explaining_damage(path):
            connection = connect_read_only(path)
            on_failure.callback(connection.close)
            if not format_version(connection, path):
                raise InputError(f"{path}: empty; no station has logged here. Check the path.")
            on_failure.pop_all()
        return cls(path, connection)

    def select(self, kind: str) -> str:
        return _SELECT.format(table=TABLES[kind])

    def rows(self, query: str, parameters: Sequence[Any] = ()) -> Iterator[dict[str, Any]]:
        with explaining_damage(self._path):
            yield from dict_rows(self.connection.execute(query, parameters))

    def head(self, log_id: str | None = None) -> Head:
        newest = "SELECT position, hash FROM chain ORDER BY position DESC LIMIT 1"
        with explaining_damage(self._path):
            return Head(*self.connection.execute(newest).fetchone() or EMPTY)

    def records(self, log_id: str | None = None) -> Iterator[Document]:
        """On a connection of its own, whose snapshot ends with it wherever the reading stops."""
        with explaining_damage(self._path), closing(connect_read_only(self._path)) as connection:
            # Bytes that are no text are a finding about one record, not a failure to read.
            connection.text_factory = lambda text: text.decode(errors="surrogateescape")
            connection.execute("BEGIN")
            yield from stored_records(connection)

    def close(self) -> None:
        self.connection.close()


@contextmanager
def explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.DatabaseError, UnicodeDecodeError, OSError) as error:
        # A missing table or undecodable text is an OperationalError too, but one of content.
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
        is_outside = isinstance(error, sqlite3.OperationalError) and code != sqlite3.SQLITE_ERROR
        if is_outside or isinstance(error, OSError):
            raise InputError(
                f"{path}: cannot be used: {error}. Check the folder, its permissions and "
                "its free space, and that no other program holds the file."
            ) from error
        raise InputError(
            f"{path}: not a station log, or a damaged one ({error}). "
            "Keep this file as it is, and name another or restore a backup."
        ) from error


def connect_read_only(path: Path) -> sqlite3.Connection:
    if path.is_dir():
        raise InputError(f"{path}: a folder. Name the log in it, such as {path / 'station.db'}.")
    if not path.is_file():
        raise InputError(f"{path}: there is no such log. Check the path.")
    address = f"{file_uri(path.resolve())}?mode=ro"
    # A web server hands a streamed answer from thread to thread, though to one at a time.
    connection = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.DatabaseError:
        connection.close()
        if Path(f"{path.resolve()}-wal").exists():
            raise
        # On read-only media SQLite cannot make its index file, and no one can be writing.
        return connect_without_wal(path)
    return connection


def connect_without_wal(path: Path) -> sqlite3.Connection:
    """Reads the main file by itself, and takes no lock."""
    address = f"{file_uri(path.resolve())}?mode=ro&immutable=1"
    return sqlite3.connect(address, uri=True, check_same_thread=False)


def insert(
    connection: sqlite3.Connection, table: str, row: Mapping[str, Any], verb: str = "INSERT"
) -> None:
    # Not Table.insert: it inspects the schema on every call and creates a mistyped table.
    statement = f"{verb} INTO {table} ({','.join(row)}) VALUES (?{',?' * (len(row) - 1)})"
    connection.execute(statement, tuple(row.values()))


def file_uri(path: PurePath) -> str:
    """SQLite refuses a URI that names a host, so a Windows share stays part of the path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)
