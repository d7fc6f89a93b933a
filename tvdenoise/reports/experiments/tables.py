"""An experiment's numbers as rows of text, and as CSV."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, fields

import numpy as np

from tvdenoise.io import atomic_write
from tvdenoise.reports.experiments.report import Measurement, Report


def pivot(measurements: Sequence[Measurement]) -> list[list[str]]:
    """Return a header, then a row for each case and method, with published values in brackets."""
    quantities = list(dict.fromkeys(entry.quantity for entry in measurements))
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for entry in measurements:
        cells.setdefault((entry.case, entry.method), {})[entry.quantity] = _cell(entry)
    rows = ([*key, *(row.get(name, "") for name in quantities)] for key, row in cells.items())
    return [["case", "method", *quantities], *rows]


def write_measurements(path: str | os.PathLike[str], report: Report) -> None:
    """Write the table, with the fields of `Measurement` as its columns."""
    header = [column.name for column in fields(Measurement)]
    write_csv(path, header, map(astuple, report.measurements))


def write_curves(path: str | os.PathLike[str], report: Report) -> None:
    """Write every point of the figure, with the columns panel, curve, x and y."""
    write_csv(path, ("panel", "curve", "x", "y"), _points(report))


def write_csv(
    path: str | os.PathLike[str], header: Iterable[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write rows as UTF-8 CSV, whole or not at all; None is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())


def _cell(entry: Measurement) -> str:
    whole = isinstance(entry.value, int)
    if entry.published is None:
        return format(entry.value, "d" if whole else ".4g")
    style = "g" if whole else ".6e"
    return f"{entry.value:{style}} [{entry.published:{style}}]"


def _points(report: Report) -> Iterator[tuple[str, str, float, float]]:
    for panel in report.panels:
        for curve in panel.curves:
            for x, y in zip(np.ravel(curve.x).tolist(), np.ravel(curve.y).tolist(), strict=True):
                yield panel.title, curve.label, x, y
