"""Reads TOML as people save it, and hints at what they meant where it is none."""

import re
import tomllib
from pathlib import Path
from typing import Any

from station.errors import InputError
from station.files.text import read_text

_MAX_BYTES = 1_000_000
# tomllib needs time and memory by the square of a key's parts.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){64}""")
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|#.*""")
# Cyrillic or Asian text, read as Windows-1252, is a long run of that code page's upper half.
_UPPER_HALF = bytes(range(128, 256)).decode("cp1252", "ignore")
_SHIFT_JIS_LEADS = bytes(range(0x81, 0xA0)).decode("cp1252", "ignore")
_GARBLED = re.compile(f"\ufffd|[\x80-\x9f]|[{_UPPER_HALF}]{{4}}|(?:[{_SHIFT_JIS_LEADS}].){{3}}")
_SYNTAX_HINTS = (
    (r"^\s*```", "Remove the lines of backticks around the text."),
    (r"[“”„‘’]", 'Use straight quotes (").'),
    (r"=\s*[-+]?\d+,\d+", "Write decimals with a point, as in 0.12."),
    (r'=\s*".*\\', "Put a path with backslashes in single quotes."),
    (r"""=\s*[^\s"'\[{]""", 'Text, and a number with a unit, goes in quotes: key = "text".'),
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, max_bytes=_MAX_BYTES).replace("\xa0", " ")
    _refuse_garbled(path, text)
    if _DEEP_KEY.search(text):
        raise InputError(f"{path}: a key has more than 64 parts. Is it the right file?")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = _syntax_hint(text, str(error))
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from error


def _refuse_garbled(path: Path, text: str) -> None:
    """A name in another code page would go into the log misspelt. Comments may be as they are."""
    for number, line in enumerate(text.split("\n"), start=1):
        if _GARBLED.search(_COMMENT.sub(r"\1", line)):
            raise InputError(
                f"{path}: line {number} is in an encoding that cannot be told for sure. "
                "Save the file as UTF-8."
            )


def _syntax_hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
    return next(hints, "Each line is a [table] or a key = value, and each key appears once.")
