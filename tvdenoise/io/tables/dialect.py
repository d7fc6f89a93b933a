"""Cutting text into rows and cells in such a way that joining them gives the text back.

The `csv` module forgets which cells were quoted or padded, and its sniffer takes decimal commas
for separators. Here a cell keeps its quotes and padding.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import overload

from tvdenoise.io.document import warn
from tvdenoise.io.tables.body import evenly_spaced
from tvdenoise.io.tables.cells import is_number, number

#: Rows handled at a time: enough to pay for a NumPy call, too few to trigger garbage collection.
BLOCK = 250
#: The delimiter that stands for any run of spaces and tabs.
BLANKS = " "
#: The delimiter of a table with one column.
NONE = ""

_ENDINGS = "\r\n\x1a\0"  # DOS ended a file with 1A, and loggers pad theirs with 0
_UNMISTAKABLE = ("\t", ";", "|")
_COMMENT = re.compile(r"\s*(?:#(?!N/?A|[A-Z/0]+[!?])|%|//|!)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *+"(?:[^"]|"")*+$')
_WORD = re.compile(r'[ \t]*+(?:"[^"]*+"|[^ \t])++(?:[ \t]++(?:# .*+)?$)?')
_ANY_DELIMITER = re.compile(r"[\t;| ]+|,(?![0-9])")
_LONGEST_CELL = 200  # lines
_SNIFFED_LENGTH = 1000  # characters of a line that are enough to judge it by


@dataclass(frozen=True)
class Rows(Sequence[list[str]]):
    """The rows of a text table, each cut into cells on demand. A comment has no cells."""

    lines: Sequence[str]
    delimiter: str

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, index: int) -> list[str]: ...
    @overload
    def __getitem__(self, index: slice) -> "Rows": ...
    def __getitem__(self, index: int | slice) -> "list[str] | Rows":
        if isinstance(index, slice):
            return Rows(self.lines[index], self.delimiter)
        return self._cells(self.lines[index])

    def __iter__(self) -> Iterator[list[str]]:
        return map(self._cells, self.lines)

    def split(self, line: str) -> list[str]:
        """Cut a line, less its ending, into cells."""
        line = line.rstrip(_ENDINGS)
        if self.delimiter == BLANKS:
            return _WORD.findall(line) if line.strip() else []
        if self.delimiter == NONE:
            return [line]
        if '"' not in line:
            return line.split(self.delimiter)
        return self._quoted_cell.findall(line + self.delimiter)

    def rebuilt(self, table: Sequence[list[str]]) -> list[str]:
        """Make the lines again from a table of their cells, with the endings that they had."""
        join = ("" if self.delimiter == BLANKS else self.delimiter).join
        pairs = zip(table, self.lines, strict=True)
        return [join(cells) + line[len(line.rstrip(_ENDINGS)) :] for cells, line in pairs]

    def commented_header(self, start: int) -> list[str]:
        """Return the cells of a comment just above row `start`, where NumPy puts its header."""
        found = _COMMENT.match(self.lines[start - 1]) if start else None
        return self.split(self.lines[start - 1][found.end() :]) if found else []

    def _cells(self, line: str) -> list[str]:
        return [] if not line[:1].isdigit() and _COMMENT.match(line) else self.split(line)

    @cached_property
    def _quoted_cell(self) -> re.Pattern[str]:
        delimiter = re.escape(self.delimiter)
        rest = rf"(?s:(?!{delimiter}).)" if self.delimiter[1:] else f"[^{delimiter}]"
        return re.compile(rf'((?: *+"(?:[^"]|"")*+")?{rest}*+){delimiter}')


def split_lines(text: str) -> tuple[str, ...]:
    """Cut text into lines that keep their endings. A quoted cell may run over several."""
    lines = io.StringIO(text, newline="").readlines()
    if '"' not in text:
        return tuple(lines)
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for first, last in pairwise(odd):
        opens = lines[first] and last - first < _LONGEST_CELL and not _COMMENT.match(lines[first])
        if opens and _OPEN_QUOTE.search(lines[first]):
            lines[first : last + 1] = ["".join(lines[first : last + 1])] + [""] * (last - first)
    return tuple(filter(None, lines))


def sniff(lines: Sequence[str], decimal: str | None) -> str:
    """Find the delimiter under which most lines hold numbers, and none holds two in a cell.

    >>> sniff(["time;volts", "0;1,5", "1;2,25"], None), sniff(["volts", "1,5", "2,05"], None)
    (';', '')
    """
    sample = [lines[index][:_SNIFFED_LENGTH] for index in evenly_spaced(len(lines), 200)]
    sample = [line for line in sample if line.strip() and not _COMMENT.match(line)]
    trials = [
        _Trial.of(Rows(sample, delimiter)) for delimiter in (*_UNMISTAKABLE, ",", BLANKS, NONE)
    ]
    most = max(trial.numeric for trial in trials)
    viable = {trial.delimiter: trial for trial in trials if most and trial.numeric > most / 2}
    if not viable:
        return NONE
    best = max(viable.values(), key=lambda trial: trial.merit).delimiter
    if best in (",", BLANKS) and decimal != "." and _has_spaced_commas(sample):
        return ", "
    if best in (",", NONE) and "," in viable and NONE in viable:
        return _comma_or_none(sample, viable[","].headed, viable[NONE].headed, decimal)
    return best


@dataclass(frozen=True)
class _Trial:
    """How a sample of lines fares under one delimiter."""

    delimiter: str
    numeric: int  # lines that have a number
    clean: bool  # hardly any cell is several numbers run together
    headed: bool  # the line above the numbers has as many cells as they do

    @classmethod
    def of(cls, rows: Rows) -> "_Trial":
        table, least = list(rows), 1 if rows.delimiter == NONE else 2
        data = [i for i, row in enumerate(table) if len(row) >= least and any(map(is_number, row))]
        merged = sum(any(map(_is_merged, table[i])) for i in data)
        # A header over one column could have no delimiter of any kind in it.
        above = table[data[0] - 1] if data and data[0] else []
        headed = bool(above) and len(above) == len(table[data[0]])
        if rows.delimiter == NONE and headed:
            headed = "," not in above[0] or (above[0].startswith('"') and above[0].count('"') == 2)
        clean = merged <= len(data) / 2
        if rows.delimiter == "\t" and data:
            clean &= not _is_aligned([above, *(table[i] for i in data)])
        return cls(rows.delimiter, len(data), clean, headed)

    @property
    def merit(self) -> tuple[bool, bool, bool]:
        return self.clean, self.delimiter in _UNMISTAKABLE, self.headed and self.delimiter != NONE


def _is_merged(cell: str) -> bool:
    """Whether a cell is numbers and delimiters only, and yet is no number."""
    pieces = [piece for piece in _ANY_DELIMITER.split(cell) if piece]
    if not pieces or is_number(cell):
        return False
    return all(is_number(piece) or all(map(is_number, piece.split(","))) for piece in pieces)


def _is_aligned(table: list[list[str]]) -> bool:
    """Whether tabs only align columns: rows have as many values, but differ in their tabs."""
    table = [row for row in table if row]
    filled = {sum(bool(cell.strip()) for cell in row) for row in table}
    return len(filled) == 1 < len(set(map(len, table))) and all(row[-1].strip() for row in table)


def _has_spaced_commas(sample: list[str]) -> bool:
    """Whether lines such as ``0,5, 12,25`` have commas both between numbers and within them."""
    rows = [line.strip().split(", ") for line in sample]
    found = sum(
        all(number(cell, ",") is not None and "." not in cell for cell in row)
        and len(row) > 1
        and "," in "".join(row)
        for row in rows
    )
    return found > len(rows) / 2


def _comma_or_none(sample: list[str], two_names: bool, one_name: bool, decimal: str | None) -> str:
    """Decide whether lines such as ``12,5`` are two integers or one number."""
    data = [line.strip() for line in sample if is_number(line)]
    pairs = [line for line in data if "," in line]
    if not pairs or decimal == ",":
        return NONE
    if decimal == "." or two_names:
        return ","
    padded = any(re.search(",0[0-9]", line) for line in pairs)
    if one_name or padded or len(pairs) < len(data):
        if not padded and len(pairs) == len(data) and len(sample) > len(data) + 1:
            warn(f"{pairs[0]} is read as one number; if it is two, pass --decimal '.'")
        return NONE
    if all(number(line, ",") is not None for line in pairs):
        warn(f"{pairs[0]} is read as two numbers; if it is one, pass --decimal ','")
    return ","
