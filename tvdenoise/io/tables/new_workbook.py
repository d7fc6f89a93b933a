"""Writing rows of numbers and texts as a workbook of one sheet."""

import math
import zipfile
from collections.abc import Iterable, Sequence
from typing import BinaryIO
from xml.sax.saxutils import escape

from tvdenoise.io.tables.formulas import column_letters
from tvdenoise.io.tables.worksheet import escaped

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_MEDIA = "application/vnd.openxmlformats"
_SHEET = "xl/worksheets/sheet1.xml"


def _link(kind: str, target: str) -> str:
    return (
        f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
        f'<Relationship Id="rId1" Type="{_LINKS}/{kind}" Target="{target}"/></Relationships>'
    )


_FRAME = {
    "[Content_Types].xml": (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_MEDIA}-package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        '<Override PartName="/xl/workbook.xml" '
        f'ContentType="{_MEDIA}-officedocument.spreadsheetml.sheet.main+xml"/>'
        f'<Override PartName="/{_SHEET}" '
        f'ContentType="{_MEDIA}-officedocument.spreadsheetml.worksheet+xml"/></Types>'
    ),
    "_rels/.rels": _link("officeDocument", "xl/workbook.xml"),
    "xl/_rels/workbook.xml.rels": _link("worksheet", "worksheets/sheet1.xml"),
    "xl/workbook.xml": (
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}">'
        '<sheets><sheet name="Sheet1" sheetId="1" r:id="rId1"/></sheets></workbook>'
    ),
}


def write_rows(file: BinaryIO, rows: Iterable[Sequence[object]]) -> None:
    """Write a new workbook. A text stays text, even if it begins with =."""
    lines = (
        f'<row r="{number}">{"".join(_cell(number, *cell) for cell in enumerate(row))}</row>'
        for number, row in enumerate(rows, 1)
    )
    sheet = f'<worksheet xmlns="{_MAIN}"><sheetData>{"".join(lines)}</sheetData></worksheet>'
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, xml in (_FRAME | {_SHEET: sheet}).items():
            archive.writestr(name, f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}')


def _cell(row: int, column: int, value: object) -> str:
    opening = f'<c r="{column_letters(column)}{row}"'
    if isinstance(value, int | float):
        return f"{opening}><v>{value!r}</v></c>" if math.isfinite(value) else ""
    if value is None:
        return ""
    text = escaped(escape(str(value)))
    return f'{opening} t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
