"""Parsing the numbers in a table's columns, and counting the cells that are not numbers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import warn
from tvdenoise.io.tables import cells
from tvdenoise.io.tables.body import CellRows, is_blank
from tvdenoise.io.tables.dialect import BLOCK, Rows
from tvdenoise.io.tables.regular import RegularLines


@dataclass
class ParsedColumn:
    """A column's numbers, with NaN for every other cell, and a count of unexpected text."""

    values: Array = field(default_factory=lambda: np.empty(0))
    strays: int = 0
    first_stray: tuple[int, str] = (0, "")

    def holds_numbers(self, least: int) -> bool:
        """Whether it has at least `least` numbers, and no more text than numbers."""
        return int(np.isfinite(self.values).sum()) >= max(least, self.strays, 1)

    def warn_of_strays(self, name: str) -> None:
        """Warn of any text among the numbers of the column called `name`."""
        if self.strays:
            place, text = self.first_stray
            more = f" and {self.strays - 1} more" if self.strays > 1 else ""
            warn(
                f"in column {name}, {text[:40]!r} (row {place + 1}){more} cannot be read as a "
                "number and is left as it is without --fill; if it marks a gap, "
                "say so with --missing"
            )


def read_columns(
    grid: CellRows,
    span: range,
    marks: Mapping[int, str],
    text_columns: Sequence[int],
    missing: Sequence[str],
    width: int,
    *,
    shows_empty: bool,
) -> tuple[Array, dict[int, ParsedColumn], dict[int, Array]]:
    """Read some columns from the rows of data.

    Parameters
    ----------
    grid : sequence of sequence of str
        The cells.
    span : range
        The rows to read. Blank ones are passed over.
    marks : mapping of int to str
        The columns to read, with the decimal mark of each.
    text_columns : sequence of int
        The columns of text, of which only a hash of each cell is kept.
    missing : sequence of str
        Further texts or numbers that mean "missing".
    width : int
        The number of cells in a regular row. A row with numbers beyond that is skipped.
    shows_empty : bool
        Whether the delimiter shows empty cells. If not, a short row is ambiguous, and is skipped.

    Returns
    -------
    rows : ndarray
        The row of each value.
    columns : dict of int to ParsedColumn
    labels : dict of int to ndarray
        The hashes.
    """
    columns = {index: ParsedColumn() for index in marks}
    pieces: dict[int, list[Array]] = {index: [np.empty(0)] for index in marks}
    hashes: dict[int, list[Array]] = {index: [np.empty(0, np.int64)] for index in text_columns}
    read = {*marks, *text_columns}
    places, skipped = [np.empty(0, int)], list[int]()
    for start in range(span.start, span.stop, BLOCK):
        indices = range(start, min(start + BLOCK, span.stop))
        block = grid[indices.start : indices.stop]
        regular = RegularLines.of(block.lines, block.delimiter) if isinstance(block, Rows) else None
        if regular and regular.width == width:
            kept, by_column = list(indices), {index: regular.column(index) for index in read}
        else:
            rows = dict(_data_rows(zip(indices, block, strict=True), width, shows_empty, skipped))
            kept = list(rows)
            by_column = {i: [row[i] if i < len(row) else "" for row in rows.values()] for i in read}
        places.append(np.array(kept, int))
        for index, mark in marks.items():
            pieces[index].append(_values(by_column[index], mark, missing, kept, columns[index]))
        for index in text_columns:
            words = map(str.strip, by_column[index], repeat(' \t"'))
            hashes[index].append(np.fromiter(map(hash, words), np.int64))
    for index, column in columns.items():
        column.values = np.concatenate(pieces.pop(index))
    if skipped:
        more = f" and {len(skipped) - 1} more" if skipped[1:] else ""
        warn(f"row {skipped[0] + 1}{more} left as typed, not having the usual {width} cells")
    return np.concatenate(places), columns, {i: np.concatenate(hashes[i]) for i in text_columns}


def _data_rows(
    rows: Iterable[tuple[int, Sequence[str]]], width: int, shows_empty: bool, skipped: list[int]
) -> Iterator[tuple[int, Sequence[str]]]:
    """Yield the numbered rows that hold data. Add the numbers of misaligned rows to `skipped`."""
    for place, row in rows:
        if len(row) != width or not (row[0][:1].isdigit() or row[-1][-1:].isdigit()):
            if is_blank(row):
                continue
            short = len(row) < width and not shows_empty and any(map(cells.is_number, row))
            if short or any(map(cells.is_number, row[width:])):
                skipped.append(place)
                continue
        yield place, row


def _values(
    texts: Sequence[str], mark: str, missing: Sequence[str], places: list[int], column: ParsedColumn
) -> Array:
    values = cells.numbers(texts, mark)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        if texts[index] and cells.kind(texts[index], missing) != "missing":
            if not column.strays:
                column.first_stray = (places[index], cells.unquoted(texts[index]))
            column.strays += 1
    for marker in missing:
        value = cells.number(marker, ".")
        values[values == (cells.number(marker, ",") if value is None else value)] = np.nan
    return values
