"""Reading files as arrays, and writing them back with their metadata.

``read`` gives a `Document`, whose parts hold the arrays and say what their axes mean.
``write(path, document.with_data(arrays))`` gives the file back with only its samples changed.
"""

from tvdenoise.io.atomic import atomic_write, check_writable
from tvdenoise.io.document import Document, FileError, FileWarning, Part
from tvdenoise.io.formats import check_format, read, read_table, write, write_table
from tvdenoise.io.log import write_log

__all__ = [
    "Document",
    "FileError",
    "FileWarning",
    "Part",
    "atomic_write",
    "check_format",
    "check_writable",
    "read",
    "read_table",
    "write",
    "write_log",
    "write_table",
]
