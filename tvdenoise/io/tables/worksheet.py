"""One worksheet's XML: reading its cells, and changing some with all else left as it is.

A regex finds the cells. That is several times as fast as a SAX parser, and it gives each cell's
offset in the text.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from html import unescape
from typing import NamedTuple
from xml.sax.saxutils import escape

from tvdenoise.io.document import FileError, damaged
from tvdenoise.io.limits import check_expansion
from tvdenoise.io.tables import cells
from tvdenoise.io.tables.formulas import CellFormula, column_letters, column_number
from tvdenoise.io.tables.workbook import Lookups

MOST_ROWS, MOST_COLUMNS = 2**20, 2**14

_HEADER_ROWS = 100  # here a number may be a heading, so 0.10000000000000001 must show as 0.1
_BYTES_PER_CELL = 16  # the memory that a blank cell takes
_DATA = re.compile(r"<(\w+:|)sheetData\b[^>]*(?<!/)>")
_ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*["']([^"']*)""")
_TYPE = re.compile(r"""\st\s*=\s*["']\w*["']""")
_VALUE = re.compile(r"<(?:\w+:)?v\b[^>]*>(?<!/>)([^<]*)</[^>]*>")
_FORMULA = re.compile(r"<(?:\w+:)?f\b([^>]*)>([^<]*)")
_TEXT = re.compile(r"(?s)<(\w+:|)rPh\b.*?</\1rPh>|<(?:\w+:)?t\b[^>]*>([^<]*)")
_SIGNIFICANT_BLANK = '<t xml:space="preserve"> </t>'
_NOT_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2}|FFF[EF])_")

_Edit = tuple[int, tuple[int, str]]  # (start, (end, replacement)) for a span of the XML


class _Style(NamedTuple):
    """What a cell's attributes say."""

    kind: str
    date: bool | None  # True for a duration, False for a date or time, None for neither
    column: int | None


class Worksheet:
    """The cells of a sheet.

    Attributes
    ----------
    rows : list of list of str
        The cells as a text table would have them. A formula shows its last result.
    formulas : list of CellFormula
    """

    def __init__(self, xml: str, lookups: Lookups, mark: str) -> None:
        self._xml, self._lookups, self._mark = xml, lookups, mark
        self._style = cache(self._read_style)
        self.rows: list[list[str]] = []
        # Each cell's offset in the XML, or 0 if blank. For a plain number, its digits' offset.
        self._starts: list[list[int]] = []
        self.formulas: list[CellFormula] = []
        data = _DATA.search(xml)
        self._prefix = p = data[1] if data else ""
        self._pattern = re.compile(
            rf'(?s)<{p}(?:c(?=[\s/>])(?: r="([A-Z]+)\d+")?([^>/]*+(?:/(?!>)[^>/]*+)*+)'
            rf"(?:/>|>(?:<{p}v>([^<]*+)</{p}v>|(.*?))</{p}c\s*>)"
            rf'|row(?=[\s/>])(?: r="(\d+)")?([^>]*)>)'
        )
        if data:
            self._read(data.end(), xml.rindex(f"</{p}sheetData"))

    def values(self) -> list[list[object]]:
        """Return the rows as numbers, texts, dates and None."""
        return [[self._value(start) if start else None for start in row] for row in self._starts]

    def edited(
        self, changes: Iterable[tuple[int, int, str, str]], stale: Iterable[tuple[int, int]]
    ) -> str:
        """Return the XML with `changes` applied, and no cached result in the `stale` cells."""
        missing: dict[int, dict[int, str]] = {}
        edits = dict(self._number_edits(changes, missing))
        for row, column in stale:
            if start := self._start(row, column):
                cell = self._cell(start)
                if " vm=" not in cell[2]:  # such a result is a picture, or other rich data
                    edits[cell.start()] = cell.end(), _VALUE.sub("", cell[0])
        pieces: list[str] = []
        done = 0
        for start, (end, text) in sorted([*self._fill_edits(missing), *edits.items()], key=_span):
            pieces += self._xml[done:start], text
            done = end
        # Some programs omit xml:space on a blank between styled words; Excel takes that for damage.
        return "".join([*pieces, self._xml[done:]]).replace("<t> </t>", _SIGNIFICANT_BLANK)

    def _read(self, start: int, stop: int) -> None:
        rows, style_of, index_of = self.rows, self._style, cache(column_number)
        is_point, wide = self._mark == ".", set[str]()
        row, column, blanks = -1, -1, 0
        texts: list[str] | None = None
        for found in self._pattern.finditer(self._xml, start, stop):
            letters, attributes, stored, inner, number, rest = found.groups()
            if attributes is None:
                number = number or dict(_ATTRIBUTE.findall(rest)).get("r")
                row, column, texts = int(number) - 1 if number else row + 1, -1, None
                continue
            kind, date, r_column = style_of(attributes)
            column = index_of(letters) if letters else column + 1 if r_column is None else r_column
            if not (stored or inner):
                continue
            if stored and kind == "n" and date is None and is_point and row >= _HEADER_ROWS:
                text, begins = _unambiguous(stored), found.start(3)
            else:
                text, begins = self._text(found), found.start()
                if inner and (formula := _FORMULA.search(inner)):
                    named = dict(_ATTRIBUTE.findall(formula[1]))
                    self.formulas.append(
                        CellFormula.of(row, column, unescape(formula[2]), named, wide)
                    )
                    text = text or "="
            if texts is None:
                if not 0 <= row < MOST_ROWS:
                    raise damaged("XLSX", f"it has a row {row + 1}")
                while len(rows) <= row:
                    rows.append([])
                    self._starts.append([])
                texts, starts = rows[row], self._starts[row]
            if column == len(texts):
                texts.append(text)
                starts.append(begins)
                continue
            if column >= MOST_COLUMNS:
                raise damaged("XLSX", f"it has a column {column + 1}")
            blanks += max(column - len(texts), 0)
            check_expansion(_BYTES_PER_CELL * blanks, len(self._xml))
            texts += [""] * (column + 1 - len(texts))
            starts += [0] * (column + 1 - len(starts))
            texts[column], starts[column] = text, begins

    def _read_style(self, attributes: str) -> _Style:
        named = dict(_ATTRIBUTE.findall(attributes))
        column = column_number(named["r"].rstrip("0123456789")) if "r" in named else None
        date = self._lookups.dates.get(int(named.get("s") or 0))
        return _Style(named.get("t", "n"), date, column)

    def _cell(self, start: int) -> re.Match[str]:
        if self._xml[start] != "<":
            start = self._xml.rindex(f"<{self._prefix}c", 0, start)
        found = self._pattern.match(self._xml, start)
        assert found
        return found

    def _start(self, row: int, column: int) -> int:
        is_there = row < len(self._starts) and column < len(self._starts[row])
        return self._starts[row][column] if is_there else 0

    def _text(self, cell: re.Match[str]) -> str:
        value = self._content(cell)
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return _unambiguous(repr(value)).replace(".", self._mark)

    def _value(self, start: int) -> object:
        return self._content(self._cell(start))

    def _content(self, cell: re.Match[str]) -> object:
        kind, date, _ = self._style(cell[2])
        stored = cell[3]
        if kind == "inlineStr" and cell[4]:
            return _unescaped(unescape("".join(text for _, text in _TEXT.findall(cell[4]))))
        if stored is None and (found := _VALUE.search(cell[4])):
            stored = found[1]
        if not stored or not stored.strip():
            return None
        if kind == "s":
            return _unescaped(self._lookups.strings[int(stored)])
        if kind == "b":
            return stored.strip() in ("1", "true")
        if kind != "n":
            return _unescaped(unescape(stored))
        number = int(stored) if stored.lstrip("-").isdecimal() else float(stored)
        return number if date is None else self._moment(number, date)

    def _moment(self, days: float, is_duration: bool) -> object:
        from openpyxl.utils.datetime import from_excel

        try:
            return from_excel(days, self._lookups.epoch, timedelta=is_duration)
        except (OverflowError, ValueError):
            return "#VALUE!"

    def _number_edits(
        self, changes: Iterable[tuple[int, int, str, str]], missing: dict[int, dict[int, str]]
    ) -> Iterator[_Edit]:
        """Yield the edits to cells that hold a number, and put the other changes in `missing`."""
        p, xml = self._prefix, self._xml
        for row, column, digits, mark in changes:
            start = self._start(row, column)
            if not start or (xml[start] == "<" and cells.kind(self.rows[row][column]) != "number"):
                missing.setdefault(row, {})[column] = digits.replace(mark, ".")
                continue
            if xml[start] != "<":
                yield start, (xml.index("<", start), digits.replace(mark, "."))
                continue
            cell = self._cell(start)
            if self._style(cell[2]).kind != "n":  # a number that was typed as text stays text
                text = escape(cells.respell(self.rows[row][column], digits, mark))
                opening = _TYPE.sub(' t="inlineStr"', xml[cell.start() : cell.end(2)])
                text = f'<{p}is><{p}t xml:space="preserve">{escaped(text)}</{p}t></{p}is>'
                yield cell.start(), (cell.end(), f"{opening}>{text}</{p}c>")
                continue
            value = cell if cell[3] else _VALUE.search(xml, cell.start(), cell.end())
            assert value
            start, end = value.span(3 if cell[3] else 1)
            yield start, (end, digits.replace(mark, "."))

    def _fill_edits(self, missing: dict[int, dict[int, str]]) -> Iterator[_Edit]:
        """Yield the edits that fill in missing values, by replacing or inserting their cells."""
        p, xml = self._prefix, self._xml
        for row, numbers in missing.items():
            if not (anchor := next(filter(None, self._starts[row]), 0)):
                raise FileError(f"row {row + 1} is wholly empty and cannot be filled; write .csv")
            end, column = xml.index(f"</{p}row", anchor), -1
            found = {}
            for cell in self._pattern.finditer(xml, xml.rindex(f"<{p}row", 0, anchor), end):
                if cell[2] is not None:
                    r_column = column_number(cell[1]) if cell[1] else self._style(cell[2]).column
                    found[column := column + 1 if r_column is None else r_column] = cell
            for column, digits in sorted(numbers.items()):
                if old := found.get(column):
                    start, stop = old.span()
                    opening = _TYPE.sub("", xml[start : old.end(2)])
                else:
                    start = stop = next((c.start() for at, c in found.items() if at > column), end)
                    opening = f'<{p}c r="{column_letters(column)}{row + 1}"'
                yield start, (stop, f"{opening}><{p}v>{digits}</{p}v></{p}c>")


def _unambiguous(number: str) -> str:
    """Add a zero to a stored number such as 1.234, lest it be taken for thousands."""
    return number + "0" if number[-4:-3] == "." and number[-3:].isdecimal() else number


def _span(edit: _Edit) -> tuple[int, int]:
    return edit[0], edit[1][0]


def _unescaped(text: str) -> str:
    """Decode Excel's ``_xHHHH_`` escapes."""
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


def escaped(text: str) -> str:
    """Escape the characters that XML cannot hold as ``_xHHHH_``, as Excel does."""
    return _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
