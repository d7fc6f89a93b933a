"""Finding a table's rows of data among its titles, headers, units and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

import numpy as np

from tvdenoise.io.document import warn
from tvdenoise.io.tables.cells import Kind, is_number, kind, number, unquoted
from tvdenoise.preprocessing.tables.column import goes_one_way, is_scale

CellRows = Sequence[Sequence[str]]

_SAMPLE_CELLS = 20_000
_LONGEST_PREAMBLE = 100  # rows that look like data and yet stand above the header
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(total|sum|mean|average|median)s?\b"
    r"|(min|max|minimum|maximum|avg|std|st\.? ?dev|sd|count|summe|gesamt|mittelwert|moyenne)\W*$"
)
_UNIT = re.compile(
    r"[(\[].*|[-=]+|\d+[sdn]|%|°.?|[pnuµμmchkMG]?(?:[smgVAKWNJ]|Pa|Hz|bar|mol)(?:/\w+)?"
    r"|(?i:(?:second|volt|ampere|count|degree|unit)s?|sec|min|deg ?[CF]?|dBm?|pp[mb]|rpm|a\.u\.)"
)


@dataclass(frozen=True)
class Body:
    """The rows of data in a table, and the header above them.

    Attributes
    ----------
    span : range
        The rows from the first of the data to the last.
    kinds : list of str
        What each column mostly holds.
    names : list of str
        The header's cells, if there is a header.
    headings : list of list of str
        The rows just above the data that are as wide as it, nearest first, as typed.
    sample : list of list of str
        Rows of data from all over the table.
    """

    span: range
    kinds: list[Kind]
    names: list[str]
    headings: list[Sequence[str]]
    sample: list[Sequence[str]]


def evenly_spaced(length: int, count: int) -> list[int]:
    """Pick about `count` indices below `length`: a run from the start, the rest evenly apart.

    >>> evenly_spaced(100, 8)
    [0, 1, 2, 26, 50, 74, 98]
    """
    head = min(length, count // 4)
    return [*range(head), *range(head, length, max(1, (length - head) // (count // 2)))]


def find_body(rows: CellRows, missing: Sequence[str]) -> Body | None:
    """Find the data in `rows`, or return None if they hold no numbers."""
    widest = max((len(rows[index]) for index in evenly_spaced(len(rows), 20)), default=0)
    count = min(max(_SAMPLE_CELLS // (widest + 1), 40), 1000)
    sample = {
        i: row for i in evenly_spaced(len(rows), count) if any(map(is_number, row := rows[i]))
    }
    if not sample:
        return None
    sample = _long_rows(sample)
    schema = _Schema(_column_kinds(list(sample.values()), missing), missing)
    start = next((index for index in range(len(rows)) if schema.fits(rows[index])), None)
    if start is None:
        return None
    start = _below_last_header(rows, start, schema)
    ranges = _ValueRanges([row for index, row in sample.items() if index >= start], schema)
    if (scale := _scale_row(rows, start, schema)) is not None:
        names, start = list(map(unquoted, rows[scale])), scale + 1
    elif not _names(rows, start, schema) and _is_numbered_header(rows[start : start + 20], schema):
        names, start = list(map(unquoted, rows[start])), start + 1
    else:
        if start and ranges.holds(rows[start - 1]):
            start -= 1
        while start and schema.is_all_missing(rows[start - 1]):
            start -= 1
        names = _names(rows, start, schema)
    stop = len(rows)
    while stop > start + 1 and schema.is_footer(rows[stop - 1]):
        if ranges.holds(rows[stop - 1]) and not is_blank(rows[stop - 2]):
            break
        stop -= 1
    span = range(start, stop)
    data = [sample[i] for i in sample if i in span] or [rows[start]]
    headings = list(takewhile(lambda row: len(row) > schema.numeric[-1], _above(rows, start)[::-1]))
    return Body(span, schema.kinds, _best_names(names, headings, schema), headings, data)


def is_blank(row: Sequence[str]) -> bool:
    """Whether a row has nothing in it but separators."""
    return not any(cell.strip(' \t",;') for cell in row)


def _long_rows(sample: dict[int, Sequence[str]]) -> dict[int, Sequence[str]]:
    """If a few very long rows hold most cells, drop the short rows of settings from the sample."""
    counts = {index: sum(bool(cell.strip()) for cell in row) for index, row in sample.items()}
    most = max(counts.values())
    long = [index for index, count in counts.items() if count > most / 4]
    is_bulk = most >= 24 and sum(counts[index] for index in long) > 0.6 * sum(counts.values())
    return {index: sample[index] for index in long} if is_bulk else sample


def _column_kinds(sample: list[Sequence[str]], missing: Sequence[str]) -> list[Kind]:
    kinds: list[Kind] = []
    for column in range(max(map(len, sample))):
        counts = Counter(kind(row[column], missing) for row in sample if column < len(row))
        if counts.total() < len(sample) / 4:  # only a wide preamble or a remark has this column
            counts.clear()
        del counts["missing"]
        order: list[Kind] = ["number", "date", "text"]
        kinds.append(max(order, key=counts.__getitem__) if counts else "missing")
    return kinds


class _Schema:
    """Classifies rows by comparing their cells with the usual kind of each column."""

    def __init__(self, kinds: list[Kind], missing: Sequence[str]) -> None:
        self.kinds, self.missing = kinds, missing
        self.numeric = [column for column, usual in enumerate(kinds) if usual == "number"]
        self.typed = [column for column, usual in enumerate(kinds) if usual in ("number", "date")]

    def kinds_in(self, row: Sequence[str], columns: list[int]) -> list[Kind]:
        return [kind(row[i], self.missing) if i < len(row) else "missing" for i in columns]

    def starts_as_data(self, row: Sequence[str]) -> bool:
        """Whether the row's cell in the first number or date column is of that kind or missing."""
        return all(
            found in (self.kinds[column], "missing")
            for column, found in zip(self.typed, self.kinds_in(row, self.typed[:1]), strict=False)
        )

    def fits(self, row: Sequence[str]) -> bool:
        found = self.kinds_in(row, self.numeric)
        numbers, others = found.count("number"), found.count("text") + found.count("date")
        alone = len(row) == 1 < len(self.typed)  # such as a count of rows, or a year as a title
        return numbers >= max(others, 1) and self.starts_as_data(row) and not alone

    def is_all_missing(self, row: Sequence[str]) -> bool:
        """Whether this is a row of data all of whose numbers are missing."""
        empty = set(self.kinds_in(row, self.numeric)) == {"missing"} and self.starts_as_data(row)
        if not empty or len(row) <= self.numeric[0] or is_blank(row):
            return False
        is_labelled = len(row) == 1 or unquoted(row[0]) not in ("", "-")
        return is_labelled or "-" not in map(unquoted, row)  # dashes with no label are units

    def is_heading(self, row: Sequence[str]) -> bool:
        """Whether the row has text in most numeric columns, and no leading number or date."""
        found = self.kinds_in(row, self.numeric)
        words = found.count("text") + found.count("date")
        dated = self.kinds_in(row, self.typed[:1]) == [self.kinds[self.typed[0]]]
        spans = len(row) > 1 or len(self.kinds) == 1 or self.numeric == [0]
        return words > found.count("number") and words >= len(found) / 2 and spans and not dated

    def are_distinct(self, names: Sequence[str]) -> bool:
        """Whether each column of numbers, but for a leading index, has a name of its own."""
        headings = [names[i] if i < len(names) else "" for i in self.numeric if i]
        return bool(names) and all(headings) and len(set(headings)) == len(headings)

    def is_footer(self, row: Sequence[str]) -> bool:
        if is_blank(row) or _SUMMARY.match(unquoted(row[0])):
            return True
        return not (self.fits(row) or self.is_all_missing(row))


class _ValueRanges:
    """Recognises a row of data by its values, even if its time is a word such as "start"."""

    def __init__(self, sample: list[Sequence[str]], schema: _Schema) -> None:
        self.sample, self.columns = sample, schema.numeric[schema.numeric == schema.typed :]

    def holds(self, row: Sequence[str]) -> bool:
        if not self.columns or len(row) <= self.columns[-1] or len(self.sample) < 4:
            return False
        if _SUMMARY.match(unquoted(row[0])) or not unquoted(row[0]) or is_scale_row(row):
            return False
        return all(self._is_like(row[column], column) for column in self.columns[:16])

    def _is_like(self, cell: str, column: int) -> bool:
        cells = [row[column] for row in self.sample if column < len(row) and is_number(row[column])]
        if not cells or not is_number(cell):
            return False
        if unquoted(cell).isdecimal() and not any(unquoted(one).isdecimal() for one in cells):
            return False  # an integer such as 1 or 400 above decimal values is a heading
        value, values = _numbers([cell])[0], _numbers(cells)
        margin = max(values) - min(values)
        return min(values) - margin <= value <= max(values) + margin


def _numbers(row: Sequence[str]) -> list[float]:
    mark = "," if any(number(cell, ".") is None and is_number(cell) for cell in row[:99]) else "."
    found = (number(cell, mark) for cell in row)
    values = [value for value in found if value is not None]
    return values or [value for cell in row if (value := number(cell, ".")) is not None]


def is_scale_row(row: Sequence[str]) -> bool:
    """Whether a row ends in a long run of numbers that only rise or only fall."""
    values = _numbers(row)
    values = values[min(len(values) // 8, 4) :]  # the first may label the row
    return len(values) > 6 and goes_one_way(np.array(values))


def _scale_row(rows: CellRows, start: int, schema: _Schema) -> int | None:
    """Find a header of wavelengths or times over signals that run along the rows."""
    if len(schema.numeric) < 8:
        return None
    searched = range(max(start - 1, 0), min(start + _LONGEST_PREAMBLE, len(rows)))
    full = (i for i in searched if sum(map(is_number, rows[i])) > len(schema.numeric) / 2)
    top = list(islice(full, 5))
    if len(top) < 2 or not is_scale_row(rows[top[0]]):
        return None
    first, *others = (_numbers(rows[index]) for index in top)
    if not is_scale_row(rows[top[-1]]):
        return top[0]
    if len(others) < 2:
        return None
    # Every row rises, as growth curves do; but a header is far from all of them.
    apart = [
        sum(abs(a - b) for a, b in zip(one[::-1], other[::-1], strict=False))
        for one, other in pairwise([first, *others])
    ]
    return top[0] if apart[0] > 5 * min(apart[1:]) and is_scale(np.array(first[2:])) else None


def _below_last_header(rows: CellRows, start: int, schema: _Schema) -> int:
    """Return the first row of data, skipping settings such as ``Rate,1000`` above the header."""
    first = _names(rows, start, schema)
    if first and len(schema.typed) < 2:
        return start  # with one column to judge by, a word further down is a bad value
    lookahead = 3 if len(schema.kinds) == 1 else _LONGEST_PREAMBLE
    for index in range(start + 1, min(start + lookahead, len(rows) - 1)):
        names = list(map(unquoted, rows[index]))
        distinct = len(set(names)) > 1 or len(names) == 1
        if schema.is_heading(names) and distinct and names != first:
            below = [i for i in range(index, len(rows))[: 2 * lookahead] if schema.fits(rows[i])]
            above = sum(map(schema.fits, rows[start:index]))
            if len(below) > above:
                if first and above > 2:
                    warn(f"it has several tables; the one above row {index + 1} is left as typed")
                start = below[0]
    return start


def _names(rows: CellRows, start: int, schema: _Schema) -> list[str]:
    """Return the row of names above row `start`, looking past a row of units or of dashes."""
    above = [list(map(unquoted, row)) for row in _above(rows, start)]
    if not above:
        return []
    last = above[-1]
    if len(above) > 1 and schema.is_heading(above[-2]) and _is_units(last):
        return above[-2]
    # Names may be numbers, such as wavelengths, as long as the first is not.
    return last if schema.is_heading(last) or (last[1:] and not schema.starts_as_data(last)) else []


def _above(rows: CellRows, start: int) -> list[Sequence[str]]:
    return [row for row in rows[max(start - 8, 0) : start] if not is_blank(row)]


def _best_names(names: list[str], headings: list[Sequence[str]], schema: _Schema) -> list[str]:
    """If `names` has blanks or repeats, take a higher row of the header that has neither."""
    if schema.are_distinct(names):
        return names
    rows = (list(map(unquoted, row)) for row in headings if schema.is_heading(row))
    return next((row for row in rows if schema.are_distinct(row) and not _is_units(row)), names)


def _is_units(row: list[str]) -> bool:
    words = [cell for cell in row if cell and not is_number(cell)]
    return sum(bool(_UNIT.fullmatch(word)) for word in words) >= len(words) / 2


def _is_numbered_header(rows: CellRows, schema: _Schema) -> bool:
    """Whether the first row is a header of column numbers, as pandas writes, or of years."""
    if len(rows) < 3:
        return False
    first, *rest = rows
    if not unquoted(first[0]) and all(row and unquoted(row[0]) for row in rest):
        return True
    names = [number(first[column], ".") for column in schema.numeric if column < len(first)]
    values = [name for name in names if name is not None and name.is_integer()]
    if len(values) < max(len(schema.numeric), 2):
        return False
    is_year = 1800 < values[0] < 2200
    is_column_number = values[0] == 0 or (values[0] == 1 and len(values) > 3)
    if not (is_year or is_column_number):
        return False
    if any(after - before != 1 for before, after in pairwise(values)):
        return False
    if values[0]:
        return schema.numeric[0] > 0
    # 0,1 could be a time and a value, unless every later row is written with decimals.
    return all("." in row[column] for row in rest for column in schema.numeric if column < len(row))
