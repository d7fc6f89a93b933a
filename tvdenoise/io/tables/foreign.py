"""Text files that are full of numbers, and are no tables."""

import re

from tvdenoise.io.document import FileError

_AS_COLUMNS, _AS_ARRAY = "export its numbers as columns first", "convert it to TIFF or NPY first"
_KINDS = (
    (r"(?ims).*^\s*##\s*(JCAMP[-_ ]?DX|XYDATA)\s*=", "JCAMP-DX", _AS_COLUMNS),
    (r'\s*(\[\s*)?\{\s*"', "JSON", _AS_COLUMNS),
    (r"(?i)\s*<(\?xml|!doctype|html)", "XML or HTML", _AS_COLUMNS),
    (r"(?ms).*^(ATOM  |HETATM)[ \d]{5} ", "PDB", _AS_COLUMNS),
    (r"%%MatrixMarket", "Matrix Market", _AS_ARRAY),
    (r"(?i)\s*ncols\s+\d+\s+nrows\s", "an Esri ASCII grid", _AS_ARRAY),
    (r"P[1-3]\s+(#.*\s+)*\d+\s+\d+\s", "a Netpbm picture", _AS_ARRAY),
    (r"# vtk DataFile|ply\s+format ", "a VTK or PLY mesh", _AS_ARRAY),
)


def refuse_foreign(text: str) -> None:
    """Raise `FileError` if text begins like another format, which new numbers would ruin."""
    for start, name, remedy in _KINDS:
        if re.match(start, text[:8192]):
            raise FileError(f"it is {name}, not a table; {remedy}")
