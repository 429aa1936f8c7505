"""Notices when another program removes, replaces or overwrites a file of the open log.

SQLite does not. It would go on committing, into files from which no one can read the log again.
Only the -wal file is opened here: closing any handle of the others would drop SQLite's locks.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from station.errors import InputError
from station.log._health import require_sound
from station.log._sqlite import connect_without_wal

# https://www.sqlite.org/fileformat2.html#wal_file_format
_WAL_HEADER_BYTES = 32
_WAL_MAGIC = b"\x37\x7f\x06"


class DisturbedError(Exception):
    """With `in_place`, what the open connection reads cannot be trusted either."""

    def __init__(self, file: Path, what: str = "overwritten", *, in_place: bool = True) -> None:
        super().__init__(f"{file.name} was {what} while the station was using it")
        self.in_place = in_place


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.left = path, path.stat()

    def status(self) -> os.stat_result | None:
        """None if its name is no longer that of this file."""
        with suppress(FileNotFoundError):
            if os.path.samestat(now := self.path.stat(), self.left):
                return now
        return None

    def require(self) -> os.stat_result:
        if now := self.status():
            return now
        what = "replaced" if self.path.exists() else "removed"
        raise DisturbedError(self.path, what, in_place=False)


class Files:
    """The three files as the writer left them. Its checks raise DisturbedError."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._main = _File(path.absolute())
        self._wal, self._shm = (_File(Path(f"{path.resolve()}-{end}")) for end in ("wal", "shm"))
        self._schema_version = self._stored_schema_version()
        self._wal_left = self._wal_stamp()
        self._data_version: int | None = _pragma(connection, "data_version")

    def check(self, *, after_own_commit: bool = False) -> None:
        """Before SQLite touches them. Damage in place comes first, as it decides the rescue."""
        self._check_index()
        if self._main_has_changed() and not after_own_commit:
            try:
                require_sound(self._main.path)  # a checkpoint by another program does no harm
            except InputError as error:
                raise DisturbedError(self._main.path) from error
        header = self._wal_left[-1]
        if self._wal.status() and header and not header.startswith(_WAL_MAGIC):
            raise DisturbedError(self._wal.path)  # during the commit
        for file in (self._main, self._wal, self._shm):
            file.require()

    def has_other_writes(self) -> bool:
        """Whether anything but this connection has written to the -wal file or to its index."""
        if self._wal_stamp() != self._wal_left:
            return True
        return _pragma(self._connection, "data_version") != self._data_version

    def has_its_main_file(self) -> bool:
        return self._main.status() is not None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commits, or rolls back."""
        try:
            # IMMEDIATE, so that SQLite waits for its lock instead of failing to upgrade.
            self._connection.execute("BEGIN IMMEDIATE")
        except sqlite3.DatabaseError as error:
            if not _is_busy(error) and self._wal_stamp() != self._wal_left:
                raise DisturbedError(self._wal.path) from error
            raise
        try:
            with self._connection:
                self._check_writers()
                yield
        except sqlite3.Error:
            self._data_version = None  # SQLite may count its own failure as a change
            raise
        finally:
            with suppress(FileNotFoundError):
                self._wal_left = self._wal_stamp()

    def _check_writers(self) -> None:
        """Another SQLite changes both the -wal file and its index. Anything else changes one."""
        before, self._data_version = self._data_version, _pragma(self._connection, "data_version")
        wal_changed = self._wal_stamp() != self._wal_left
        if before is not None and wal_changed != (self._data_version != before):
            raise DisturbedError(self._wal.path if wal_changed else self._shm.path)

    def _check_index(self) -> None:
        if now := self._shm.status():
            if now.st_size < self._shm.left.st_size:
                # SQLite has it mapped, and a read past its end would kill the process.
                os.truncate(self._shm.path, self._shm.left.st_size)
                raise DisturbedError(self._shm.path, "cut short")
            self._shm.left = now

    def _main_has_changed(self) -> bool:
        """Raises for a change that no checkpoint can have made."""
        before, now = self._main.left, self._main.status()
        if now is None or (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns):
            return False
        if now.st_size < before.st_size:
            raise DisturbedError(self._main.path, "overwritten or cut short")
        version = self._stored_schema_version()  # a backup has its own
        if version != self._schema_version and (
            version is None or version != _pragma(self._connection, "schema_version")
        ):
            raise DisturbedError(self._main.path)
        self._main.left, self._schema_version = now, version
        return True

    def _stored_schema_version(self) -> int | None:
        with closing(connect_without_wal(self._main.path)) as alone:
            try:
                alone.execute("PRAGMA writable_schema = ON")  # it need not be whole by itself
                return _pragma(alone, "schema_version")
            except sqlite3.DatabaseError:
                return None

    def _wal_stamp(self) -> tuple[int, int, bytes]:
        with self._wal.path.open("rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            return status.st_size, status.st_mtime_ns, file.read(_WAL_HEADER_BYTES)


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


def _is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY
