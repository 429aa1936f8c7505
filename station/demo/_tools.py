"""The demo's simulators, each a `station simulate` that ends when the demo does."""

import asyncio
import json
import subprocess
import threading
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from station.errors import InputError
from station.system.children import reap, spawn


class SimulatedTool:
    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        assert process.stdout
        self._input, self._output = process.stdin, process.stdout

    async def address(self) -> str:
        """Wait until it listens. Ask once."""
        if not (line := await asyncio.to_thread(self._output.readline)):
            raise InputError("A simulated tool did not start. Its reason is printed above.")
        threading.Thread(target=self._discard_output, daemon=True).start()
        return str(json.loads(line)["address"])

    def inject(self, fault: str) -> None:
        with suppress(OSError):
            self._input.write(f"{fault}\n".encode())
            self._input.flush()

    def _discard_output(self) -> None:
        """It prints a line for each bolt, and a full pipe would halt it."""
        while self._output.readline():
            pass


@asynccontextmanager
async def simulated_tool(arguments: Sequence[object]) -> AsyncIterator[SimulatedTool]:
    process = spawn("station", "simulate", *map(str, arguments), "--json", "--attached")
    try:
        yield SimulatedTool(process)
    finally:
        await asyncio.to_thread(reap, process)
