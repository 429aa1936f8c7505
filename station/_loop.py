"""The event loop that every long-running command runs on."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from station._errors import InputError, first_of


def run(work: Coroutine[Any, Any, None]) -> None:
    """aiomqtt needs the selector loop, which is not the default on Windows."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        try:
            runner.run(work)
        except* InputError as errors:
            raise first_of(errors) from None
