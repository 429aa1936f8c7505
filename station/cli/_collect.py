"""`station collect`: the records of many stations, from their broker into one PostgreSQL."""

import asyncio
import json
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from station.cli._options import json_option, option
from station.cli._urls import is_database_url
from station.errors import InputError
from station.files.toml import load_model
from station.log.records import now
from station.mqtt import Broker
from station.plant import collect
from station.settings import MqttSettings, parse_broker
from station.settings.table import Table, at
from station.system.loop import run
from station.system.signals import on_stop_signals
from station.wording import printable


class _Settings(Table):
    mqtt: MqttSettings


def command(
    config: Annotated[
        Path | None,
        Argument(help="A TOML file with only an mqtt table: credentials, TLS, the prefix."),
    ] = None,
    *,
    broker: Annotated[
        str | None, option("HOST:PORT", "The stations' broker, in place of the file's.")
    ] = None,
    database: Annotated[
        str, option("URL", "postgresql://USER@HOST:PORT/NAME", "--database", "--db")
    ],
    as_json: Annotated[bool, json_option("Print one JSON line a message.")] = False,
) -> None:
    """Keep every station's records in PostgreSQL, refill gaps, and raise alarms."""
    if not is_database_url(database):
        raise InputError("--database takes a URL. Write postgresql://USER@HOST:PORT/NAME.")
    run(_until_stopped(_broker(config, broker), database, as_json=as_json))


def _broker(config: Path | None, address: str | None) -> Broker:
    given = parse_broker(address) if address else None
    if config is None:
        if given is None:
            raise InputError("No broker is named. Give --broker HOST:PORT, or a file with [mqtt].")
        return given.broker(Path())
    settings = load_model(config, _Settings).mqtt
    with at(config):
        broker = settings.broker(config.parent)
    return replace(broker, host=given.host, port=given.port or broker.port) if given else broker


async def _until_stopped(broker: Broker, url: str, *, as_json: bool) -> None:
    """It may stop at any point: what is not committed is not acknowledged."""
    collecting = asyncio.ensure_future(collect(broker, url, partial(_print, as_json=as_json)))

    def stop() -> None:
        collecting.cancel()

    with on_stop_signals(stop), suppress(asyncio.CancelledError):
        await collecting


def _print(entry: dict[str, Any], *, as_json: bool) -> None:
    entry = {"time": now()} | entry
    with suppress(OSError):  # a closed terminal must not stop the collecting
        print(json.dumps(entry) if as_json else _line(entry), flush=True)


def _line(entry: dict[str, Any]) -> str:
    if entry["kind"] != "alarm":
        return printable(f"{entry['time']} {entry['message']}")
    label = "ALARM" if entry["state"] == "raised" else "Cleared"
    return printable(f"{entry['time']} {label} {entry['alarm']}: {entry['message']}")
