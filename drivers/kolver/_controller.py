"""Who a K-Ducer is, and the commands that it takes. Each is read back before it counts as done."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress

from drivers import Endpoint, Identity, RefusedError
from drivers.aio import open_stream
from drivers.kolver import registers
from drivers.kolver._client import BusyError, KolverClient
from drivers.kolver.registers import PROGRAM_WORDS, Coil, Commit, Holding, Input, Model, Since

_SETTLE_S = 0.4
_COMMIT_S = 4.0
_LOCK_PAUSE_S = 0.05
_LOCK_CHECKS = 20
_BARCODE = re.compile(r"[ -+\--~]{0,16}")  # printable ASCII but the comma

Edit = Callable[[Sequence[int], Model], list[int]]


def check_settings(endpoint: Endpoint, unit: int, timeout_s: float) -> None:
    if not endpoint.tcp:
        raise ValueError(
            f"A K-Ducer speaks Modbus TCP only. Give HOST:502, not '{endpoint.address}'."
        )
    if not 0 <= unit <= 255:
        raise ValueError(f"A Modbus unit is a number from 0 to 255, not {unit}.")
    if not timeout_s > 0:
        raise ValueError(f"The timeout must be above zero, not {timeout_s}.")


@asynccontextmanager
async def open_controller(
    endpoint: Endpoint, unit: int, timeout_s: float
) -> AsyncIterator["KDucer"]:
    async with open_stream(endpoint) as stream:
        client = KolverClient(stream, endpoint.address, unit, timeout_s)
        version = await _read_if_there(client, Input.VERSION, registers.VERSION_WORDS)
        tool = await _read_if_there(client, Input.TOOL, registers.TOOL_WORDS)
        yield KDucer(client, registers.to_text(registers.to_bytes(version)), tool)


async def _read_if_there(client: KolverClient, address: int, count: int) -> list[int]:
    """Results can be logged without knowing who made them."""
    try:
        return await client.read_inputs(address, count)
    except BusyError:
        raise
    except RefusedError:
        return [0] * count


class KDucer:
    def __init__(self, client: KolverClient, version: str, tool: Sequence[int]) -> None:
        self.client = client
        self.firmware = registers.firmware_in(version) or 0  # the unknown counts as the oldest
        model_id, serial_high, serial_low = tool
        model, serial = registers.MODELS.get(model_id), serial_high << 16 | serial_low
        self.identity = Identity(
            f"Kolver {version or 'K-Ducer'}" + (f" with {model.name}" if model else ""),
            str(serial) if serial else None,
            simulated=serial == registers.SIMULATOR_TOOL_SERIAL,
        )

    async def attached_model(self) -> Model:
        """Asked afresh, since tools are swapped while the controller stays connected."""
        (model_id,) = await self.client.read_inputs(Input.TOOL, 1)
        if model_id not in registers.MODELS:
            found = f"the unknown model {model_id}" if model_id else "none"
            raise RefusedError(f"this needs a known screwdriver, and the controller has {found}")
        return registers.MODELS[model_id]

    async def select(self, number: int) -> None:
        self._check_number(number)
        await self._leave_sequence_mode()
        if await self._selected() != number:
            await self._switch_to(number)

    async def edit_program(self, number: int, edit: Edit) -> list[int]:
        """Returns the program. One that is right already is not written again."""
        self._check_number(number)
        if not self.firmware:
            raise RefusedError("the firmware version is unreadable, so no program is written")
        model = await self.attached_model()
        is_volatile = self.firmware >= Since.VOLATILE_PROGRAMS
        store = self._write_program if is_volatile else self._commit_program
        async with self._reaching(number) as address:
            before = await self.client.read_holding(address, PROGRAM_WORDS)
            if (after := edit(before, model)) != before:
                await store(address, after)
                if await self.client.read_holding(address, PROGRAM_WORDS) != after:
                    raise RefusedError(f"program {number} reads back otherwise than it was written")
        return after

    async def would_run(self, number: int, program: Sequence[int]) -> bool:
        """Whether this very program is the selected one."""
        held = await self.client.read_holding(Holding.SELECTED_PROGRAM, PROGRAM_WORDS)
        same = held == list(program) and await self._selected() == number
        return same and not await self._in_sequence_mode()

    async def set_barcode(self, text: str) -> None:
        """An altered identifier could be another part's, so one that does not fit is refused."""
        if not _BARCODE.fullmatch(text):
            raise RefusedError(
                f"a K-Ducer takes up to 16 ASCII characters without a comma, so not {text!r}"
            )
        words = registers.text_words(text or " ", registers.BARCODE_WORDS)
        await self.client.write_words(Holding.BARCODE, words)

    async def set_locked(self, locked: bool) -> None:
        await self.client.write_coil(Coil.LOCK, locked)
        for _ in range(_LOCK_CHECKS):
            await asyncio.sleep(_LOCK_PAUSE_S)
            if (await self.client.read_status())[Coil.LOCKED] == locked:
                return
        raise RefusedError(f"the tool stays {'free' if locked else 'locked'}")

    def _check_number(self, number: int) -> None:
        count = registers.program_count(self.firmware)
        if not 1 <= number <= count:
            raise RefusedError(f"this controller has programs 1 to {count}, so not {number}")

    async def _selected(self) -> int:
        return (await self.client.read_holding(Holding.PROGRAM))[0]

    async def _in_sequence_mode(self) -> bool:
        return any(await self.client.read_holding(Holding.SEQUENCE_MODE))

    async def _leave_sequence_mode(self) -> None:
        if not await self._in_sequence_mode():
            return
        if self.firmware >= Since.VOLATILE_PROGRAMS:  # earlier, the change would be permanent
            await self.client.write_word(Holding.SEQUENCE_MODE, 0)
            await asyncio.sleep(_SETTLE_S)
        if await self._in_sequence_mode():
            raise RefusedError("the controller is in sequence mode. Set it to program mode")

    async def _switch_to(self, number: int) -> None:
        await self.client.write_word(Holding.PROGRAM, number)
        await asyncio.sleep(_SETTLE_S)
        if await self._selected() != number:
            raise RefusedError(
                f"the controller ignored the selection of program {number}. "
                "Set its remote program source to CN5 TCP"
            )

    @asynccontextmanager
    async def _reaching(self, number: int) -> AsyncIterator[int]:
        """Gives a program's address. Newer firmware writes only to the selected program."""
        if self.firmware < Since.VOLATILE_PROGRAMS:
            yield PROGRAM_WORDS * (number - 1)
        elif (earlier := await self._selected()) == number:
            yield Holding.SELECTED_PROGRAM
        else:
            try:
                await self._switch_to(number)
                yield Holding.SELECTED_PROGRAM
            finally:
                await self._switch_to(earlier)

    async def _write_program(self, address: int, words: Sequence[int]) -> None:
        await self.client.write_words(address, words)
        await asyncio.sleep(_SETTLE_S)

    async def _commit_program(self, address: int, words: Sequence[int]) -> None:
        await self.client.write_word(Holding.COMMIT, Commit.BEGIN)
        try:
            await self.client.write_words(address, words)
        except RefusedError:
            with suppress(RefusedError):
                await self.client.write_word(Holding.COMMIT, Commit.ABANDON)
            raise
        await self.client.write_and_keep_quiet(Holding.COMMIT, Commit.END, _COMMIT_S)
