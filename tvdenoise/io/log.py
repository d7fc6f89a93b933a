"""The convergence log."""

import csv
import io
import os
from collections.abc import Iterable
from dataclasses import astuple, fields

from tvdenoise.io.atomic import atomic_write
from tvdenoise.result import Record


def write_log(path: str | os.PathLike[str], history: Iterable[Record]) -> None:
    """Write a solve's history as CSV.

    Parameters
    ----------
    path : path-like
        The file to write.
    history : iterable of Record
        One row each. The columns are the fields of `Record`, and None is an empty cell.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column.name for column in fields(Record))
    writer.writerows(map(astuple, history))
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())
