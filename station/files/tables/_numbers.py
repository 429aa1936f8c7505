"""Numbers as they are written around the world: 1234.5, 1,234.5, 1.234,5 and 1 234,5."""

import math
import re
import unicodedata
from collections.abc import Iterable

from station.errors import InputError

# By decimal mark. The other mark may then set off thousands.
_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_TO_PYTHON = {mark: str.maketrans(mark, ".", f"{other} '’") for mark, other in _OTHER_MARK.items()}
# A unit after the digits still marks a row of samples, so that it is refused for the right reason.
_NUMBER_AND_UNIT = re.compile(r"[-+]?[.,]?\d+(?:[., '’]\d+)*\.?(?:[eE][-+]?\d+)?( ?[^\d,;|]+)?")
_BOOKKEEPERS_NEGATIVE = re.compile(r"\((\d[\d., '’]*)\)|(\d[\d., '’]*)-")
_NO_VALUE = re.compile(
    r"""
    [-–—?]* | n\.?/?a\.? | null | none
    | [-+]? (nan | inf | infinity | ∞ | 1[.,]\#\w+)
    | \#[\w/]+[!?] | \#n/?[av] | \#+  # a spreadsheet's errors
    | [-+]? [\d.,]+ e [-+]?  # cut off in its exponent
    """,
    re.IGNORECASE | re.VERBOSE,
)


def tidy(cell: str) -> str:
    """Without padding, and with plain digits, spaces and minus signs."""
    if not cell.isascii() and any(map(str.isdigit, cell)):
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    cell = cell.strip()
    if cell.endswith((")", "-")) and (negative := _BOOKKEEPERS_NEGATIVE.fullmatch(cell)):
        return f"-{negative[1] or negative[2]}"
    return cell


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number in any style, with or without a unit."""
    return _NUMBER_AND_UNIT.fullmatch(cell) is not None


def unit_after(cell: str) -> str:
    """What follows the number in a cell, if anything."""
    number = _NUMBER_AND_UNIT.fullmatch(cell)
    return (number[1] or "").strip() if number else ""


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or what a logger or spreadsheet writes for want of a value."""
    return _NO_VALUE.fullmatch(cell) is not None


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's number, NaN where it is missing, and None for anything else."""
    if _PATTERNS[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return math.nan if is_missing(cell) else None


def find_decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str:
    """The mark of the first cell that can be read in only one way. Cells come with their lines."""
    doubtful = None
    for line, cell in cells:
        marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
        # Where commas part the cells, 1.234 is no thousand.
        if marks and ("," in cell or ("." in cell and separator != ",")):
            doubtful = doubtful or f"line {line}: the mark in {cell!r}"
    if doubtful:
        raise InputError(
            f"{doubtful} may set off decimals or thousands, and no other value settles it. "
            "Give the decimal mark: --decimal . or --decimal ,"
        )
    return "."
