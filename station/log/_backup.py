"""Copies a log while a station writes to it, and verifies the copy."""

import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from station.errors import InputError
from station.log._reader import LogReader
from station.log._sqlite import SqliteStore
from station.log.chain import Verification
from station.log.records import new_id


def back_up(source: Path, target: Path) -> Verification:
    """`target` appears only when it is whole, verified and on disk, and never replaces a file."""
    with closing(SqliteStore.read_only(source)) as store:
        partial = target.parent / f".backup-{new_id()}.partial"
        try:
            _check_free(target)
            _copy(store.connection, partial)
            with LogReader(partial) as copy:
                verification = copy.verify()
            if not verification.intact:
                raise InputError(_keep_unverified(source, partial, target, verification))
            publish(partial, target)
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"{source}: cannot be copied to {target}: {getattr(error, 'strerror', error)}. "
                "Check that folder's permissions and free space, and run `station verify`."
            ) from error
        finally:
            with suppress(OSError):
                partial.unlink()
    return verification


def _check_free(target: Path) -> None:
    if target.is_dir():
        raise InputError(
            f"{target}: a folder. Name a new file in it, such as {target / 'copy.db'}."
        )
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}. Create it first.")
    # SQLite would apply another database's leftover journal to the copy.
    for taken in (f"{target}{suffix}" for suffix in ("", "-wal", "-journal")):
        if os.path.lexists(taken):
            raise InputError(f"{taken}: exists, and a backup replaces nothing. Give a new name.")


def _copy(connection: sqlite3.Connection, path: Path) -> None:
    with closing(sqlite3.connect(path)) as copy:
        connection.backup(copy)  # in one step, so from one snapshot
        copy.execute("PRAGMA journal_mode = DELETE")  # one file, which opens on read-only media


def _keep_unverified(source: Path, partial: Path, target: Path, found: Verification) -> str:
    """The records after a flaw are worth keeping too, but not under a name that scripts trust."""
    kept = target.with_name(f"{target.name}.unverified")
    problem = f"{source}: the copy does not verify: {found.problem!r}."
    if os.path.lexists(kept):
        return f"{problem} {kept} exists, so no copy was kept. Give a new name."
    publish(partial, kept)
    return f"{problem} It is kept as {kept}. Run `station verify` on the log; keep older backups."


def publish(partial: Path, target: Path) -> None:
    _check_free(target)  # again, as verifying can take minutes
    partial.rename(target)
    # SQLite has synced the content. Windows and some network drives cannot sync a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
