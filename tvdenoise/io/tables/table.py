"""Reading a grid of cells, whether that came from text or from a workbook, into columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mode

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import Hints, warn
from tvdenoise.io.tables import cells
from tvdenoise.io.tables.body import Body, CellRows, find_body, is_blank
from tvdenoise.io.tables.columns import column_names, pick_columns
from tvdenoise.io.tables.decimals import decimal_marks
from tvdenoise.io.tables.parsing import ParsedColumn, read_columns
from tvdenoise.preprocessing.tables.column import Column, ranks

_MOST_LABELS = 32  # columns of text to look at
_MOST_TITLES, _LONGEST_HEAD = 200, 30  # rows without numbers to look at, and rows under each


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of data of a grid, column by column.

    Attributes
    ----------
    rows : ndarray
        The index in the grid of each row of data.
    columns : dict of int to Column
        The columns that are not empty, by their place in the grid.
    parsed : dict of int to ParsedColumn
        The values and the stray text of each numeric column.
    marks : dict of int to str
        The decimal mark of each column that was parsed.
    headings : list of list of str
        The name of every column, and then the further rows of the header.
    """

    rows: Array
    columns: dict[int, Column]
    parsed: dict[int, ParsedColumn]
    marks: dict[int, str]
    headings: list[list[str]]

    def pick(self, wanted: Sequence[str], flag: str) -> list[int]:
        """Find the columns that the user has named after `flag`."""
        return pick_columns(wanted, *self.headings, flag=flag)


def read_grid(
    grid: CellRows, hints: Hints, delimiter: str, commented_header: Callable[[int], list[str]]
) -> Table | None:
    """Find and read the rows of data, or return None if they have no column of numbers."""
    body = find_body(grid, hints.missing)
    if body is None:
        return None
    width, heading = _header(body, delimiter, commented_header)
    names, kinds = column_names(heading, width), body.kinds[:width]
    # Also parse columns that are empty in the sample, and columns that the user has asked for.
    asked = {word.strip().lower() for entry in hints.columns for word in (entry, *entry.split(","))}
    wanted = [
        i
        for i, kind in enumerate(kinds)
        if kind in ("number", "missing") or asked & {names[i].lower(), str(i + 1)}
    ]
    text_columns = [i for i, kind in enumerate(kinds) if kind in ("text", "date")][:_MOST_LABELS]
    if hints.decimal:
        marks = dict.fromkeys(wanted, hints.decimal)
    else:
        samples = {i: [row[i] for row in body.sample if i < len(row)] for i in wanted}
        marks = decimal_marks(samples, delimiter)
    read = partial(read_columns, grid, shows_empty=delimiter != " ")
    rows, parsed, labels = read(body.span, marks, text_columns, hints.missing, width)
    if end := _next_table(grid, body, rows, parsed):
        warn(f"it has several tables; the one from row {end + 1} is left as typed")
        span = range(body.span.start, end)
        rows, parsed, labels = read(span, marks, text_columns, hints.missing, width)

    # A column with no name and few numbers holds settings, as oscilloscopes write beside the data.
    least = 2 if len(rows) > 2 or (len(rows) == 2 and len(grid) > 2) else 1
    least = 2 if len(rows) == 1 and len(wanted) == 1 < len(grid) else least
    least = least if body.names or hints.columns else max(least, len(rows) // 10)
    parsed = {i: found for i, found in parsed.items() if found.holds_numbers(least)}
    if not parsed:
        return None
    kept = _without_headers(grid, rows, parsed, body.names)
    rows, columns = rows[kept], {}
    for i in sorted({*parsed, *labels}):
        head = names[i] if heading[i:] and heading[i].strip() else ""
        label = partial(_label, grid, rows, i)
        if i in parsed:
            values, is_code = parsed[i].values[kept], _has_codes(body, i)
            columns[i] = Column(i, names[i], head, "number", values, label, is_code=is_code)
        else:
            values = np.where(labels[i] == hash(""), np.nan, ranks(labels[i]))[kept]
            is_date = kinds[i] == "date"
            columns[i] = Column(i, names[i], head, "date" if is_date else "text", values, label)
    return Table(rows, columns, parsed, marks, [names, *_other_names(body, delimiter)])


def _label(grid: CellRows, rows: Array, column: int, row: int) -> str:
    typed = grid[int(rows[row])]
    return cells.unquoted(typed[column]) if column < len(typed) else ""


def _next_table(
    grid: CellRows, body: Body, rows: Array, parsed: dict[int, ParsedColumn]
) -> int | None:
    """Find a title after a blank row, with another header under it or no more rows like ours."""
    if not parsed or not body.names:
        return None
    is_empty = np.all([np.isnan(found.values) for found in parsed.values()], axis=0)
    for row in rows[is_empty][:_MOST_TITLES].tolist():
        if not is_blank(grid[row - 1]) or is_blank(grid[row]):
            continue
        near = range(row, min(row + _LONGEST_HEAD, body.span.stop))
        below = [list(map(cells.unquoted, grid[index])) for index in near]
        if body.names in below:
            continue
        kinds = [list(map(cells.kind, typed)) for typed in below]
        words = max(sum(found[i : i + 1] == ["text"] for i in parsed) for found in kinds)
        is_last = near.stop == body.span.stop and [body.kinds[0]] not in [k[:1] for k in kinds]
        if is_last or words > max(len(parsed) / 2, 1):
            return int(row)
    return None


def _without_headers(
    grid: CellRows, rows: Array, parsed: dict[int, ParsedColumn], names: list[str]
) -> Array | slice:
    """Select the rows that do not repeat the header, as rows of concatenated files do."""
    if not names or not all(found.strays for found in parsed.values()):
        return slice(None)
    kept = np.any([~np.isnan(found.values) for found in parsed.values()], axis=0)
    for row in np.flatnonzero(~kept).tolist():
        kept[row] = list(map(cells.unquoted, grid[int(rows[row])])) != names
    if not (again := np.flatnonzero(~kept).tolist()):
        return slice(None)
    warn(f"row {rows[again[0]] + 1} repeats the header, as in tables that were put end to end")
    # The settings around the first header come again too, under the same names.
    settings = {cell for row in grid[: min(int(rows[0]), _MOST_TITLES)] for cell in row[:1]}
    settings = {cell for cell in settings if cells.kind(cell) == "text"}
    for row in {near for at in again for near in range(at - _LONGEST_HEAD, at + _LONGEST_HEAD)}:
        if 0 <= row < len(rows) and settings.intersection(grid[int(rows[row])][:1]):
            kept[row] = False
    for found in parsed.values():
        found.strays = max(found.strays - int(np.sum(~kept)), 0)
    return np.asarray(kept)


def _has_codes(body: Body, column: int) -> bool:
    typed = [cells.unquoted(row[column]) for row in body.sample if column < len(row)]
    return any(map(cells.is_code, typed)) and all(text.isdecimal() or not text for text in typed)


def _other_names(body: Body, delimiter: str) -> list[list[str]]:
    # Between blanks, a name of two words would shift all that follow it.
    return [] if delimiter == " " else [list(map(cells.unquoted, row)) for row in body.headings]


def _header(
    body: Body, delimiter: str, commented_header: Callable[[int], list[str]]
) -> tuple[int, list[str]]:
    """Return the number of cells in a regular row, and the heading of each column that has one."""
    lengths = sorted(map(len, body.sample))
    width = mode(lengths) if delimiter == " " else lengths[len(lengths) * 9 // 10]
    names = body.names
    if not names and len(comment := commented_header(body.span.start)) >= max(width - 1, 1):
        comment = [name for name in comment if name.strip()] if comment[width:] else comment
        names = list(map(cells.unquoted, comment)) if len(comment) == width else []
    if delimiter == " " and len(names) > width:
        aligned = (re.split(r"\s{2,}|\t", "".join(row).strip()) for row in reversed(body.headings))
        with_units = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(names))  # as in "time (s)"
        same = (row for row in aligned if len(row) == width and " ".join(row).split() == names)
        names = next(same, with_units)
    is_filled = body.kinds[width - 1 : width] not in ([], ["missing"])
    if len(names) == width - 1 and is_filled and body.kinds[0] != "date":
        names = ["", *names]  # R gives its row names no heading
    if delimiter == " " and 8 <= len(names) < width and all(map(cells.is_number, names)):
        names = [""] * (width - len(names)) + names  # a scale has no heading over row labels
    if delimiter == " " and len(names) != width:
        names = []
    return max(width, len(names)), names
