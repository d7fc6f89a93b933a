"""Tables in text: CSV, TSV and columns between blanks. Only the changed numbers are rewritten."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import BinaryIO

from tvdenoise.io.document import Document, FileError, Hints, Part
from tvdenoise.io.tables import cells
from tvdenoise.io.tables.dialect import BLANKS, BLOCK, Rows, sniff, split_lines
from tvdenoise.io.tables.encoding import BYTE_ORDER_MARK, decode
from tvdenoise.io.tables.export import Tabular, check_tabular, plain_rows
from tvdenoise.io.tables.foreign import refuse_foreign
from tvdenoise.io.tables.regular import RegularLines
from tvdenoise.io.tables.sheet import Edit, Sheet
from tvdenoise.io.tables.signals import find_signals


@dataclass(frozen=True)
class _Extras(Tabular):
    rows: Rows
    sheet: Sheet
    encoding: str
    byte_order_mark: str
    suffix: str

    def new_lines(self, parts: Sequence[Part]) -> list[str]:
        """Return the lines with the samples of `parts` in them."""
        lines = list(self.rows.lines)
        for places, edits in self.sheet.edits(parts):
            block = [lines[place] for place in places]
            new_lines = self._all_at_once(block, edits) or self._row_by_row(block, edits)
            for place, line in zip(places, new_lines, strict=True):
                lines[place] = line
        return lines

    def _all_at_once(self, lines: list[str], edits: list[Edit]) -> list[str] | None:
        regular = RegularLines.of(lines, self.rows.delimiter)
        if regular is None or any(edit.column >= regular.width for edit in edits):
            return None
        for column, mark, formatted in edits:
            regular.set_column(column, self._new_cells(regular.column(column), formatted, mark))
        return regular.lines()

    def _row_by_row(self, lines: list[str], edits: list[Edit]) -> list[str]:
        block = Rows(lines, self.rows.delimiter)
        table = list(block)
        for column, mark, formatted in edits:
            rows, digits = list(compress(table, formatted)), list(filter(None, formatted))
            for row in rows:  # a filled-in missing value may lie past the end of its row
                row += [" " * (block.delimiter == BLANKS)] * (column + 1 - len(row))
            typed = [row[column] for row in rows]
            for row, cell in zip(rows, self._new_cells(typed, digits, mark), strict=True):
                row[column] = cell
        return block.rebuilt(table)

    def _new_cells(self, typed: list[str], formatted: list[str], mark: str) -> list[str]:
        """Put new digits into cells, by the quickest way that keeps what is around them."""
        text, pairs = "".join(compress(typed, formatted)), zip(typed, formatted, strict=True)
        if mark == self.rows.delimiter or not cells.is_plain(text.replace('"', ""), mark):
            return [self._respell(old, new, mark) if new else old for old, new in pairs]
        if " " in text or '"' in text:
            return [_padded_like(old, new) if new else old for old, new in pairs]
        return formatted if all(formatted) else [new or old for old, new in pairs]

    def _respell(self, cell: str, digits: str, mark: str) -> str:
        cell = cells.respell(cell, digits, mark)
        needs_quotes = mark == self.rows.delimiter and mark in cell and '"' not in cell
        return f'"{cell}"' if needs_quotes else cell

    def values(self, parts: Sequence[Part]) -> Iterator[Sequence[object]]:
        rows, marks = Rows(self.new_lines(parts), self.rows.delimiter), self.sheet.marks
        column_marks = dict(zip(self.sheet.columns, marks, strict=True))
        for row, line in zip(rows, rows.lines, strict=True):
            typed = enumerate(row or [line])
            yield [cells.value(cell, column_marks.get(column, marks[0])) for column, cell in typed]


def _padded_like(cell: str, digits: str) -> str:
    number = cell.strip(' "')
    return cell.replace(number, digits) if number else cell.replace('"', "") + digits


def read(path: Path, hints: Hints) -> Document:
    """Read the signals of a table."""
    return parse(path.read_bytes(), hints, path.suffix.lower())


def parse(content: bytes, hints: Hints, suffix: str = "") -> Document:
    """Read the signals of a table from its bytes."""
    text, encoding = decode(content)
    bom = BYTE_ORDER_MARK if text.startswith(BYTE_ORDER_MARK) else ""
    refuse_foreign(text.removeprefix(bom))
    lines = split_lines(text.removeprefix(bom))
    rows = Rows(lines, sniff(lines, hints.decimal))
    sheet = find_signals(rows, hints, rows.delimiter, rows.commented_header)
    if sheet is None:
        raise FileError("it has no column of numbers; a table needs one, or a row of them")
    return Document(sheet.parts, extras=_Extras(rows, sheet, encoding, bom, suffix))


def adapt(document: Document) -> Document:
    """Accept one sheet, or an array of one or two axes."""
    check_tabular(document, "a text table")
    return document


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the table as it was typed, unless its new extension calls for another delimiter."""
    extras, suffix = document.extras, Path(name).suffix.lower()
    if not isinstance(extras, _Extras) or _clashes(extras, suffix):
        _write_afresh(file, document, "," if suffix in (".csv", "") else "\t")
        return
    lines = extras.new_lines(document.parts)
    file.write(extras.byte_order_mark.encode(extras.encoding))
    for start in range(0, len(lines), BLOCK):
        file.write("".join(lines[start : start + BLOCK]).encode(extras.encoding))


def _clashes(extras: _Extras, suffix: str) -> bool:
    fitting = {".csv": (",", ";", ""), ".tsv": ("\t", "")}
    is_new = suffix in fitting and suffix != extras.suffix
    return is_new and extras.rows.delimiter not in fitting[suffix]


def _write_afresh(file: BinaryIO, document: Document, delimiter: str) -> None:
    text = io.StringIO()
    rows = (map(_escape_formula, row) for row in plain_rows(document))
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    # Without a byte-order mark, Excel would read non-ASCII text in a legacy code page.
    file.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")):
        return value if cells.kind(value) in ("number", "missing") else f"'{value}"
    return value
