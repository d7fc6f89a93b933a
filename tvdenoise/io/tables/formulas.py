"""Which cells of a sheet are computed, and which of their stored results a change outdates."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple, Self

_AREA = re.compile(r"(?<![\w.])\$?([A-Z]{1,3})\$?(\d+)(?::\$?([A-Z]{1,3})\$?(\d+))?(?![\w(])")
# Strings, numbers and function names refer to no cell, except INDIRECT and OFFSET.
_HARMLESS = re.compile(r'"[^"]*"|(?<![\w.])(?!INDIRECT|OFFSET)[\w.]+\(|\b\d[\d.]*(?:E[-+]?\d+)?')


def column_number(letters: str) -> int:
    """Convert a column's letters to its index from 0.

    >>> column_number("A"), column_number("AB")
    (0, 27)
    """
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


@cache
def column_letters(column: int) -> str:
    """Undo `column_number`."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


class CellFormula(NamedTuple):
    """The rows and columns that a formula fills, and the columns it reads (None if unknown)."""

    rows: range
    columns: range
    inputs: frozenset[int] | None

    @classmethod
    def of(
        cls, row: int, column: int, text: str, attributes: Mapping[str, str], wide: set[str]
    ) -> Self:
        """Describe a cell's formula. `wide` collects the IDs of formulas shared across columns."""
        rows, columns, kind = range(row, row + 1), range(column, column + 1), attributes.get("t")
        inputs = None if kind == "dataTable" else _inputs(text)
        if kind == "shared" and not text:
            inputs = None if attributes.get("si") in wide else frozenset()
        if area := _AREA.fullmatch(attributes.get("ref", "")):
            if kind != "shared":  # an array formula or data table is stored in its first cell only
                rows, columns = range(int(area[2]) - 1, int(area[4] or area[2])), _columns(area)
            elif len(_columns(area)) > 1:  # its copies read other columns
                wide.add(attributes.get("si", ""))
        return cls(rows, columns, inputs)


def computed(
    formulas: Sequence[CellFormula], rows: Sequence[Sequence[str]]
) -> set[tuple[int, int]]:
    """Return the row and column of each cell that a formula fills."""
    return {
        (row, column)
        for formula in formulas
        for row in range(formula.rows.start, min(formula.rows.stop, len(rows)))
        for column in range(formula.columns.start, min(formula.columns.stop, len(rows[row])))
    }


def outdated(formulas: Sequence[CellFormula], changed: Collection[int]) -> list[CellFormula]:
    """Return the formulas that may depend on the columns `changed`, or on another sheet."""
    reads: dict[int, set[frozenset[int] | None]] = defaultdict(set)
    for formula in formulas:
        for column in formula.columns:
            reads[column].add(formula.inputs)
    stale: set[int] = set()
    while more := {
        column
        for column, inputs in reads.items()
        if column not in stale and any(one is None or one & {*changed, *stale} for one in inputs)
    }:
        stale |= more
    return [formula for formula in formulas if not stale.isdisjoint(formula.columns)]


def _inputs(text: str) -> frozenset[int] | None:
    text = re.sub(r'"[^"]*"', "", text)
    if re.search(r"[^\W\d]|[!:\[]", _HARMLESS.sub("", _AREA.sub("", text))):
        return None  # a name, a table, a whole row or column, or another sheet
    return frozenset(column for area in _AREA.finditer(text) for column in _columns(area))


def _columns(area: re.Match[str]) -> range:
    first, last = sorted(map(column_number, (area[1], area[3] or area[1])))
    return range(first, last + 1)
