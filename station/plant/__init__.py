"""Many stations in one PostgreSQL. docs/plant.md describes it.

psycopg is optional, so only the modules behind these two functions import it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from station.errors import InputError

if TYPE_CHECKING:
    from station.mqtt import Broker
    from station.plant.reader import PlantReader

__all__ = ["collect", "open_plant"]


def open_plant(url: str) -> "PlantReader":
    """One snapshot of the plant, which reads like a station's log."""
    with _needing_psycopg():
        from station.plant.reader import PlantReader
    return PlantReader(url)


async def collect(broker: "Broker", url: str, notify: Callable[[dict[str, Any]], None]) -> None:
    """Runs until it is cancelled. `notify` gets each alarm, and each connection made or lost."""
    with _needing_psycopg():
        from station.plant._collector import Collector
    await Collector(broker, url, notify).run()


@contextmanager
def _needing_psycopg() -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        if "psycopg" not in f"{error.name} {error}":
            raise
        raise InputError(
            "A plant database needs psycopg, which is not installed. Install tightening-station "
            "again with its extra `plant`: pip install '.[plant]' in its folder, or the same "
            "with `uv tool install` or `pipx install --force`."
        ) from error
