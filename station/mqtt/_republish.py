"""Sends a range of a log again, as a client of its own, without status, will or outbox."""

import asyncio
import secrets
from dataclasses import dataclass, field

from station.errors import InputError, first_of
from station.log import LogReader
from station.mqtt._pages import page_between
from station.mqtt.broker import Broker
from station.mqtt.client import WINDOW, Client
from station.mqtt.connect import CONNECTION_ERRORS, connect, explain


@dataclass
class Republication:
    """One run, from `first` through `last`, and how far it has come."""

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
        try:
            async with (
                connect(broker, f"republish-{secrets.token_hex(6)}") as client,
                asyncio.TaskGroup() as tasks,
            ):
                watch = tasks.create_task(client.until_lost())
                await self._send(client, log, broker.root(station))
                watch.cancel()
        except* InputError as errors:
            raise first_of(errors) from None
        except* CONNECTION_ERRORS as errors:
            raise InputError(f"Broker {broker}: {explain(errors)}.") from None

    async def _send(self, client: Client, log: LogReader, root: str) -> None:
        clock = asyncio.get_running_loop().time
        while self.next <= self.last:
            began, step = clock(), min(WINDOW, self.per_second)
            page = page_between(log, root, self.next, min(self.last, self.next + step - 1))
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
            await asyncio.sleep(began + len(page) / self.per_second - clock())
