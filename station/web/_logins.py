"""Checks passwords, and slows whoever guesses."""

import asyncio
import hmac
import logging
import math
import secrets
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import NamedTuple

from starlette.exceptions import HTTPException

from station.errors import InputError
from station.web._threads import in_thread
from station.web.users import User, has_password, plain_name

Users = Callable[[], Mapping[str, User]]
"""Asked at every check, in a thread, so that a change needs no restart."""

_FREE_GUESSES = 3
_FIRST_WAIT_S, _LONGEST_WAIT_S = 5, 300
_MEMORY_S = 3600
_MAX_GUESSERS = 10_000
_logger = logging.getLogger(__name__)


class _Guesser(NamedTuple):
    client: str
    name: str  # empty for every name that is no user's


class _Guesses(NamedTuple):
    wrong: int = 0
    last_s: float = -math.inf

    @property
    def wait_s(self) -> float:
        if self.wrong < _FREE_GUESSES:
            return 0
        return min(_FIRST_WAIT_S << (self.wrong - _FREE_GUESSES), _LONGEST_WAIT_S)


class Logins:
    """Guesses count by address and name, so that nobody elsewhere can lock the panel out."""

    def __init__(self, users: Users, clock: Callable[[], float] = time.monotonic) -> None:
        self._users, self._clock = users, clock
        self._guesses: dict[_Guesser, _Guesses] = {}
        self._key = secrets.token_bytes(32)
        self._proven: dict[str, bytes] = {}  # a browser sends its password with every request
        self._one_hash = asyncio.Lock()

    async def check(self, client: str, name: str, password: str) -> User | None:
        """None for a wrong name or password. Raises HTTPException when it cannot say now."""
        users, name = await self._read_users(), plain_name(name)
        user = users.get(name)
        guesser = _Guesser(client, name if user else "")
        proof = hmac.digest(self._key, ascii((user, password)).encode(), "sha256")
        if self._is_proven(guesser, proof):
            return user
        async with self._one_hash:
            if self._is_proven(guesser, proof):
                return user
            if await in_thread(lambda: has_password(user, password)):
                self._proven[name] = proof
                return user
            self._note_guess(guesser)
            return None

    def forgive(self, client: str, name: str) -> None:
        """Only for a password that a person has just typed: a browser repeats its own for ever."""
        self._guesses.pop(_Guesser(client, plain_name(name)), None)

    async def _read_users(self) -> Mapping[str, User]:
        try:
            users = await in_thread(self._users)
        except InputError as error:
            _logger.error("%s", error)
            problem = "The users file cannot be read. `station user list` says why."
            raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, problem) from error
        if not users:
            problem = "This station has no users yet. `station user add` makes one."
            raise HTTPException(HTTPStatus.FORBIDDEN, problem)
        return users

    def _is_proven(self, guesser: _Guesser, proof: bytes) -> bool:
        """The wait comes first, or a right guess would show during it."""
        guesses = self._guesses.get(guesser, _Guesses())
        if (left_s := guesses.last_s + guesses.wait_s - self._clock()) > 0:
            wait = str(math.ceil(left_s))
            problem = f"Too many wrong passwords. Try again in {wait} s."
            raise HTTPException(HTTPStatus.TOO_MANY_REQUESTS, problem, {"Retry-After": wait})
        return hmac.compare_digest(self._proven.get(guesser.name, b""), proof)

    def _note_guess(self, guesser: _Guesser) -> None:
        now_s, before = self._clock(), self._guesses.pop(guesser, _Guesses())
        count = before.wrong + 1 if now_s - before.last_s < _MEMORY_S else 1
        self._guesses[guesser] = _Guesses(count, now_s)
        if len(self._guesses) > _MAX_GUESSERS:
            del self._guesses[next(iter(self._guesses))]
        if count >= _FREE_GUESSES:
            name = guesser.name or "no user"
            _logger.warning("%d wrong passwords for %s from %s.", count, name, guesser.client)
