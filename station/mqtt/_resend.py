"""Sends a range of the log again: for the command `resend`, and for `station republish`.

Records go unchanged, in order and at a pace. Neither way touches the outbox. A page is one window,
so a new record never waits behind more old ones than that.
"""

import asyncio
import secrets
from dataclasses import dataclass, field
from functools import partial
from time import monotonic

from station.errors import InputError, first_of
from station.log import LogReader, LogWriteError
from station.mqtt._broker import Broker
from station.mqtt._client import WINDOW, Client, DroppedError, Session
from station.mqtt._connect import connect, explain
from station.mqtt._pages import Log, Page, page_of
from station.mqtt._requests import RefusedError, ResendCommand, Resent

MAX_RESENT = 1000  # for one command; what Mosquitto queues for a subscriber by default

_RECORDS_PER_S = 500
_BYTES_PER_S = 4_000_000


async def resend(command: ResendCommand, client: Client, log: Log, root: str) -> Resent:
    if command.log_id not in (None, log.log_id):
        raise RefusedError("refused", f"This station writes another log: {log.log_id}.")
    try:
        return await _send_range(command, client, log, root)
    except LogWriteError as error:
        raise RefusedError("refused", str(error)) from error


async def _send_range(command: ResendCommand, client: Client, log: Log, root: str) -> Resent:
    head = (await log.read(lambda reader: reader.head())).position
    if command.first > head:
        raise RefusedError("refused", f"The log ends at position {head}. Ask for earlier ones.")
    end = min(command.last, head, command.first + MAX_RESENT - 1)
    done = Resent(first=command.first, last=command.first - 1, too_big=[])
    while done.last < end:
        last = min(end, done.last + WINDOW)
        page = await log.read(partial(_page_between, root=root, first=done.last + 1, last=last))
        for position, refusal in zip(page, await client.deliver_all(page.values()), strict=True):
            if refusal and refusal.too_big:
                done.too_big.append(position)
            elif refusal:
                denied = f"The broker refused record {position}: {refusal.reason}."
                raise RefusedError("refused", f"{denied} Let the station write to its topics.")
        done.last = max(page, default=last)
        size = sum(len(message.payload) for message in page.values())
        await asyncio.sleep(max(len(page) / _RECORDS_PER_S, size / _BYTES_PER_S))
    return done


@dataclass
class Republication:
    """One run from `first` through `last`, as a client of its own, and how far it has come."""

    first: int
    last: int
    per_second: int
    sent: int = 0
    too_big: list[int] = field(default_factory=list)

    @property
    def next(self) -> int:
        return self.first + self.sent + len(self.too_big)

    async def run(self, log: LogReader, broker: Broker, station: str) -> None:
        """Raises InputError when it cannot go on. `next` then says where to resume."""
        root = broker.root(station)
        try:
            try:
                await self._connect_and_send(log, broker, root, WINDOW)
            except* DroppedError:  # a hang-up can swallow the reason of a refusal amid many writes
                await self._connect_and_send(log, broker, root, 1)
        except* InputError as errors:
            raise first_of(errors) from None
        except* OSError as errors:
            raise InputError(f"Broker {broker}: {explain(errors)}.") from None

    async def _connect_and_send(self, log: LogReader, broker: Broker, root: str, step: int) -> None:
        async with connect(broker, Session(f"republish-{secrets.token_hex(6)}")) as client:
            await self._send(client, log, root, min(step, self.per_second))

    async def _send(self, client: Client, log: LogReader, root: str, step: int) -> None:
        while self.next <= self.last:
            began = monotonic()
            page = _page_between(log, root, self.next, min(self.last, self.next + step - 1))
            if list(page) != list(range(self.next, self.next + max(1, len(page)))):
                raise InputError(f"{log.name}: records are missing. Run station verify.")
            refusals = await client.deliver_all(page.values())
            for (position, message), refusal in zip(page.items(), refusals, strict=True):
                if refusal is None:
                    self.sent += 1
                elif refusal.too_big:
                    self.too_big.append(position)
                else:
                    raise InputError(
                        f"The broker refused a message to {message.topic}: {refusal.reason}. "
                        "Let this user write there."
                    )
            await asyncio.sleep(began + len(page) / self.per_second - monotonic())


def _page_between(log: LogReader, root: str, first: int, last: int) -> Page:
    return page_of(log.records(last - first + 1, after=first - 1), root)
