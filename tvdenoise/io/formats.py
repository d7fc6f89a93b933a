"""Choosing a file's format, and reading and writing through it.

A format is a module with three functions:

``read(path, hints) -> Document``
    Decode a file.
``adapt(document) -> Document``
    Turn a document from elsewhere into one that this format can hold, or raise `FileError`.
``write(file, document, name)``
    Encode a document of its own, or an adapted one, for a file that will be called `name`.

The modules are imported on first use, so a run pays only for the libraries that it needs.
"""

import os
import re
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from tvdenoise.arrays import Array
from tvdenoise.io.atomic import atomic_write
from tvdenoise.io.document import Document, FileError, FileWarning, Hints, damaged, warn


@dataclass(frozen=True)
class Format:
    """A file format: its name, its module, its extensions and the pattern of its first bytes."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    tabular: bool = False

    @property
    def module(self) -> ModuleType:
        """The module that reads and writes it."""
        return import_module(f"tvdenoise.io.{self.module_name}")


TEXT = Format("text", "tables.text", (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn"), tabular=True)
FORMATS = (
    Format("PNG", "images.png", (".png",), rb"\x89PNG\r\n"),
    Format("JPEG", "images.jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff"),
    Format("WebP", "images.webp", (".webp",), rb"RIFF....WEBP"),
    Format("BMP", "images.bmp", (".bmp",), rb"BM.{12}.\0\0\0"),
    Format("TIFF", "tiff.file", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]"),
    Format("NPY", "arrays.npy", (".npy",), rb"\x93NUMPY"),
    Format("WAV", "audio.wav", (".wav",), rb"(RIFF|RIFX|RF64)....WAVE"),
    Format("XLSX", "tables.xlsx", (".xlsx",), rb"PK\x03\x04", tabular=True),
    TEXT,
)
SUFFIXES = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}

_OTHER_WORKBOOKS = (".xls", ".xlsb", ".xlsm", ".ods", ".numbers")
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # the container of both .xls and encrypted .xlsx


def format_of(path: Path) -> Format:
    """Return the format that the extension of `path` stands for, or raise `FileError`."""
    if path.suffix.lower() not in SUFFIXES:
        cause = f"{path.suffix} is not a known extension" if path.suffix else "it has no extension"
        raise FileError(f"{cause}; use one of {' '.join(SUFFIXES)}")
    return SUFFIXES[path.suffix.lower()]


def read(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] = (),
    missing: Sequence[str] = (),
    decimal: str | None = None,
    lazy: bool = False,
    group_by: Sequence[str] = (),
    positions: str | None = None,
) -> Document:
    """Read a picture, stack, sound, array or table.

    Parameters
    ----------
    path : path-like
        The file. If its content belies its extension, the content decides.
    columns : sequence of str
        A table's columns to take, by name or by position from 1. By default, its signals.
    missing : sequence of str
        Further values that stand for a missing sample.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that open.
    lazy : bool
        Whether to leave the samples of NPY and TIFF on the disk; see `tvdenoise.io.lazy.Lazy`.
    group_by : sequence of str
        A table's columns whose values part its rows into groups. Each is a signal of its own.
    positions : str, optional
        A table's column of the times or places of its samples, where they are uneven.

    Returns
    -------
    Document
        ``document.parts[0].data`` is the array to denoise.

    Raises
    ------
    FileError
        If the file is damaged, too large, or not of a known format.
    OSError
        If it cannot be opened.
    """
    path = Path(path)
    hints = Hints(tuple(columns), tuple(missing), decimal, lazy, tuple(group_by), positions)
    if path.is_fifo():  # it can be read only once, so there is no looking at its first bytes
        with path.open("rb") as file:
            return _parse_table(file, hints)
    kind = _identify(path)
    flags = {
        "--columns": columns,
        "--decimal": decimal,
        "--group-by": group_by,
        "--positions": positions,
    }
    if not kind.tabular and (flag := next(filter(flags.get, flags), None)):
        raise FileError(f"{flag} is for tables, and this is a {kind.name} file; leave it out")
    reader = kind.module.read  # a library that fails to load is not the file's fault
    try:
        document: Document = reader(path, hints)
    except (FileError, MemoryError, Warning):
        raise
    except Exception as error:
        # Decoders meet damage with every kind of exception, from struct.error to KeyError.
        detail = " ".join(str(error).split()) or type(error).__name__
        raise damaged(kind.name, detail) from error
    if missing and not kind.tabular:
        document = with_markers(document, missing)
    return replace(document, format=kind.name, original=path)


def write(path: str | os.PathLike[str], content: Document | Array) -> None:
    """Write a document or a bare array, whole or not at all.

    Parameters
    ----------
    path : path-like
        The file, whose extension picks the format.
    content : Document or ndarray
        Usually ``read(...).with_data(...)``. A document in which no sample has changed is
        copied byte for byte if the extension is the same.

    Raises
    ------
    FileError
        If the format cannot hold the content's range, depth or axes.
    OSError
        If the file cannot be written.
    """
    path = Path(path)
    if not isinstance(content, Document):
        from tvdenoise.io.arrays.npy import bare_part

        content = Document((bare_part(content),))
    kind, original = format_of(path), content.original
    document = _adapted(content, kind)
    with atomic_write(path) as file:
        same = kind.name == content.format
        if original and same and original.suffix.lower() == path.suffix.lower():
            with original.open("rb") as source:
                shutil.copyfileobj(source, file)
        else:
            kind.module.write(file, document, path.name)


def read_table(
    file: BinaryIO,
    *,
    columns: Sequence[str] = (),
    missing: Sequence[str] = (),
    decimal: str | None = None,
    group_by: Sequence[str] = (),
    positions: str | None = None,
) -> Document:
    """Read a text table from an open file, such as a pipe. The options are those of `read`."""
    hints = Hints(tuple(columns), tuple(missing), decimal, False, tuple(group_by), positions)
    return _parse_table(file, hints)


def _parse_table(file: BinaryIO, hints: Hints) -> Document:
    document: Document = TEXT.module.parse(file.read(), hints)
    return replace(document, format=TEXT.name)


def write_table(file: BinaryIO, document: Document) -> None:
    """Write a document as a text table to an open file, such as a pipe."""
    TEXT.module.write(file, _adapted(document, TEXT), "")


def check_format(path: str | os.PathLike[str], document: Document) -> None:
    """Raise `FileError` before any long work if `path` is of a format unfit for `document`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FileWarning)  # `write` gives them
        _adapted(document, format_of(Path(path)))


def with_markers(document: Document, missing: Sequence[str]) -> Document:
    """Return a document in whose parts some more numbers stand for a missing sample."""
    markers = tuple(map(_marker, missing))
    parts = tuple(replace(part, missing=part.missing + markers) for part in document.parts)
    return replace(document, parts=parts)


def _adapted(document: Document, kind: Format) -> Document:
    return document if document.format == kind.name else kind.module.adapt(document)


def _identify(path: Path) -> Format:
    with path.open("rb") as file:
        head = file.read(32)
    if path.suffix.lower() in _OTHER_WORKBOOKS:
        raise FileError(f"{path.suffix} workbooks cannot be read; save it as .xlsx or .csv first")
    try:
        named = format_of(path)
    except FileError as error:
        raise FileError(f"{error}, or pipe a text table in with -") from None
    if not head:
        raise FileError("the file is empty")
    for kind in FORMATS:
        if kind.signature and re.match(kind.signature, head, re.DOTALL):
            if kind is not named:
                warn(f"despite its extension this is a {kind.name} file, and is read as one")
            return kind
    if named.name == "XLSX" and head.startswith(_COMPOUND_FILE):
        raise FileError("it is encrypted, or an .xls workbook; save it as .xlsx with no password")
    if named.signature:
        raise FileError(
            f"despite its extension this is not a {named.name} file; "
            "give it its right extension, or get a fresh copy"
        )
    return named


def _marker(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise FileError(f"--missing must be a number for this format, not {text!r}") from None
