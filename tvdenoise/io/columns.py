"""Choosing which columns of a table are signals."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import FileError

_CALENDAR = {"year", "month", "day", "hour", "minute", "date", "timestamp", "id"}
_TIME = re.compile(r"time\b")


def column_names(heading: Sequence[str], width: int) -> list[str]:
    """Name each column by its heading, or else by its position from 1."""
    names = [*heading, *[""] * width][:width]
    return [
        " ".join(name.split()).rstrip(",") or str(position)
        for position, name in enumerate(names, 1)
    ]


def pick_columns(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """Find the columns that the user asked for, each by name or else by position from 1.

    An entry that is no column's name may list several, with commas between them.

    >>> pick_columns(["3,volts"], ["time", "Volts", "amps"])
    [1, 2]
    """
    picked: set[int] = set()
    for entry in wanted:
        for word in [entry] if _matches(entry, names) else entry.split(","):
            if found := _matches(word, names):
                picked.update(found)
            elif word.strip().isdecimal() and 1 <= int(word) <= len(names):
                picked.add(int(word) - 1)
            else:
                raise FileError(
                    f"it has no column {word.strip()!r}; give --columns a position from 1 to "
                    f"{len(names)}, or one of: {', '.join(names[:30])}"
                )
    return sorted(picked)


def signal_columns(values: Mapping[int, Array], names: Sequence[str], first: int) -> list[int]:
    """Leave out of the numeric columns the axis and the dates.

    Parameters
    ----------
    values : mapping of int to ndarray
        Each numeric column, with NaN where a cell is missing.
    names : sequence of str
        The names of all columns.
    first : int
        The table's first column that is not empty.

    Returns
    -------
    list of int
        The columns to denoise.
    """
    signals = list(values)
    for column, cells in values.items():
        name, present = names[column].lower(), cells[~np.isnan(cells)]
        if column == first:
            is_axis = bool(_TIME.match(name)) or _is_monotone(cells)
        else:  # after a date or a row number, the true axis still shows by its even steps
            is_axis = column == signals[0] and _is_even(present)
        if (is_axis or name in _CALENDAR or _is_compact_date(present)) and len(signals) > 1:
            signals.remove(column)
    if list(values) == [first] and len(names) > first + 1 and _is_even(values[first]):
        raise FileError(
            f"its only column of numbers, {names[first]}, is an axis; "
            "name it with --columns to denoise it all the same"
        )
    return signals


def _matches(word: str, names: Sequence[str]) -> list[int]:
    word = " ".join(word.split())
    exact = [column for column, name in enumerate(names) if name == word]
    return exact or [column for column, name in enumerate(names) if name.lower() == word.lower()]


def _is_monotone(cells: Array) -> bool:
    """Whether a column only rises or only falls. It may start again below a repeated header."""
    gaps = np.isnan(cells)
    steps = np.diff(cells if gaps.mean() < 0.15 else cells[~gaps])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    is_one_step = rises + falls == 1 < len(steps)  # the plainest signal there is
    return not (rises and falls) and not is_one_step


def _is_even(cells: Array) -> bool:
    steps = np.diff(cells)
    return len(steps) > 2 and bool(steps[0] and np.allclose(steps, steps[0], rtol=0.01, atol=0))


def _is_compact_date(cells: Array) -> bool:
    """Whether every cell reads as YYYYMMDD."""
    year, month, day = cells // 10_000, cells // 100 % 100, cells % 100
    valid = (abs(year - 2000) <= 300) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15)
    return bool((valid & (cells % 1 == 0)).all())
