"""Refusing tables of independent samples, such as one read of a microplate."""

import re
from collections.abc import Sequence
from string import ascii_uppercase

import numpy as np

from tvdenoise.arrays import rms
from tvdenoise.preprocessing.description.words import is_calendar_word, plain
from tvdenoise.preprocessing.tables.column import (
    Column,
    UnclearTableError,
    combined,
    count,
    is_row_number,
    without,
)

_PLATE_ROWS = {3: 2, 4: 3, 6: 4, 8: 6, 12: 8, 24: 16, 48: 32}  # by the number of columns
_WELL = re.compile(r"[A-Pa-p][0-4]?\d")
_PLACE = re.compile(r"(well |plate )?(row|col|column)")
_SEPARATE = "are separate samples, which smoothing would blend"
_PLATE = f"it is a plate, whose wells {_SEPARATE}"
_ROWS_JUDGED = 400


def refuse_plate(columns: Sequence[Column]) -> None:
    """Raise `UnclearTableError` if the table is a map of a plate's wells."""
    numeric = [column for column in columns if column.kind == "number"]
    rows = len(numeric[0].values)
    letters = "".join(col.heading for col in numeric if re.fullmatch("[A-Z]", col.heading))
    is_timed = any(col.meaning in ("time", "scale") or col.kind == "date" for col in columns)
    if rows >= 12 and letters == ascii_uppercase[: _PLATE_ROWS.get(rows, 27)] and not is_timed:
        raise UnclearTableError(_PLATE)
    numbered = [column for column in numeric if column.heading.isdecimal()]
    wells = numbered or [column for column in numeric if not column.heading]
    if len(wells) not in range(2, 50) or any(int(col.heading) > 48 for col in numbered):
        return
    beside = [col for col in without(columns, wells) if not _numbers_rows(col)]
    is_lettered = any(_counts_in_letters(col) for col in beside if col.kind == "text")
    height = _PLATE_ROWS.get(len(wells), 0) if len(wells) >= 12 else 0
    # Several reads of a plate may be stacked, each with its time beside its first row.
    height *= wells[0].heading in ("", "1", "01")
    is_stack = numbered and beside and height and not rows % height
    is_stack = is_stack and all(len(col.present) <= rows / height for col in beside)
    if is_lettered or is_stack or (rows == height and not beside):
        raise UnclearTableError(_PLATE)


def refuse_wells(columns: Sequence[Column]) -> None:
    """Raise `UnclearTableError` if each row of an ungrouped table is a different well."""
    rows = len(columns[0].values)
    named = [col for col in columns if plain(col.heading).split()[:1] == ["well"]]
    listed = [col for col in columns if col.kind == "text" and _lists_wells(col)]
    places = [col for col in columns if _PLACE.fullmatch(plain(col.heading))]
    singles = [[col] for col in named + listed if col.kind == "text" or col.meaning == "subject"]
    for key in [*singles, *([places] if places[1:] else [])]:
        if rows > 3 and count(combined(*(col.codes for col in key))) > rows / 2:
            names = " and ".join(col.name for col in key)
            raise UnclearTableError(f"the wells that column {names} names {_SEPARATE}")


def refuse_list(columns: Sequence[Column], readings: Sequence[Column]) -> None:
    """Raise `UnclearTableError` if each row has a name, and is unlike its neighbours."""
    rows = len(columns[0].values)
    if rows < 8 or any(col.kind == "date" or col.meaning in ("time", "scale") for col in columns):
        return
    signals = [col.present for col in readings if col.present.size]
    if any(rms(np.diff(signal)) < np.std(signal) for signal in signals):
        return
    for column in columns:
        if column.kind == "text" and column.levels > 0.9 * rows:
            stems = {re.sub(r"\d+", "", label) for label in _labels(column)}
            is_named = column.meaning in ("subject", "batch") or len(stems) > rows // 20 + 2
            if is_named and not is_calendar_word(column.label(0)):
                raise UnclearTableError(f"the rows that column {column.name} names {_SEPARATE}")


def _numbers_rows(column: Column) -> bool:
    return column.kind == "number" and column.meaning != "time" and is_row_number(column.values)


def _labels(column: Column) -> list[str]:
    return [column.label(row) for row in range(min(len(column.values), _ROWS_JUDGED))]


def _counts_in_letters(column: Column) -> bool:
    letters = "".join(label or "?" for label in _labels(column)[: min(column.levels, 8)]).upper()
    return len(letters) > 1 and letters in ascii_uppercase[:16] and column.levels <= 33


def _lists_wells(column: Column) -> bool:
    labels = _labels(column)
    return all(map(_WELL.fullmatch, labels)) and len({label[0] for label in labels}) > 1
