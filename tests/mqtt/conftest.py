import sys
from contextlib import ExitStack, closing

import pytest

from tests.mqtt.support import Publishing

_AMQTT = """
import asyncio
from station.mqtt.embedded import embedded_broker
async def serve():
    async with embedded_broker() as broker:
        print(broker.port, flush=True)
        await asyncio.Future()
asyncio.run(serve())
"""


@pytest.fixture
def amqtt(rig):
    """The port of an amqtt in a process of its own, since it leaves sockets unclosed."""
    broker = rig.start(sys.executable, "-c", _AMQTT)
    return int(broker.wait_for(lambda: broker.lines)[0])


@pytest.fixture
def publish(rig):
    """Starts a publisher on the rig's log, towards a port or a Broker."""
    with ExitStack() as stack:
        yield lambda to, **options: stack.enter_context(closing(Publishing(rig.db, to, **options)))
