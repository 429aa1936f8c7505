"""A broker inside this process, for the demo. It is not fit for production: use Mosquitto."""

import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker as EmbeddedBroker

from station.mqtt._broker import Broker

_HOST = "127.0.0.1"


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[Broker]:
    """Run a broker on a free loopback port."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    with socket.create_server((_HOST, 0)) as probe:
        port = probe.getsockname()[1]
    server = EmbeddedBroker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_HOST}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await server.start()
    try:
        yield Broker(_HOST, port)
    finally:
        await server.shutdown()
