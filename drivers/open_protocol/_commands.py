"""Selecting a program, naming the part, and locking the tool."""

import asyncio

from drivers import ProtocolError, RefusedError
from drivers.open_protocol._handshake import Handshake
from drivers.open_protocol._link import Link
from drivers.open_protocol._replies import SilenceError
from drivers.open_protocol.codec import Fields, Frame, compose, decode
from drivers.open_protocol.messages import Mid, System

_MAX_PROGRAM = 999
_MAX_PART_ID = 25


class Commands:
    def __init__(self, link: Link, handshake: Handshake, greeting: Fields, wait_s: float) -> None:
        self._link, self._handshake, self._wait_s = link, handshake, wait_s
        # A Power Focus 6000 selects by one numbering and reports by another.
        self._can_read_back = greeting.get("system_type") != System.POWER_FOCUS_6000
        self._has_subscribed = False
        self._selected: int | None = None
        self._selection_changed = asyncio.Event()

    def take_selection(self, frame: Frame) -> None:
        try:
            self._selected = decode(frame).get("pset_id")
        except ProtocolError:
            self._selected = None
        self._selection_changed.set()

    async def select_program(self, number: int) -> None:
        if not 0 <= number <= _MAX_PROGRAM:
            raise RefusedError(f"Open Protocol has programs 0 to {_MAX_PROGRAM}, not {number}")
        if self._can_read_back and not self._has_subscribed:
            self._can_read_back = await self._handshake.subscribe_to_selection()
            self._has_subscribed = True
        await self._command(compose(Mid.SELECT_PSET, pset_id=number))
        if self._can_read_back:
            await self._until_selected(number)

    async def set_part_id(self, part_id: str | None) -> None:
        text = part_id or ""
        if len(text) > _MAX_PART_ID or not (text.isascii() and text.isprintable()):
            raise RefusedError(
                f"Open Protocol takes a part ID of up to {_MAX_PART_ID} printable ASCII "
                f"characters, not {text!r}"
            )
        await self._command(compose(Mid.SET_VIN, vin=text))

    async def set_enabled(self, enabled: bool) -> None:
        await self._command(Frame(Mid.ENABLE if enabled else Mid.DISABLE))

    async def _command(self, frame: Frame) -> None:
        try:
            await self._link.request(frame)
        except SilenceError as silence:
            raise self._link.fail(silence) from None  # its late reply would confirm the next one

    async def _until_selected(self, number: int) -> None:
        """With a socket selector, the acceptance comes before the change."""
        try:
            async with asyncio.timeout(self._wait_s):
                while self._selected not in (None, number):
                    self._selection_changed.clear()
                    await self._selection_changed.wait()
        except TimeoutError:
            if self._link.failure.done():
                raise self._link.failure.result() from None
            raise RefusedError(
                f"the controller accepted program {number}, but still runs {self._selected}"
            ) from None
