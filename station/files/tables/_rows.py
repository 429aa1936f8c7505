"""Splits text into rows of cells, by whichever separator yields the most numbers."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from station.errors import InputError
from station.files.tables._numbers import is_missing, is_numeric, tidy

_MAX_LINE_LENGTH = 20_000
_LINES_SAMPLED = 200
# Ties go to the earlier. The comma is last because it may as well be a decimal mark.
SEPARATORS = "\t;| ,"
_ONE_QUOTED_CELL = re.compile(r'"(?:[^"]|"")*"')


class TableRow(NamedTuple):
    """The cells of one line, which is counted from 1."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def is_numeric(self) -> bool:
        """Whether it has the two numbers that a sample needs."""
        return len(list(islice(filter(is_numeric, self.cells), 2))) == 2

    @property
    def words(self) -> list[str]:
        """The cells that are neither numbers nor stand-ins for one."""
        return [cell for cell in self.cells if not (is_numeric(cell) or is_missing(cell))]

    @property
    def reach(self) -> int:
        """How many cells there are up to the last number."""
        places = range(len(self.cells), 0, -1)
        return next((place for place in places if is_numeric(self.cells[place - 1])), 0)


def split_lines(text: str) -> list[str]:
    """Raises InputError for a line that is too long. The caller limits their number."""
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(
                f"line {number}: longer than the limit of {_MAX_LINE_LENGTH:,} characters. "
                "Write one sample a line."
            )
    # A spreadsheet that held each line in one cell saves it in quotes.
    if all(_ONE_QUOTED_CELL.fullmatch(line) for line in lines if line):
        return [line[1:-1].replace('""', '"') for line in lines]
    return lines


def find_separator(lines: list[str]) -> str:
    """Judged on lines from all over the file, so that a preamble has little say."""
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // _LINES_SAMPLED + 1]
    return max(SEPARATORS, key=lambda separator: _score(sample, separator))


def split_rows(lines: list[str], separator: str) -> list[TableRow]:
    """A quoted heading may wrap, but a stray quote must not swallow the samples after it."""
    try:
        return [row for row in _split_with_wrapping(lines, separator) if any(row.cells)]
    except csv.Error:
        return [row for row in _split_each_line(lines, separator) if any(row.cells)]


def split_spaced_headings(line: str, width: int) -> list[str]:
    """For files in which spaces part the columns, and also the words within a heading."""
    text = line.strip("#% ")
    aligned = re.split(" {2,}", text)
    if len(aligned) == width:
        return aligned
    return re.findall(r'"[^"]*"|[(\[][^()\[\]]*[)\]]|\S+(?: [(\[][^()\[\]]*[)\]])?', text)


def refuse_shifted_cells(rows: Iterable[TableRow], width: int) -> None:
    """A stray separator moves every number after it under the wrong heading."""
    for row in rows:
        if len(row.cells) > width and row.reach > width:
            raise InputError(
                f"line {row.line}: {row.reach} cells, but the table has {width} columns. "
                "Give each column a heading, and quote numbers that contain the separator."
            )


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """`0,5 100,2` split at commas, and `1 , 2` split at spaces, give numbers but leave traces."""
    rows = _numeric_rows(lines, separator)
    cells = [cell for row in rows for cell in row.cells]
    numbers = sum(is_numeric(cell) and " " not in cell for cell in cells)
    return numbers - cells.count(","), len(rows)


def _numeric_rows(lines: list[str], separator: str) -> list[TableRow]:
    return [row for row in _split_each_line(lines, separator) if row.is_numeric]


def _split_with_wrapping(lines: list[str], separator: str) -> Iterator[TableRow]:
    ended = (f"{line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    for cells in reader:
        if reader.line_num > line and _numeric_rows(lines[line : reader.line_num], separator):
            raise csv.Error("samples inside quotes")
        yield TableRow(line, [tidy(cell) for cell in cells])
        line = reader.line_num + 1


def _split_each_line(lines: list[str], separator: str) -> Iterator[TableRow]:
    for number, line in enumerate(lines, start=1):
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        yield TableRow(number, [tidy(cell) for cell in cells])
