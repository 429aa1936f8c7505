"""`station backup`: a verified copy of a log, also while its station runs."""

import json
from pathlib import Path
from typing import Annotated

import typer

from station.audit import describe_verification
from station.cli._options import json_option, option
from station.log import back_up
from station.wording import printable


def command(
    target: Annotated[str, typer.Argument(metavar="COPY", help="The new file.")],
    *,
    db: Annotated[str, option("FILE", "A station's log.", "--db", "--database")],
    as_json: Annotated[bool, json_option()] = False,
) -> None:
    """Copy the log to a new file and verify the copy. The station may keep running."""
    found = back_up(Path(db), Path(target))
    if as_json:
        print(json.dumps({"file": target, "records": found.head.position, "head": str(found.head)}))
    else:
        print(printable(f"{target}: {describe_verification(found)}."))
        print(f"Head: {found.head}")
