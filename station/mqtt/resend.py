"""Sends records again, beside the new ones: in small pages, and at a pace."""

import asyncio
from functools import partial

from station.log import LogWriteError
from station.mqtt._pages import Log, page_between
from station.mqtt._requests import RefusedError, ResendCommand, Resent
from station.mqtt.client import WINDOW, Client

MAX_RECORDS = 1000  # what Mosquitto queues for a subscriber by default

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
    end = min(command.last, head, command.first + MAX_RECORDS - 1)
    done = Resent(first=command.first, last=command.first - 1, too_big=[])
    while done.last < end:
        first, last = done.last + 1, min(end, done.last + WINDOW)
        page = await log.read(partial(page_between, root=root, first=first, last=last))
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
