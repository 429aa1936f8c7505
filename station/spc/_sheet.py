"""Finds the headings and rows of a table that may have but one column of numbers.

A curve's table is found by its numbers. This one is found by its row of headings.
"""

import re
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile
from typing import NamedTuple

from station.errors import InputError
from station.files.tables import (
    SEPARATORS,
    Heading,
    TableRow,
    headings_called,
    headings_meant,
    is_numeric,
    list_headings,
    refuse_shifted_cells,
    split_lines,
    split_rows,
)
from station.spc._series import MAX_VALUES

_LINES_SEARCHED = 300
_HEADER_CANDIDATES = 60
_LONGEST_FOOT = 30
_SUMMARY = re.compile(
    r"(grand |sub)?(m(in|ax)(imum)?|mean|median|average|avg|sum|total|count|range|sigma|[cp][pm]k?"
    r"|st(an)?d(ard)?\.? ?(dev\w*)?|stdev\w*|[lu][sc]l|mittel(wert)?|summe|gesamt\w*|anzahl)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    """`column` is the index of the column to study."""

    separator: str
    headings: list[Heading]
    body: list[TableRow]
    column: int = 0
    notes: tuple[str, ...] = ()

    def find(self, name: str) -> int:
        """The column with this heading, or this number from 1."""
        found = headings_meant(name, self.headings)
        if len(found) == 1:
            return found[0].index
        if found:
            either = " or ".join(map(str, found[:5]))
            raise InputError(f"{name!r:.60} could be {either}. Give the column's number.")
        raise InputError(f"no column is called {name!r:.60}. {list_headings(self.headings)}")

    @property
    def studied(self) -> Heading:
        return self.headings[self.column]


class _Fit(NamedTuple):
    """How well a row serves as the headings. The fields are compared in this order."""

    names_the_column: bool
    is_text_above_numbers: bool
    numbers_below: int
    words: int
    line: int  # of rows that serve equally, the lowest is next to the values


def find_sheet(text: str, column: str | None) -> Sheet:
    """Raises InputError with the place, the cause and the fix."""
    if not text.strip():
        raise InputError("the file is empty. Export the values again.")
    if text.count("\n") > MAX_VALUES:
        raise InputError(f"more than the limit of {MAX_VALUES:,} lines. Split the file.")
    lines = split_lines(text)
    separator, header = _find_header(lines[:_LINES_SEARCHED], column)
    below = (row for row in split_rows(lines, separator) if row.line > header.line)
    rows = [row for row in below if row.cells != header.cells and not _is_comment(row)]
    if all(map(_is_text, rows)):
        raise InputError("no numbers found below the headings. Is it the right file?")
    sheet = Sheet(separator, _headings(header), rows)
    sheet = replace(sheet, column=sheet.find(column) if column else _only_numeric_column(sheet))
    sheet = _without_foot(_without_units(sheet))
    refuse_shifted_cells(sheet.body, len(sheet.headings))
    return sheet


def _find_header(lines: list[str], column: str | None) -> tuple[str, TableRow]:
    """The separator and the row of headings that fit best together."""
    candidates = []
    for separator in SEPARATORS:
        rows = split_rows(lines, separator)
        for index, row in enumerate(rows[:_HEADER_CANDIDATES]):
            if row.words:
                candidates.append((_fit(row, rows[index + 1 :], column), separator, row))
    if not candidates:
        raise InputError("no row of headings found. Put a name above each column.")
    _, separator, header = max(candidates, key=lambda candidate: candidate[0])
    return separator, header


def _fit(header: TableRow, below: list[TableRow], column: str | None) -> _Fit:
    headings = _headings(header)
    rows = [row for row in below if row.reach <= len(headings)]
    numbers_at = [at for row in rows for at, cell in enumerate(row.cells) if is_numeric(cell)]
    named = headings_called(column, headings) if column else []
    is_text = not any(is_numeric(cell) and not cell[-1].isalpha() for cell in header.cells)
    return _Fit(
        names_the_column=any(heading.index in numbers_at for heading in named),
        is_text_above_numbers=is_text and bool(numbers_at),
        numbers_below=len(numbers_at),
        words=len(header.words) if numbers_at else 0,
        line=header.line,
    )


def _headings(header: TableRow) -> list[Heading]:
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    return [Heading(index, text) for index, text in enumerate(header.cells[:width])]


def _is_text(row: TableRow) -> bool:
    """A row of units, or a remark. A row of empty cells or of NaN is a missing value."""
    return bool(row.words) and not any(re.match(r"[-+]?[.,]?\d", cell) for cell in row.cells)


def _is_comment(row: TableRow) -> bool:
    return row.cells[0].startswith("# ")


def _only_numeric_column(sheet: Sheet) -> int:
    rows = sheet.body[:_LINES_SEARCHED]
    numeric = [h for h in sheet.headings if any(is_numeric(row.cell(h.index)) for row in rows)]
    if len(numeric) != 1:
        raise InputError(f"name the values with --column. {list_headings(sheet.headings)}")
    return numeric[0].index


def _without_units(sheet: Sheet) -> Sheet:
    """Rows of text may follow the headings. A cell with a digit may be a value, and must stay."""

    def is_head(row: TableRow) -> bool:
        return _is_text(row) and not re.search(r"\d", row.cell(sheet.column))

    return replace(sheet, body=list(dropwhile(is_head, sheet.body)))


def _without_foot(sheet: Sheet) -> Sheet:
    """A closing row such as `Mean;74.001` holds a number, but no value."""
    usual = {cell for row in sheet.body[: max(1, len(sheet.body) // 2)] for cell in row.cells}

    def is_foot(row: TableRow) -> bool:
        return _is_text(row) or _summary_label(row, usual) is not None

    foot = list(takewhile(is_foot, reversed(sheet.body[-_LONGEST_FOOT:])))
    body = sheet.body[: len(sheet.body) - len(foot)]
    _refuse_summary_amid(body)
    notes = (f"Left out what follows the values, from line {foot[-1].line}.",) if foot else ()
    return replace(sheet, body=body, notes=notes)


def _refuse_summary_amid(body: list[TableRow]) -> None:
    """Only where rows begin with numbers, dates or ids. Among names, Max does not stand out."""
    if not body or not re.search(r"\d", body[0].cells[0]):
        return
    usual = set(body[0].cells)
    for row in body:
        if label := _summary_label(row, usual):
            raise InputError(
                f"line {row.line}: {label!r:.40} looks like a summary among the values. "
                "Remove the row, or rename the cell."
            )


def _summary_label(row: TableRow, usual: set[str]) -> str | None:
    """A label stands first in its row; further on, Max may be an operator."""
    label = next(filter(None, row.cells))
    return label if label not in usual and _SUMMARY.fullmatch(label) else None
