"""The formats, and which of them a file has.

A format is a module with three functions:

``read(path, hints) -> Document``
    Decode a file.
``adapt(document) -> Document``
    Turn a document from elsewhere into one that this format can hold, or raise `FileError`.
``write(file, document, name)``
    Encode a document of this format, or an adapted one, for a file that will be called `name`.
    Zarr, being a folder, has ``write(path, document)``.

A format that stores floats as well as integers also has:

``as_floats(document) -> Document``
    Prepare a document of this format for float32 samples, or raise `FileError`. Warn of any loss.

The modules are imported on first use, so a run pays only for the libraries that it needs.
"""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType

from tvdenoise.io import folders, foreign
from tvdenoise.io.document import FileError, warn
from tvdenoise.io.extras import how_to_install


@dataclass(frozen=True)
class Format:
    """A file format.

    Attributes
    ----------
    name, module_name : str
        What people call it, and its module in `tvdenoise.io`.
    suffixes : tuple of str
        Its extensions, the usual one first.
    signature : bytes or None
        The pattern of its first bytes.
    tabular : bool
        Whether it holds tables.
    streamed : bool
        Whether it can be read and written a few megabytes at a time.
    lenient : bool
        Whether a file may lack the signature.
    nested : bool
        Whether one array in a file can be named, as in ``scan.h5/entry/data``.
    extra : str or None
        The extra that installs its library.
    """

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    tabular: bool = False
    streamed: bool = False
    lenient: bool = False
    nested: bool = False
    extra: str | None = None

    @property
    def module(self) -> ModuleType:
        """The module that reads and writes it."""
        try:
            return import_module(f"tvdenoise.io.{self.module_name}")
        except ImportError as error:
            if self.extra is None:
                raise
            library = (error.name or "a library").partition(".")[0]
            raise FileError(f"{self.name} needs {library}; {how_to_install(self.extra)}") from error


def _science(name: str, suffixes: str, signature: bytes, **traits: bool) -> Format:
    module, endings = f"science.{name.lower()}", tuple(suffixes.split())
    return Format(name, module, endings, signature, lenient=True, extra="science", **traits)


TEXT = Format("text", "tables.text", (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn"), tabular=True)
ZARR = Format("Zarr", "arrays.zarr_store", (folders.SUFFIX,), extra="distributed")
DICOM = _science("DICOM", ".dcm .dicom .ima", rb".{128}DICM")
FORMATS = (
    Format("PNG", "images.png", (".png",), rb"\x89PNG\r\n"),
    Format("JPEG", "images.jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff"),
    Format("WebP", "images.webp", (".webp",), rb"RIFF....WEBP"),
    Format("BMP", "images.bmp", (".bmp",), rb"BM.{12}.\0\0\0"),
    Format("TIFF", "tiff.file", (".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", streamed=True),
    Format("NPY", "arrays.npy", (".npy",), rb"\x93NUMPY", streamed=True),
    Format("WAV", "audio.wav", (".wav",), rb"(RIFF|RIFX|RF64)....WAVE"),
    Format("FLAC", "audio.flac", (".flac",), rb"fLaC[\0\x80]", lenient=True),
    Format("XLSX", "tables.xlsx", (".xlsx",), rb"PK\x03\x04", tabular=True),
    TEXT,
    ZARR,
    _science("NIfTI", ".nii .nii.gz", rb".{344}n\+1\0|.{4}n\+2\0", streamed=True),
    DICOM,
    _science(
        "MRC",
        ".mrc .mrcs .map .rec .st .ali .mrc.gz .map.gz",
        rb".{208}MAP [D\x11][AD\x11]\0\0",
        streamed=True,
    ),
    _science("FITS", ".fits .fit .fts .fits.gz .fit.gz .fits.fz", rb"SIMPLE  = ", nested=True),
    _science(
        "HDF5",
        ".h5 .hdf5 .hdf .he5 .nxs .nx5 .nc .nc4 .nwb",
        rb"\x89HDF\r\n",
        streamed=True,
        nested=True,
    ),
)
SUFFIXES = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}

_OTHER_WORKBOOKS = (".xls", ".xlsb", ".xlsm", ".ods", ".numbers")
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # the container of both .xls and encrypted .xlsx
_TRUNCATED_DICOM = bytes(128) + b"DIC"
_HEAD = 2048


def suffix_of(path: Path) -> str:
    """Return a name's extension in lower case, which may be a double one such as ``.nii.gz``."""
    double = "".join(path.suffixes[-2:]).lower()
    return double if double in SUFFIXES else path.suffix.lower()


def format_of(path: Path) -> Format:
    """Return the format that the extension of `path` stands for, or raise `FileError`."""
    if suffix_of(path) not in SUFFIXES:
        cause = f"{path.suffix} is not a known extension" if path.suffix else "it has no extension"
        raise FileError(f"{cause}; use one of {' '.join(kind.suffixes[0] for kind in FORMATS)}")
    return SUFFIXES[suffix_of(path)]


def locate(path: Path) -> tuple[Path, str]:
    """Split a path such as ``scan.h5/entry/data`` into the file and the array's path in it."""
    for parent in path.parents:
        if SUFFIXES.get(suffix_of(parent), TEXT).nested and parent.is_file():
            return parent, path.relative_to(parent).as_posix()
    return path, ""


def is_dicom(path: Path) -> bool:
    """Tell whether a file is DICOM by its extension or, having no known one, by its content."""
    if suffix_of(path) in SUFFIXES or not path.is_file():
        return SUFFIXES.get(suffix_of(path)) is DICOM and path.is_file()
    try:
        head = _head(path)
    except OSError:
        return False
    return _has_signature(DICOM, head) or bool(head and _TRUNCATED_DICOM.startswith(head))


def identify(path: Path) -> Format:
    """Return the format of a file, or raise `FileError`. Its content overrules its extension."""
    if folders.names_store(path):
        return ZARR
    head, suffix = _head(path), suffix_of(path)
    if suffix in _OTHER_WORKBOOKS:
        raise FileError(f"{path.suffix} workbooks cannot be read; save it as .xlsx or .csv first")
    if is_dicom(path) and suffix not in SUFFIXES:
        return DICOM
    foreign.refuse(suffix, head)
    try:
        named = format_of(path)
    except FileError as error:
        raise FileError(f"{error}, or pipe a text table in with -") from None
    if not head:
        raise FileError("the file is empty")
    for kind in (named, *FORMATS):
        if _has_signature(kind, head):
            if kind is not named:
                warn(f"despite its extension this is a {kind.name} file, and is read as one")
            return kind
    if named.name == "XLSX" and head.startswith(_COMPOUND_FILE):
        raise FileError("it is encrypted, or an .xls workbook; save it as .xlsx with no password")
    if named.signature and not named.lenient:
        raise not_a(named.name)
    return named


def not_a(name: str) -> FileError:
    """Return the error for a file that has the extension of format `name` but not its content."""
    return FileError(
        f"despite its extension this is not a {name} file; "
        "give it its right extension, or get a fresh copy"
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD)


def _has_signature(kind: Format, head: bytes) -> bool:
    return bool(kind.signature and re.match(kind.signature, head, re.DOTALL))
