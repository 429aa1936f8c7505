"""What the station tells a connected controller, as far as that one can and may be told."""

from collections.abc import Mapping
from contextlib import suppress

from drivers import Ability, ProgrammedTool, RefusedError
from station.control import Program
from station.runtime._targets import targets_of
from station.settings import ProgrammedSettings


class Steering:
    """What needs an ability that the controller lacks is left out, without an error."""

    def __init__(
        self, tool: ProgrammedTool, settings: ProgrammedSettings, programs: Mapping[str, Program]
    ) -> None:
        self._tool, self._settings, self._programs = tool, settings, programs

    async def enable(self) -> None:
        if self._may(Ability.LOCK):
            await self._tool.set_enabled(True)

    async def disable(self) -> None:
        if self._may(Ability.LOCK):
            await self._tool.set_enabled(False)

    async def prepare(self, recipe: str | None) -> None:
        """Download and select a program. Without a name, download them all and select none."""
        numbers = self._settings.numbers
        if self._settings.download:
            for name in [recipe] if recipe else self._programs:
                await self._tool.download_program(numbers[name], targets_of(self._programs[name]))
        if recipe in numbers and self._may(Ability.SELECT):
            await self._tool.select_program(numbers[recipe])

    async def name_part(self, part_id: str) -> bool:
        """Whether the controller took the id. The job goes on without, as the log has it anyway."""
        if not self._may(Ability.PART_ID):
            return False
        try:
            await self._tool.set_part_id(part_id)
        except RefusedError:
            with suppress(RefusedError):
                await self._tool.set_part_id(None)
            return False
        return True

    def _may(self, ability: Ability) -> bool:
        return ability in self._tool.abilities and not self._settings.listen_only
