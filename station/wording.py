"""Phrases that several kinds of output share, and other people's text made safe to print."""

import re
from collections.abc import Mapping
from typing import Any

ABSENT = "–"


def printable(text: str) -> str:
    """One line that cannot steer a terminal. It shows where a control code or stray byte was."""
    return "".join(character if character.isprintable() else "\ufffd" for character in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def result_name(log_name: str, result: Mapping[str, Any]) -> str:
    """Stands where a curve's file name would: `station.db #42 (P-1, 3)`."""
    about = (result["part_id"], result["bolt"], "simulated" if result["simulated"] else None)
    name, details = f"{log_name} #{result['sequence']}", ", ".join(filter(None, about))
    return f"{name} ({details})" if details else name


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts 9 before 10."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
