"""Excel workbooks. Each sheet that has signals is a part."""

import io
import re
import traceback
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, MergedCell, WriteOnlyCell
from openpyxl.utils import range_boundaries
from openpyxl.worksheet.formula import ArrayFormula, DataTableFormula

from tvdenoise.io.document import Document, FileError, Hints, Part, warn
from tvdenoise.io.limits import check_memory
from tvdenoise.io.tables import cells
from tvdenoise.io.tables.export import Tabular, check_tabular, plain_rows
from tvdenoise.io.tables.sheet import Sheet
from tvdenoise.io.tables.signals import find_signals

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14
_MEMORY_PER_XML_BYTE = 10
_MOST_SETTINGS = 50
_STRICT = b"http://purl.oclc.org/ooxml/officeDocument/relationships/officeDocument"
_BLANK_TEXT = re.compile(rb"<t>(?=\s+</t>)")


@dataclass(frozen=True)
class _Workbook(Tabular):
    content: bytes
    sheets: dict[str, Sheet]

    def values(self, part: Part) -> Sequence[Sequence[object]]:
        ((title, sheet),) = self.sheets.items()
        rows = dict(_tables(self.content, results=True))[title]
        for row, column, digits, mark in sheet.changed_cells(part.samples):
            rows[row][column] = cells.number(digits, mark)
        return rows


def read(path: Path, hints: Hints) -> Document:
    """Read the signals of every sheet. A formula is never one of their samples."""
    content = path.read_bytes()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_memory(size * _MEMORY_PER_XML_BYTE, f"{size:,} bytes of cells")
        if _STRICT in archive.read("_rels/.rels"):  # openpyxl would find no sheets in it
            raise FileError("it is a Strict Open XML workbook; save it as an Excel Workbook first")
    sheets, labelled, refusals = {}, [], []
    for title, rows in _tables(content, results=False):
        _spread_formulas(rows)
        grid = [["" if value is None else _as_typed(value) for value in row] for row in rows]
        try:
            if sheet := find_signals(grid, hints):
                sheets[title] = sheet
                if _is_labelled(grid, sheet) and not hints.columns:
                    labelled.append(title)
        except FileError as error:  # --columns need only suit some of the sheets
            refusals.append(error)
    if not sheets:
        raise next(iter(refusals), FileError("none of its sheets has a column of plain numbers"))
    longest = max(len(sheet.rows) for sheet in sheets.values())
    for title in labelled:
        if len(sheets[title].rows) < min(longest / 2, _MOST_SETTINGS):
            warn(f"sheet {title} looks like settings and is left alone; --columns overrules that")
            del sheets[title]
    parts = tuple(replace(sheet.part, title=title) for title, sheet in sheets.items())
    return Document(parts, extras=_Workbook(content, sheets))


def adapt(document: Document) -> Document:
    """Accept a text table, or an array of one or two axes, that fits on a sheet."""
    check_tabular(document, "a sheet")
    rows, columns, *_ = (*document.parts[0].samples.shape, 1)
    if rows >= _MOST_ROWS or columns > _MOST_COLUMNS:
        raise FileError(f"a sheet cannot hold {rows} × {columns} numbers; write .csv or .npy")
    return document


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the workbook with its new numbers, or a new one from a table of another kind."""
    source = document.extras
    encoded = io.BytesIO()  # openpyxl leaves its archive open if a write fails
    try:
        book = _updated(source, document) if isinstance(source, _Workbook) else _new(document)
        book.save(encoded)
    except OSError as error:
        _close_scratch_files(error)
        raise
    file.write(_with_blanks_kept(encoded).getbuffer())


def _with_blanks_kept(encoded: io.BytesIO) -> io.BytesIO:
    """Mark text that is only blanks, such as the space between two styled words, as significant.

    openpyxl does not, and Excel then drops the blanks or takes the workbook for damaged.
    """
    with zipfile.ZipFile(encoded) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
        if not any(_BLANK_TEXT.search(archive.read(name)) for name in sheets):
            return encoded
        with zipfile.ZipFile(mended := io.BytesIO(), "w") as copy:
            for member in archive.infolist():
                body = archive.read(member)
                if member.filename in sheets:
                    body = _BLANK_TEXT.sub(b'<t xml:space="preserve">', body)
                copy.writestr(member, body)
    return mended


def _close_scratch_files(error: OSError) -> None:
    """Close what openpyxl was writing, or it fails again, with a traceback, when collected."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for name in ("xf", "_archive"):
            if stream := getattr(frame.f_locals.get("self"), name, None):
                with suppress(OSError):
                    stream.close()


def _tables(content: bytes, *, results: bool) -> Iterator[tuple[str, list[list[Any]]]]:
    """Yield each sheet's title and rows, with either its formulas or their last results."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    with closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # many programs state them wrongly
            rows = [list(row) for row in sheet.iter_rows(values_only=True)]
            while rows and all(value is None for value in rows[-1]):
                rows.pop()
            yield sheet.title, rows


def _spread_formulas(rows: list[list[Any]]) -> None:
    """Mark all cells that an array formula fills. Only the first holds it; the rest look typed."""
    kinds = (ArrayFormula, DataTableFormula)
    for area in [value.ref for row in rows for value in row if isinstance(value, kinds)]:
        left, top, right, bottom = range_boundaries(area)
        for row in rows[top - 1 : bottom]:
            row[left - 1 : right] = ["="] * len(row[left - 1 : right])


def _is_labelled(grid: list[list[str]], sheet: Sheet) -> bool:
    """Whether each row has a word before its first number, as a list of settings has."""
    if sheet.arrangement.across or not sheet.columns[0]:
        return False
    before = (grid[row][sheet.columns[0] - 1 : sheet.columns[0]] for row in sheet.rows)
    return all(cells.kind(label) == "text" and label[0] != "=" for row in before for label in row)


def _as_typed(value: object) -> str:
    # The exponent keeps a true number such as 1.234 from being taken for thousands.
    if isinstance(value, float) and "e" not in repr(value):
        return f"{value!r}e0"
    return str(value)


def _updated(source: _Workbook, document: Document) -> Any:
    book = openpyxl.load_workbook(io.BytesIO(source.content), rich_text=True)
    for (title, sheet), part in zip(source.sheets.items(), document.parts, strict=True):
        page = book[title]
        for row, column, digits, mark in sheet.changed_cells(part.samples):
            cell = page.cell(row + 1, column + 1)
            if isinstance(cell, MergedCell):  # a value hidden under a merge, which openpyxl drops
                continue
            if cell.data_type == "n":
                cell.value = cells.number(digits, mark)
            else:
                cell.value = cells.respell(str(cell.value), digits, mark)
    _warn_of_losses(source.content)
    return book


def _warn_of_losses(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        sheets = (archive.read(name) for name in names if name.startswith("xl/worksheets/sheet"))
        if any(b"</f>" in sheet for sheet in sheets):
            warn("its formulas are kept, but show no results until a spreadsheet opens the file")
    if any(
        name.startswith(("xl/drawings/drawing", "xl/slicers", "xl/embeddings")) for name in names
    ):
        warn("its charts may lose some styling, and drawn shapes and slicers are not kept")


def _new(document: Document) -> Any:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("Sheet1")
    for row in plain_rows(document):
        sheet.append([_cell(sheet, value) for value in row])
    return book


def _cell(sheet: Any, value: object) -> object:
    if not isinstance(value, str):
        return value if value == value else None
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
    cell.data_type = "s"  # or text that begins with = would become a formula
    return cell
