"""Choosing which columns of a table are signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import FileError

_CALENDAR = {"year", "month", "day", "hour", "minute", "date", "timestamp", "id"}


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
    """Leave out of the numeric columns the axis and the dates, as long as a column remains.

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
    present = {column: cells[~np.isnan(cells)] for column, cells in values.items()}
    signals = list(values)
    for column, cells in present.items():
        # After a date or a row number, the true axis still gives itself away by its even steps.
        is_axis = _is_monotone(cells) if column == first else _is_even(cells)
        is_axis &= column == signals[0]
        is_date = names[column].lower() in _CALENDAR or _is_compact_date(cells)
        if (is_axis or is_date) and len(signals) > 1:
            signals.remove(column)
    return signals


def _matches(word: str, names: Sequence[str]) -> list[int]:
    word = " ".join(word.split())
    exact = [column for column, name in enumerate(names) if name == word]
    return exact or [column for column, name in enumerate(names) if name.lower() == word.lower()]


def _is_monotone(cells: Array) -> bool:
    steps = np.diff(cells)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_even(cells: Array) -> bool:
    steps = np.diff(cells)
    return len(steps) > 2 and bool(steps[0] and np.allclose(steps, steps[0], rtol=0.01, atol=0))


def _is_compact_date(cells: Array) -> bool:
    """Whether every cell reads as YYYYMMDD."""
    year, month, day = cells // 10_000, cells // 100 % 100, cells % 100
    valid = (abs(year - 2000) <= 300) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15)
    return bool((valid & (cells % 1 == 0)).all())
