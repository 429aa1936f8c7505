"""`station demo`: a whole simulated station."""

from pathlib import Path
from typing import Annotated

from typer import Option

from station.cli._options import option
from station.cli._run import AsJson, OwnLog
from station.demo import Demo
from station.log import LogWriter
from station.runtime import Console
from station.settings import parse_broker
from station.system.loop import run


def command(
    *,
    db: OwnLog = Path("demo.db"),
    parts: Annotated[int | None, Option(min=1, help="End after this many parts.")] = None,
    fast: Annotated[bool, Option("--fast", help="No pauses, and no faults by chance.")] = False,
    broker: Annotated[
        str | None, option("HOST:PORT", "Publish here, not to an embedded broker.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run a station with simulated tools, a simulated operator, a screen and a broker."""
    mqtt = parse_broker(broker) if broker else None
    with LogWriter(db, "demo") as log, Console(as_json=as_json) as console:
        run(Demo(log, console, parts=parts, fast=fast).run(mqtt))
