"""Reads curve files as rigs, controllers and spreadsheets write them.

The readers raise InputError with the place, the cause and the fix. `read_curve` adds the file.
"""

import re
from pathlib import Path

from station.curves._curve import Curve
from station.curves._delimited import read_delimited
from station.curves._hints import NO_HINTS, Hints
from station.curves._rexroth import NoGraphError, read_rexroth
from station.errors import within
from station.files.text import read_text

MAX_BYTES = 50_000_000
_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[{\[])')


def read_curve(path: Path, hints: Hints = NO_HINTS) -> Curve:
    """Read one tightening from a table of samples or a Rexroth result. Raises InputError."""
    text = read_text(path, max_bytes=MAX_BYTES)
    read = read_rexroth if is_json(text) else read_delimited
    with within(path):
        return read(text, hints)


def is_json(text: str) -> bool:
    return bool(_JSON_START.match(text)) or '"tightening steps":' in text
