"""The users file: names, roles and salted scrypt hashes."""

import hashlib
import hmac
import json
import os
import secrets
import unicodedata
from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from tempfile import mkstemp

from pydantic import Field, field_validator

from station.errors import InputError
from station.files.toml import load_model
from station.settings.table import Name, Table

MIN_PASSWORD, MAX_PASSWORD = 8, 200

_SCHEME = "scrypt-16384-8-5"  # 16 MB a hash, with the time made up by p = 5
_HEADING = "# Written by `station user`. Keep it unreadable to others.\n"


class Role(StrEnum):
    """Each may do what those before it may."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    SUPERVISOR = "supervisor"

    def covers(self, other: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(other)


class User(Table):
    role: Role
    hash: str

    @field_validator("hash")
    @classmethod
    def _is_hash(cls, text: str) -> str:
        scheme, *parts = text.split("$")
        if scheme != _SCHEME or len(parts) != 2 or not text.isascii():
            raise ValueError("not a password hash. Remove this user, and use `station user add`.")
        return text


class _File(Table):
    users: dict[Name, User] = Field(default_factory=dict)


def new_user(role: Role, password: str) -> User:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD or not password.isprintable():
        raise InputError(
            f"A password has {MIN_PASSWORD} to {MAX_PASSWORD} printable characters. Choose another."
        )
    return User(role=role, hash=_hash(password, secrets.token_hex(16)))


def has_password(user: User | None, password: str) -> bool:
    """It takes as long for a user that does not exist."""
    found = _hash(password, user.hash.split("$")[1] if user else "")
    return user is not None and hmac.compare_digest(found, user.hash)


def plain_name(typed: str) -> str:
    """Keyboards differ in how they compose an accent."""
    return unicodedata.normalize("NFC", typed.strip())


def read_users(path: Path) -> dict[str, User]:
    return dict(load_model(path, _File).users) if os.path.lexists(path) else {}


def write_users(path: Path, users: Mapping[str, User]) -> None:
    """In one step, so that a running station never reads half of it."""
    tables = [_table(name, users[name]) for name in sorted(users)]
    try:
        _replace(path, "\n".join([_HEADING, *tables]))
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. Check its folder and the permissions."
        ) from error


def _table(name: str, user: User) -> str:
    key = json.dumps(name, ensure_ascii=False)
    return f'[users.{key}]\nrole = "{user.role}"\nhash = "{user.hash}"\n'


def _replace(path: Path, text: str) -> None:
    descriptor, name = mkstemp(dir=path.parent)  # which only its owner can read
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        _keep_access(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _keep_access(path: Path, draft: Path) -> None:
    """What root writes must stay readable to the account that the station runs as."""
    like = path if path.exists() else path.parent
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        os.chown(draft, like.stat().st_uid, like.stat().st_gid)
    if like is path:
        draft.chmod(path.stat().st_mode)


def _hash(password: str, salt: str) -> str:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    key = hashlib.scrypt(typed, salt=salt.encode(), n=16384, r=8, p=5, dklen=32)
    return f"{_SCHEME}${salt}${key.hex()}"
