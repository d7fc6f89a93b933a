"""Telling a decimal comma from a decimal point, and either from a mark between thousands."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from tvdenoise.io.document import warn
from tvdenoise.io.tables.cells import number, unquoted


def decimal_marks(columns: Mapping[int, Sequence[str]], delimiter: str) -> dict[int, str]:
    """Find each column's decimal mark from a sample of its cells.

    A cell such as ``1,5`` or ``0.125`` settles its own column. A column of integers, or of cells
    such as ``1,234``, follows the rest of the table. If no column settles it, the likelier mark is
    taken, and a warning is given unless the delimiter makes that mark the usual one.

    >>> decimal_marks({0: ["1,5", "2"], 1: ["1.234", "987"]}, ";")
    {0: ',', 1: ','}
    """
    proved = {column: _proved(cells) for column, cells in columns.items()}
    votes = [mark for mark in proved.values() if mark]
    if votes:
        usual = max(".,", key=votes.count)
        unproved = (columns[column] for column, mark in proved.items() if not mark)
        if usual == "." and delimiter == ";" and (cell := next(_thousands(unproved), None)):
            warn(f"{cell} is read as {number(cell, '.'):g}; if that is wrong, pass --decimal ','")
        return {column: mark or usual for column, mark in proved.items()}
    return dict.fromkeys(columns, _likelier(columns, delimiter))


def _proved(cells: Sequence[str]) -> str | None:
    points = sum(number(cell, ".") is not None for cell in cells)
    commas = sum(number(cell, ",") is not None for cell in cells)
    return None if points == commas else "." if points > commas else ","


def _thousands(columns: Iterable[Sequence[str]]) -> Iterator[str]:
    """Yield cells such as 1.120 that stand among integers such as 963."""
    for cells in columns:
        if any(unquoted(cell).isdecimal() and int(unquoted(cell)) >= 100 for cell in cells):
            yield from (unquoted(cell) for cell in cells if "." in cell and number(cell, "."))


def _likelier(columns: Mapping[int, Sequence[str]], delimiter: str) -> str:
    for cells in columns.values():
        numeric = [cell for cell in cells if number(cell, ".") is not None]
        ambiguous = [cell for cell in numeric if number(cell, ",") not in (None, number(cell, "."))]
        if not ambiguous:
            continue
        # 1,120 beside 963 has a thousands separator: a program with three decimals writes 963,000.
        grouped = len(ambiguous) < len(numeric)
        cell = unquoted(ambiguous[0])
        if "." in cell and not (grouped and delimiter == ";"):
            return "."
        if "," in cell and not grouped and delimiter == ";":
            return ","
        mark = "," if "." in cell or not (grouped or delimiter == ",") else "."
        other = "." if mark == "," else ","
        warn(
            f"{cell} is read as {number(cell, mark):g}; if that is wrong, pass --decimal '{other}'"
        )
        return mark
    return "."
