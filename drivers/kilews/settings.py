"""`driver = "kilews"`."""

from collections.abc import Iterator

from drivers.kilews import KilewsDriver
from drivers.settings import Loader, ProgrammedDriverSettings


class KilewsSettings(ProgrammedDriverSettings):
    def build(self, load: Loader) -> KilewsDriver:
        return KilewsDriver(self.endpoint)

    def blind_spots(self, *, with_rundown: str, by_angle: str) -> Iterator[str]:
        yield (
            "Its results show no rundown and no angle past snug, only the whole rotation in steps "
            "of 36°. A bolt that was tight already may pass, unless the whole rotation is a step "
            "or more below the least rundown."
        )
