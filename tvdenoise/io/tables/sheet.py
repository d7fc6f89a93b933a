"""A table's signals, the cells that they came from, and the formatting of their new values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import Part
from tvdenoise.io.tables.dialect import BLOCK
from tvdenoise.preprocessing.tables.signal_cells import SignalCells

_LEAST_DIGITS, _MOST_DIGITS = 12, 17


class Edit(NamedTuple):
    """A column's new digits, row by row; the empty string leaves a cell as it is."""

    column: int
    mark: str
    digits: list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's signals and the cells that they came from.

    Attributes
    ----------
    parts : tuple of Part
        The signals of each batch, with NaN where a cell holds no number.
    signal_cells : SignalCells
        How the signals lie in the rows of data.
    rows : ndarray
        The index in the grid of each row of data.
    columns : list of int
        The columns of the grid that hold samples.
    marks : list of str
        The decimal mark of each of those columns.
    """

    parts: tuple[Part, ...]
    signal_cells: SignalCells
    rows: Array
    columns: list[int]
    marks: list[str]

    def edits(self, parts: Sequence[Part]) -> Iterator[tuple[list[int], list[Edit]]]:
        """Yield blocks of row indices, each with the edits that write `parts` into those rows."""
        old = self.signal_cells.cells
        new = self.signal_cells.changes([part.samples for part in parts])
        styles = [f"%.{_digits(*pair)}g" for pair in zip(old.T, new.T, strict=True)]
        for start in range(0, len(new), BLOCK):
            formatted = map(_format, new[start : start + BLOCK].T, styles, self.marks)
            edits = list(map(Edit, self.columns, self.marks, formatted))
            yield self.rows[start : start + BLOCK].tolist(), edits

    def changed_cells(self, parts: Sequence[Part]) -> Iterator[tuple[int, int, str, str]]:
        """Yield the row, column, new digits and decimal mark of each cell that changes."""
        for rows, edits in self.edits(parts):
            for column, mark, formatted in edits:
                for row, digits in zip(rows, formatted, strict=True):
                    if digits:
                        yield row, column, digits, mark


def _digits(old: Array, new: Array) -> int:
    """Return enough significant digits to show a signal's changes to one part in a million."""
    change = np.nanmax(abs(new - old), initial=0)
    if not change:
        return _LEAST_DIGITS
    needed = math.ceil(math.log10(np.nanmax(abs(new)) + change) - math.log10(change)) + 6
    return min(max(needed, _LEAST_DIGITS), _MOST_DIGITS)


def _format(values: Array, style: str, mark: str) -> list[str]:
    """Write numbers in `style`, and NaN as the empty string."""
    text = " ".join([style] * len(values)) % tuple(values.tolist())
    return text.replace(".", mark).replace("nan", "").split(" ")
