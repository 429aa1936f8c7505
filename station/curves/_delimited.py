"""Reads a curve from a table with one sample a row."""

from station.curves._columns import Column, find_columns, find_headings
from station.curves._curve import Curve, build_curve
from station.curves._hints import Hints
from station.curves._table import SampleTable, find_table
from station.errors import InputError
from station.files.tables import (
    TableRow,
    find_decimal_mark,
    is_numeric,
    parse_number,
    refuse_shifted_cells,
)

_MARK_NAMES = {".": "point", ",": "comma"}


def read_delimited(text: str, hints: Hints) -> Curve:
    """Raises InputError with the place, the cause and the fix."""
    table = find_table(text)
    notes: list[str] = []
    headings = find_headings(table, hints)
    columns = find_columns(table, headings, hints, notes)
    _check_width(table, len(headings))
    rows = [_blank_unless_sample(row, table) for row in table.body]
    cells = ((row.line, _number(row, c)) for row in rows for c in columns.values())
    decimal = hints.decimal or find_decimal_mark(cells, table.separator)
    channels = {quantity: _values(rows, column, decimal) for quantity, column in columns.items()}
    if table.foot:
        notes.append(f"left out what follows the samples, from line {table.foot[0].line}.")
    return build_curve(channels, lambda index: f"line {rows[index].line}", notes)


def _check_width(table: SampleTable, heading_count: int) -> None:
    wider = (row for row in table.body if len(row.cells) > heading_count)
    refuse_shifted_cells((row for row in wider if row.is_numeric), heading_count)
    if table.separator == " " and table.head and heading_count > len(table.body[0].cells):
        raise InputError(
            f"line {table.head[-1].line}: more headings than columns, as spaces part both. "
            "Separate the columns with tabs, commas or semicolons."
        )


def _blank_unless_sample(row: TableRow, table: SampleTable) -> TableRow:
    """In a short row the last cell may be cut, or any cell lost, so none of it is trusted."""
    is_comment = not any(map(is_numeric, row.cells)) or row.cells[0].partition(" ")[0] == "#"
    return TableRow(row.line, []) if is_comment or len(row.cells) < table.width else row


def _number(row: TableRow, column: Column) -> str:
    return row.cell(column.heading.index).removesuffix(column.heading.in_cells).rstrip()


def _values(rows: list[TableRow], column: Column, decimal: str) -> list[float]:
    return [_value(row, column, decimal) * column.scale for row in rows]


def _value(row: TableRow, column: Column, decimal: str) -> float:
    cell = row.cell(column.heading.index)
    value = parse_number(_number(row, column), decimal)
    if value is None:
        raise InputError(
            f"line {row.line}, {column.heading}: {cell!r:.60} is not a number with a decimal "
            f"{_MARK_NAMES[decimal]}. Correct or empty the cell; a unit belongs in the heading."
        )
    return value
