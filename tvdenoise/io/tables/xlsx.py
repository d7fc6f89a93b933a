"""Excel workbooks. Each sheet that has signals gives parts, and only its numbers change."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from tvdenoise.io.document import Document, FileError, Hints, Part, warn
from tvdenoise.io.tables import cells, charts
from tvdenoise.io.tables.body import is_scale_row
from tvdenoise.io.tables.export import Tabular, check_tabular, plain_rows
from tvdenoise.io.tables.formulas import computed, outdated
from tvdenoise.io.tables.new_workbook import write_rows
from tvdenoise.io.tables.sheet import Sheet
from tvdenoise.io.tables.signals import find_signals
from tvdenoise.io.tables.workbook import Workbook
from tvdenoise.io.tables.worksheet import MOST_COLUMNS, MOST_ROWS, Worksheet

_MOST_SETTINGS = 50


@dataclass(frozen=True)
class _Extras(Tabular):
    sheet: Sheet  # the first of `sheets`
    book: Workbook
    worksheets: dict[str, Worksheet]
    sheets: dict[str, Sheet]

    def values(self, parts: Sequence[Part]) -> Sequence[Sequence[object]]:
        sheet, worksheet = self.sheet, self.worksheets[parts[0].title]
        rows = worksheet.values()
        for row, column, digits, mark in sheet.changed_cells(parts):
            rows[row] += [None] * (column + 1 - len(rows[row]))
            rows[row][column] = cells.number(digits, mark)
        if outdated(worksheet.formulas, sheet.columns):
            warn("the results of its formulas were computed from the noisy numbers; write .xlsx")
        width = max(map(len, rows))
        return [row + [None] * (width - len(row)) for row in rows]


def read(path: Path, hints: Hints) -> Document:
    """Read the signals of every sheet. A formula is never one of their samples."""
    book = Workbook(path.read_bytes())
    worksheets, sheets, labelled, refusals = {}, {}, [], {}
    for title, member in book.sheets.items():
        worksheets[title] = Worksheet(book.xml(member), book.lookups, hints.decimal or ".")
        grid, fixed = _without_formulas(worksheets[title])
        try:
            if sheet := find_signals(grid, hints, fixed=fixed):
                sheets[title] = sheet
                if _is_labelled(grid, sheet) and not hints.columns:
                    labelled.append(title)
        except FileError as error:
            refusals[title] = error
    if not sheets:
        no_numbers = FileError("none of its sheets has a column of plain numbers")
        raise next(iter(refusals.values()), no_numbers)
    for title, refusal in refusals.items():
        if not (hints.columns and "--columns" in str(refusal)):  # --columns may fit only some
            warn(f"sheet {title} is left alone: {refusal}")
    longest = max(len(sheet.rows) for sheet in sheets.values())
    for title in labelled:
        if len(sheets[title].rows) < min(longest / 2, _MOST_SETTINGS):
            warn(f"sheet {title} looks like settings and is left alone; --columns overrules that")
            del sheets[title]
    parts = tuple(replace(part, title=title) for title in sheets for part in sheets[title].parts)
    return Document(parts, extras=_Extras(next(iter(sheets.values())), book, worksheets, sheets))


def adapt(document: Document) -> Document:
    """Accept a text table, or an array of one or two axes, that fits on a sheet."""
    check_tabular(document, "a sheet")
    shape = document.parts[0].samples.shape
    if isinstance(document.extras, Tabular):
        sheet = document.extras.sheet
        shape = int(sheet.rows[-1]) + 1, sheet.columns[-1] + 1
    rows, columns, *_ = (*shape, 1)
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        raise FileError(f"a sheet cannot hold {rows} × {columns} numbers; write .csv or .npy")
    return document


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the workbook with its new numbers, or a new one from a table of another kind."""
    extras = document.extras
    if not isinstance(extras, _Extras):
        write_rows(file, plain_rows(document))
        return
    replaced, is_stale = {}, False
    chart_members, changed = extras.book.members(r"xl/charts/chart\d*\.xml"), {}
    for title, worksheet in extras.worksheets.items():
        sheet = extras.sheets.get(title)
        formulas = outdated(worksheet.formulas, sheet.columns if sheet else ())
        stale = computed(formulas, worksheet.rows)
        is_stale |= bool(stale)
        if sheet or stale:
            parts = [part for part in document.parts if part.title == title]
            changes = sheet.changed_cells(parts) if sheet else iter(())
            if filled := computed(worksheet.formulas, worksheet.rows):
                changes = (change for change in changes if change[:2] not in filled)
            if chart_members:
                listed = list(changes)
                new = {(row, column): text.replace(mark, ".") for row, column, text, mark in listed}
                changes, changed[title] = iter(listed), dict.fromkeys(stale) | new
            replaced[extras.book.sheets[title]] = worksheet.edited(changes, stale)
    if is_stale:
        warn("its formulas are kept, but some show no result until a spreadsheet opens the file")
    replaced |= _renewed_caches(extras.book, chart_members, changed)
    extras.book.write(file, replaced, recalculate=is_stale)


def _renewed_caches(
    book: Workbook, chart_members: list[str], changed: Mapping[str, charts.Changes]
) -> dict[str, str]:
    """Return new XML for the charts and the pivot caches, which both keep copies of cells."""
    replaced, is_behind = {}, bool(book.members(r"xl/charts/chartex\d*\.xml"))
    for member in chart_members:
        replaced[member], is_lost = charts.renewed(book.xml(member), changed)
        is_behind |= is_lost
    if is_behind:
        warn("some of its charts show the new numbers only once a spreadsheet opens the file")
    if pivots := book.members(r"(xl/)?pivotcache/pivotcachedefinition\d*\.xml"):
        warn("its pivot tables hold the noisy numbers until a spreadsheet refreshes them")
    for member in pivots:
        if "worksheetSource" in (xml := book.xml(member)):  # a database is not to be queried anew
            xml = re.sub(r"""\srefreshOnLoad=["']\w+["']""", "", xml)
            replaced[member] = re.sub(
                r"<(\w+:)?pivotCacheDefinition\b", r'\g<0> refreshOnLoad="1"', xml, count=1
            )
    return replaced


def _without_formulas(worksheet: Worksheet) -> tuple[list[list[str]], set[int]]:
    """Return the rows with "=" in each formula's cell, and the columns that are mostly formulas.

    Those columns, and a scale across the top, keep their results, since they may be axes.
    """
    filled = computed(worksheet.formulas, worksheet.rows)
    if not filled:
        return worksheet.rows, set()
    used = Counter(column for row in worksheet.rows for column, cell in enumerate(row) if cell)
    by_column = Counter(column for _, column in filled)
    fixed = {column for column, count in by_column.items() if count > used[column] / 2}
    top = next((i for i, row in enumerate(worksheet.rows[:100]) if is_scale_row(row)), None)
    grid = [list(row) for row in worksheet.rows]
    for row, column in filled:
        if column not in fixed and row != top:
            grid[row][column] = "="
    return grid, fixed


def _is_labelled(grid: list[list[str]], sheet: Sheet) -> bool:
    """Whether each row has a word before its first number, as a list of settings has."""
    if sheet.signal_cells.across or sheet.parts[0].groups or not sheet.columns[0]:
        return False
    before = (grid[row][sheet.columns[0] - 1 : sheet.columns[0]] for row in sheet.rows)
    return all(cells.kind(label) == "text" and label[0] != "=" for row in before for label in row)
