"""Finding the signals in a grid of cells, whether that came from text or from a workbook."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from statistics import mode

import numpy as np

from tvdenoise.io.document import FileError, Hints, Part, warn
from tvdenoise.io.tables import cells
from tvdenoise.io.tables.axes import is_plain_axis, signal_columns
from tvdenoise.io.tables.body import Body, Grid, find_body
from tvdenoise.io.tables.columns import column_names, pick_columns
from tvdenoise.io.tables.decimals import decimal_marks
from tvdenoise.io.tables.readings import read_columns
from tvdenoise.io.tables.sheet import Sheet


def find_signals(
    grid: Grid,
    hints: Hints,
    delimiter: str = ",",
    commented_header: Callable[[int], list[str]] = lambda start: [],
) -> Sheet | None:
    """Find and read the signals in a grid, or return None if it has none.

    Parameters
    ----------
    grid : sequence of sequence of str
        The cells, as typed.
    hints : Hints
        The user's choices.
    delimiter : str
        What stood between the cells. It hints at the decimal mark.
    commented_header : callable
        Gives the names in a comment above a row, for a table with no other header.
    """
    if along := _signal_rows(grid):
        turned = list(zip_longest(*(grid[row] for row in along), fillvalue=""))
        sheet = _down_columns(turned, hints, delimiter.strip(), lambda start: [], "position")
        return sheet and replace(sheet, columns=[along[i] for i in sheet.columns], across=True)
    return _down_columns(grid, hints, delimiter, commented_header, "row")


def _signal_rows(grid: Grid) -> list[int]:
    """Return the rows that hold signals, if the table is laid out that way and not in columns."""
    if len(grid) > 100:
        return []
    counts = [sum(map(cells.is_number, row[:64])) for row in grid]
    rows = [row for row, count in enumerate(counts) if count > max(counts) / 4]
    if not rows or len(rows) > 3:
        return []
    above = grid[rows[0] - 1] if rows[0] else []
    dated = sum(cells.kind(cell) == "date" for cell in above[:64]) >= max(counts)
    headed = len(above) >= max(counts) and not dated
    least = 32 if headed else (2, 6, 24)[len(rows) - 1]
    wordy = max(counts) < min(len(grid[rows[0]]), 64) / 2
    return rows if max(counts) >= least and not wordy else []


def _down_columns(
    grid: Grid,
    hints: Hints,
    delimiter: str,
    commented_header: Callable[[int], list[str]],
    unit: str,
) -> Sheet | None:
    body = find_body(grid, hints.missing)
    if body is None:
        return None
    width, names = _header(body, delimiter, commented_header)
    if hints.columns:
        wanted = pick_columns(hints.columns, names, *_other_names(body, delimiter))
    else:  # a column that the sample found empty may yet have readings
        wanted = [i for i, kind in enumerate(body.kinds[:width]) if kind in ("number", "missing")]
    if hints.decimal:
        marks = dict.fromkeys(wanted, hints.decimal)
    else:
        samples = {i: [row[i] for row in body.sample if i < len(row)] for i in wanted}
        marks = decimal_marks(samples, delimiter)
    gaps_shown = delimiter != " "
    rows, columns = read_columns(
        grid, body.span, marks, hints.missing, width, gaps_shown=gaps_shown
    )

    # A few unnamed numbers are notes in the margin, as oscilloscopes write them.
    least = 2 if len(grid) > 2 or {"text", "date"} & set(body.kinds) else 1
    least = least if body.names or hints.columns else max(least, len(rows) // 10)
    values = {i: column.values for i, column in columns.items() if column.holds_numbers(least)}
    if hints.columns and (refused := [names[i] for i in wanted if i not in values]):
        raise FileError(f"column {refused[0]} holds no numbers; leave it out of --columns")
    if not values:
        return None
    filled = (i for i, kind in enumerate(body.kinds) if kind != "missing")
    chosen = list(values)
    if not hints.columns:
        chosen = signal_columns(values, names, next(filled))
        # Where there is nothing else, the zeros are a logger's padding.
        chosen = [i for i in chosen if not _has_codes(body, i)] or chosen
    if 1 < len(rows) < len(chosen) / 8 and not body.names:
        warn(
            f"each column is a signal of {len(rows)} samples; if the rows are, transpose the table"
        )
    for i in chosen:
        columns[i].complain(names[i], unit)
    for marker in sorted(
        {f"{value:.12g}" for i in chosen if (value := columns[i].likely_marker())}
    ):
        warn(f"{marker} is taken as a reading; if it marks a gap, pass --missing {marker}")
    signals = np.stack([values[i] for i in chosen], axis=1) if chosen[1:] else values[chosen[0]]
    first = next(iter(values))
    axis = (names[first], values[first]) if is_plain_axis(values[first]) else None
    part = Part(
        signals,
        "XC"[: signals.ndim],
        names=tuple(names[i] for i in chosen),
        positions=None if first in chosen else axis,
    )
    return Sheet(part, rows, chosen, [marks[i] for i in chosen])


def _has_codes(body: Body, column: int) -> bool:
    typed = [cells.unquoted(row[column]) for row in body.sample if column < len(row)]
    return any(map(cells.is_code, typed)) and all(text.isdecimal() or not text for text in typed)


def _other_names(body: Body, delimiter: str) -> list[list[str]]:
    # Between blanks, a name of two words would shift all that follow it.
    return [] if delimiter == " " else [list(map(cells.unquoted, row)) for row in body.headings]


def _header(
    body: Body, delimiter: str, commented_header: Callable[[int], list[str]]
) -> tuple[int, list[str]]:
    """Return the cells in a regular row, and the name of each column."""
    lengths = sorted(map(len, body.sample))
    width = mode(lengths) if delimiter == " " else lengths[len(lengths) * 9 // 10]
    names = body.names
    if not names and len(comment := commented_header(body.span.start)) == width:
        names = list(map(cells.unquoted, comment))
    if delimiter == " " and len(names) > width:
        aligned = (re.split(r"\s{2,}|\t", "".join(row).strip()) for row in reversed(body.headings))
        worded = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(names))  # as in "time (s)"
        same = (row for row in aligned if len(row) == width and " ".join(row).split() == names)
        names = next(same, worded)
    is_filled = body.kinds[width - 1 : width] not in ([], ["missing"])
    if len(names) == width - 1 and is_filled and body.kinds[0] != "date":
        names = ["", *names]  # R gives its row names no heading
    if delimiter == " " and len(names) != width:
        names = []
    width = max(width, len(names))
    return width, column_names(names, width)
