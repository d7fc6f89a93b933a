"""Writing rows of numbers and texts as a workbook of one sheet."""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Sequence
from typing import BinaryIO
from xml.sax.saxutils import escape

from tvdenoise.io.tables.formulas import column_letters
from tvdenoise.io.tables.worksheet import escaped

_NO_ROWS = re.compile("<sheetData ?/>|<sheetData></sheetData>")


def write_rows(file: BinaryIO, rows: Iterable[Sequence[object]]) -> None:
    """Write a new workbook. A text stays text, even if it begins with =.

    openpyxl makes the workbook, but not its rows: it would round their numbers to 16 digits, and
    take nearly three times as long.
    """
    from openpyxl import Workbook

    book, empty = Workbook(write_only=True), io.BytesIO()
    book.create_sheet("Sheet1")
    book.save(empty)
    lines = "".join(
        f'<row r="{number}">{"".join(_cell(number, *cell) for cell in enumerate(row))}</row>'
        for number, row in enumerate(rows, 1)
    )
    with (
        zipfile.ZipFile(empty) as parts,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for name in parts.namelist():
            xml = parts.read(name).decode()
            archive.writestr(name, _NO_ROWS.sub(lambda _: f"<sheetData>{lines}</sheetData>", xml))


def _cell(row: int, column: int, value: object) -> str:
    opening = f'<c r="{column_letters(column)}{row}"'
    if isinstance(value, int | float):
        return f"{opening}><v>{value!r}</v></c>" if math.isfinite(value) else ""
    if value is None:
        return ""
    text = escaped(escape(str(value)))
    return f'{opening} t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
