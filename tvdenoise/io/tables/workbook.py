"""A workbook's archive: finding its sheets, and copying it with some of them replaced."""

import io
import posixpath
import re
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.parsers import expat
from xml.sax.saxutils import escape

from tvdenoise.io.document import FileError, damaged, warn
from tvdenoise.io.limits import check_expansion, check_memory

_MEMORY_PER_XML_BYTE = 10
_STRICT = b"http://purl.oclc.org/ooxml/officeDocument/relationships/officeDocument"
_BUILT_IN_DATES = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_ELAPSED = 46  # [h]:mm:ss
_COMMENT_OR_CDATA = re.compile(r"(?s)<!--.*?-->|<!\[CDATA\[(.*?)\]\]>")
_ENCODING = re.compile(r"""\A(\ufeff?<\?xml[^>]*?encoding=)["']([\w-]+)["']""")
_THUMBNAIL = re.compile(r"<Relationship\b[^>]*/metadata/thumbnail[^>]*/>")
_ZLIB_LEVEL = 3  # zlib's usual level takes three times as long, for a file a tenth smaller


@dataclass(frozen=True)
class Lookups:
    """What the cells of every sheet refer to.

    Attributes
    ----------
    strings : list of str
        The shared texts.
    dates : dict of int to bool
        For each style that shows a date or a time, whether it shows a duration.
    epoch : datetime
        The day that dates are counted from.
    """

    strings: list[str]
    dates: dict[int, bool]
    epoch: datetime


class Workbook:
    """An XLSX file in memory.

    Attributes
    ----------
    sheets : dict of str to str
        The member of the archive that holds each worksheet, by its title.
    lookups : Lookups
    """

    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(content))
        self._names = {name.lower().replace("\\", "/"): name for name in self._archive.namelist()}
        members = self._archive.infolist()
        check_expansion(sum(one.file_size for one in members), len(content))
        if any(
            one.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members
        ):
            raise FileError("it is packed in a way that Excel does not read; save it again")
        size = sum(one.file_size for one in members if one.filename.endswith(".xml"))
        check_memory(size * _MEMORY_PER_XML_BYTE, f"{size:,} bytes of cells")
        if "_rels/.rels" not in self._names:
            raise FileError("it is a ZIP archive, and no workbook; unpack it first")
        if _STRICT in self._read("_rels/.rels"):
            raise FileError("it is a Strict Open XML workbook; save it as an Excel Workbook first")
        main = next(path for _, kind, path in self._links("") if kind == "officeDocument")
        links, book = list(self._links(main)), self._tree(main)
        paths = {name: path for name, kind, path in links if kind == "worksheet"}
        self.sheets = {
            sheet.attrib["name"]: paths[name]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, name in sheet.items()
            if key.endswith("}id") and name in paths
        }
        parts = {kind: path for _, kind, path in links if path.lower() in self._names}
        strings = self._tree(parts["sharedStrings"]) if "sharedStrings" in parts else ()
        settings = book.iterfind("{*}workbookPr")
        is_mac = any(setting.get("date1904") in ("1", "true") for setting in settings)
        self.lookups = Lookups(
            [_text_of(item) for item in strings],
            _date_styles(self._tree(parts["styles"])) if "styles" in parts else {},
            datetime(1904, 1, 1) if is_mac else datetime(1899, 12, 30),
        )
        self._main = main

    def members(self, pattern: str) -> list[str]:
        """Return the members whose names, in lower case, match a pattern."""
        return [name for name in self._names if re.fullmatch(pattern, name)]

    def xml(self, path: str) -> str:
        """Return a member as well-formed XML with no comments or CDATA, for regexes to search."""
        content = self._read(path)
        expat.ParserCreate().Parse(content, True)
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
        if encoding == "utf-8" and (declared := _ENCODING.match(content[:200].decode("latin-1"))):
            encoding = declared[2]
        text = content.decode(encoding)
        if encoding.lower() != "utf-8":
            text = _ENCODING.sub(r'\1"UTF-8"', text)
        if "<!" in text:
            text = _COMMENT_OR_CDATA.sub(lambda found: escape(found[1] or ""), text)
        return text

    def write(self, file: BinaryIO, replaced: Mapping[str, str], *, recalculate: bool) -> None:
        """Copy the archive with new XML for some members, and perhaps ask for a recalculation."""
        if recalculate:
            replaced = {**replaced, self._main: _recalculating(self.xml(self._main))}
        if any(name.startswith("_xmlsignatures/") for name in self._names):
            warn("its digital signature no longer holds; sign it again")
        thumbnails = [path.lower() for _, kind, path in self._links("") if kind == "thumbnail"]
        if thumbnails:  # a picture of the old cells and charts
            replaced = {**replaced, "_rels/.rels": _THUMBNAIL.sub("", self.xml("_rels/.rels"))}
        new = {self._names[path.lower()]: xml for path, xml in replaced.items()}
        with zipfile.ZipFile(file, "w") as archive:
            for member in self._archive.infolist():
                entry = copy(member)
                if member.filename.lower() in thumbnails:
                    continue
                if member.filename in new:
                    archive.writestr(entry, new[member.filename], zipfile.ZIP_DEFLATED, _ZLIB_LEVEL)
                    continue
                with self._archive.open(member) as source, archive.open(entry, "w") as target:
                    shutil.copyfileobj(source, target)

    def _read(self, path: str) -> bytes:
        if path.lower() not in self._names:
            raise damaged("XLSX", f"{path} is missing")
        member = self._archive.getinfo(self._names[path.lower()])
        with self._archive.open(member) as file:
            content = file.read(member.file_size)  # at most the declared size
        if b"<!DOCTYPE" in content[:4096]:
            raise damaged("XLSX", f"{path} declares a document type")
        return content

    def _tree(self, path: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._read(path))

    def _links(self, source: str) -> Iterator[tuple[str, str, str]]:
        """Yield the ID, the type and the target path of each of a member's relationships."""
        folder, name = posixpath.split(source)
        for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = unquote(link.attrib["Target"]).replace("\\", "/")
            path = posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
            yield link.attrib["Id"], link.attrib["Type"].rpartition("/")[2], path


def _text_of(item: ElementTree.Element) -> str:
    runs = (*item.iterfind("{*}t"), *item.iterfind("{*}r/{*}t"))  # skips the phonetic runs, rPh
    return "".join(run.text or "" for run in runs)


def _date_styles(styles: ElementTree.Element) -> dict[int, bool]:
    formats = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = {int(one.attrib["numFmtId"]): one.get("formatCode", "") for one in formats}
    found = {}
    for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        number = int(style.get("numFmtId", 0))
        if number in codes:
            from openpyxl.styles.numbers import is_date_format, is_timedelta_format

            if is_date_format(codes[number]):
                found[place] = is_timedelta_format(codes[number])
        elif number in _BUILT_IN_DATES:
            found[place] = number == _ELAPSED
    return found


def _recalculating(book: str) -> str:
    """Have a spreadsheet recompute on opening, even if it was set not to."""
    book = re.sub(r"""\sfullCalcOnLoad=["']\w+["']""", "", book)
    return re.sub(r"<(\w+:)?calcPr\b", r'\g<0> fullCalcOnLoad="1"', book)
