"""Reading and writing a file through its format; see `tvdenoise.io.registry`."""

import os
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from tvdenoise.arrays import Array
from tvdenoise.io import access, folders, foreign, previews
from tvdenoise.io.atomic import atomic_write
from tvdenoise.io.document import Document, FileError, FileWarning, Hints, Part, damaged, warn
from tvdenoise.io.lazy import Lazy, as_type, transposed
from tvdenoise.io.limits import check_fits, loaded, too_deep
from tvdenoise.io.registry import (
    DICOM,
    SUFFIXES,
    TEXT,
    ZARR,
    Format,
    format_of,
    identify,
    locate,
    suffix_of,
)
from tvdenoise.io.volumes import Stack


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
        A file, a Zarr store, a folder of DICOM files, or an array within a file, such as
        ``scan.h5/entry/data``. If a file's content belies its extension, the content decides.
    columns : sequence of str
        A table's columns to take, by name or by position from 1. By default, its signals.
    missing : sequence of str
        Further values that stand for a missing sample. ``"none"`` overrules those of the file.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that open.
    lazy : bool
        Whether to leave the samples on the disk, if the format allows; see `tvdenoise.io.lazy`.
    group_by : sequence of str
        A table's columns whose values split its rows into groups. Each group is a separate signal.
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
    path, array = locate(Path(path))
    hints = Hints(tuple(columns), tuple(missing), decimal, lazy, tuple(group_by), positions, array)
    if path.is_fifo():  # a pipe can be read only once, so its format cannot be sniffed
        with path.open("rb") as file:
            return _parse_table(file, hints)
    is_series = path.is_dir() and not folders.names_store(path)
    kind = DICOM if is_series else identify(path)
    flags = {
        "--columns": columns,
        "--decimal": decimal,
        "--group-by": group_by,
        "--positions": positions,
    }
    if not kind.tabular and (flag := next(filter(flags.get, flags), None)):
        raise FileError(f"{flag} is for tables, and this is a {kind.name} file; leave it out")
    if array and not kind.nested:
        raise FileError(f"a {kind.name} file has no named arrays; name only the file")
    if is_series:
        from tvdenoise.io.stack import read_series

        return _loaded(read_series(path, missing=missing), lazy)
    reader = kind.module.read  # a library that fails to load is not the file's fault
    try:
        document: Document = reader(path, hints)
    except (FileError, MemoryError, Warning, FileNotFoundError, PermissionError):
        raise
    except RecursionError:
        raise too_deep() from None
    except Exception as error:
        # On a damaged file, decoders raise anything from struct.error to KeyError.
        detail = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, AttributeError):  # its message names Python objects, not the file's
            detail = "its header is incomplete"
        raise damaged(kind.name, detail) from error
    if missing and not kind.tabular:
        document = _with_markers(document, hints)
    exif, xmp = document.metadata.exif, document.metadata.xmp
    exif, xmp = exif and previews.blanked_exif(exif), xmp and previews.blanked(xmp)
    document = replace(document, metadata=replace(document.metadata, exif=exif, xmp=xmp))
    original = None if document.is_linked or kind is ZARR else path
    return _loaded(replace(document, format=kind.name, sources=(path,), original=original), lazy)


def _loaded(document: Document, lazy: bool) -> Document:
    if lazy:
        return document
    for part in document.parts:
        if isinstance(part.samples, Lazy):
            check_fits(part.samples.shape, part.samples.itemsize)
    return loaded(document)


def write(
    path: str | os.PathLike[str], content: Document | Array, *, overwrite: bool = False
) -> None:
    """Write a document or a bare array, whole or not at all.

    Parameters
    ----------
    path : path-like
        The file, whose extension picks the format; a folder for what was read from one.
    content : Document or ndarray
        Usually ``read(...).with_data(...)``. A document in which no sample has changed is
        copied byte for byte if the extension is the same.
    overwrite : bool
        Whether the files of a series may replace those that are in the folder.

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
    if isinstance(content.extras, Stack) and suffix_of(path) not in SUFFIXES:
        from tvdenoise.io.stack import write_series

        write_series(path, content, overwrite)
        return
    with access.derived_from(content.sources):
        _write(path, content)


def _write(path: Path, content: Document) -> None:
    kind, original = target_format(path, content), content.original
    document = _adapted(content, kind)
    if kind is ZARR:
        kind.module.write(path, document)
        return
    if kind is DICOM and content.run:  # even a slice that has not changed joins the new series
        original = None
    with atomic_write(path) as file:
        same = kind.name == content.format
        if original and same and suffix_of(original) == suffix_of(path):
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
    content = file.read()
    foreign.refuse("", content[:2048])
    document: Document = TEXT.module.parse(content, hints)
    return replace(document, format=TEXT.name)


def write_table(file: BinaryIO, document: Document) -> None:
    """Write a document as a text table to an open file, such as a pipe."""
    TEXT.module.write(file, _adapted(document, TEXT), "")


def check_format(path: str | os.PathLike[str], document: Document) -> None:
    """Raise `FileError` before any long work if `path` is of a format unfit for `document`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FileWarning)  # `write` issues these warnings later
        _adapted(document, target_format(Path(path), document))


def as_floats(path: Path, document: Document) -> Document:
    """Return a document that is written to `path` as float32, or raise `FileError`."""
    kind = target_format(path, document)
    if any(part.samples.dtype.kind == "c" for part in document.parts):
        raise FileError("float32 cannot hold complex numbers; leave --dtype out")
    is_same_format = kind.name == document.format
    if is_same_format and all(
        part.samples.dtype.name == "float32" and not part.step for part in document.parts
    ):
        return document
    if not hasattr(kind.module, "as_floats"):
        raise FileError(f"{kind.name} is not written as float32; leave --dtype out, or write .npy")
    return floated(kind.module.as_floats(document) if is_same_format else document)


def floated(document: Document) -> Document:
    """Return a document with its samples as float32."""
    parts = tuple(
        replace(part, samples=as_type(part.samples, "f4"), bits=None, step=None)
        for part in document.parts
    )
    return replace(document, parts=parts, original=None, is_retyped=True)


def target_format(path: Path, document: Document) -> Format:
    """Return the format in which to write a document. DICOM files need no extension."""
    is_bare = document.format == DICOM.name and suffix_of(path) not in SUFFIXES
    return DICOM if is_bare else format_of(path)


def _with_markers(document: Document, hints: Hints) -> Document:
    """Add the user's no-data values to each part's, or after "none" put them in their place."""
    markers = tuple(_marker(text) for text in hints.missing if text.lower() != "none")
    parts = tuple(
        replace(part, missing=markers if hints.takes_all else part.missing + markers)
        for part in document.parts
    )
    return replace(document, parts=parts)


def _adapted(document: Document, kind: Format) -> Document:
    if isinstance(document.extras, Stack):
        if kind is DICOM:
            raise FileError("a series is one file a slice; give the name of a folder")
        document = replace(document, format="a folder", native=("DICOM headers",))
    if document.format == kind.name:
        return document
    if kind.tabular and any(part.samples.dtype.kind == "c" for part in document.parts):
        raise FileError("a table cannot hold complex numbers; write .npy instead")
    if kind.name not in ("NPY", "HDF5", ZARR.name):  # these accept any order of axes
        document = replace(document, parts=tuple(map(_rows_first, document.parts)))
    adapted: Document = kind.module.adapt(document)
    if lost := adapted.native or document.native:
        warn(f"{kind.name} cannot keep its {' and '.join(lost)}")
    return adapted


def _rows_first(part: Part) -> Part:
    """Turn axes that run X, Y, Z, as NIfTI's do, into the order of every other format."""
    if not part.axes.startswith("XY"):
        return part
    order = sorted(range(len(part.axes)), key=lambda axis: (part.axes[axis] == "S", -axis))
    axes = "".join(part.axes[axis] for axis in order)
    return replace(part, samples=transposed(part.samples, order), axes=axes)


def _marker(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise FileError(f"--missing must be a number for this format, not {text!r}") from None
