"""Formats that cannot be read, and what to export from each."""

import re
from typing import NamedTuple

from tvdenoise.io.document import FileError


class _Foreign(NamedTuple):
    name: str
    suffixes: str
    signature: bytes | None
    remedy: str


_AS_OME = "export it as OME-TIFF, for example with Fiji's Bio-Formats"
_FOREIGN = (
    _Foreign("a Zeiss CZI file", ".czi", rb"ZISRAWFILE", _AS_OME),
    _Foreign("a Nikon ND2 file", ".nd2", rb"\xda\xce\xbe\x0a", _AS_OME),
    _Foreign("a Leica LIF file", ".lif .lof .xlef", rb"p\0\0\0.{4}\*.{4}<\0", _AS_OME),
    _Foreign("an Olympus or Imaris file", ".oib .oif .oir .vsi .ims", None, _AS_OME),
    _Foreign(
        "a MATLAB MAT file",
        ".mat",
        rb"MATLAB \d\.\d MAT-file",
        "export the array as HDF5 (h5write), TIFF (imwrite) or CSV (writematrix)",
    ),
    _Foreign(
        "a JCAMP-DX spectrum",
        ".jdx .dx .jcamp .jcm",
        rb"(?i)(\xef\xbb\xbf)?(\s*\$\$[^\n]*\n)*\s*##(TITLE\s*=.*\n\s*##)?JCAMP",
        "export it as a CSV table of x and y",
    ),
    _Foreign(
        "a video",
        ".mp4 .m4v .mov .avi .mkv .webm .mpg .mpeg .wmv .mts",
        rb"RIFF....AVI |\x1a\x45\xdf\xa3|....ftyp(isom|mp4|qt  |M4V)",
        "export its frames as a TIFF stack, or as PNG (ffmpeg -i VIDEO frames/%05d.png)",
    ),
    _Foreign("a NetCDF-3 file", "", rb"CDF[\1\2\5]", "convert it to NetCDF-4 (nccopy -k nc4)"),
    _Foreign("an HDF4 file", ".h4 .hdf4", rb"\x0e\x03\x13\x01", "convert it to HDF5 (h4toh5)"),
    _Foreign("part of an Analyze or NIfTI pair", ".hdr .img", None, "save it as one .nii file"),
)


def refuse(suffix: str, head: bytes) -> None:
    """Raise `FileError` if an extension or the first bytes are those of such a format."""
    by_content = (f for f in _FOREIGN if f.signature and re.match(f.signature, head, re.DOTALL))
    by_name = (f for f in _FOREIGN if suffix in f.suffixes.split())
    if found := next(by_content, None) or next(by_name, None):
        raise FileError(f"it is {found.name}, which cannot be read; {found.remedy}")
