"""Telling the columns that say where or when a reading was taken from the readings."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import FileError

_CALENDAR = {"year", "month", "day", "hour", "minute", "date", "timestamp", "id"}
_TIME = re.compile(r"time\b")
_CLOCK = re.compile(r"(?<![a-z])(time|date|epoch|elapsed|zeit|datum|temps|tiempo|fecha)(?![a-z])")
_FEWEST = 6  # rows, below which a pattern may be chance


@np.errstate(over="ignore", invalid="ignore")  # a step may be too large for a float
def signal_columns(values: Mapping[int, Array], names: Sequence[str], first: int) -> list[int]:
    """Leave out of the numeric columns the axes and the dates.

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
        The columns to denoise. There is always one.
    """
    signals, key = list(values), _sort_key(values)
    for column, cells in values.items():
        name, present = names[column].lower(), cells[~np.isnan(cells)]
        if column == first:
            is_axis = bool(_TIME.match(name)) or _is_monotone(cells)
        else:  # after a date or a row number, the true axis still shows by its even steps
            is_axis = column == signals[0] and _is_even(present)
        is_axis = is_axis or column in key or _is_counter(present) or _is_clock(name, present)
        if (is_axis or name in _CALENDAR or _is_date(present)) and len(signals) > 1:
            signals.remove(column)
    if list(values) == [first] and len(names) > first + 1 and _is_even(values[first]):
        raise FileError(
            f"its only column of plain numbers, {names[first]}, is an axis; "
            "name it with --columns to denoise it all the same"
        )
    return signals


def is_plain_axis(cells: Array) -> bool:
    """Whether a column is fit to plot against: always rising or always falling, and no date."""
    in_order = (cells[1:] > cells[:-1]).all() or (cells[1:] < cells[:-1]).all()
    return bool(in_order and abs(cells).max() < 1e300 and not _is_date(cells))


def _sort_key(values: Mapping[int, Array]) -> list[int]:
    """Return the leading integer columns that together put the rows in order, as Y, M and D do."""
    key: list[int] = []
    tied: Array | bool = True
    for column, cells in values.items():
        steps = np.diff(cells)
        if len(cells) < _FEWEST or (cells % 1 != 0).any() or (tied & (steps < 0)).any():
            break
        key.append(column)
        tied = tied & (steps == 0)
        if np.mean(tied) < 0.01:  # a clock that is put back repeats an hour
            # A few ties can fall the right way by chance.
            is_luck = not key[1:] or np.count_nonzero(np.diff(values[key[-2]]) == 0) < _FEWEST
            return [] if is_luck else key
    return []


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


def _is_counter(cells: Array) -> bool:
    """Whether nearly every step is the very same, which no noisy reading manages."""
    if len(cells) < _FEWEST:
        return False
    steps = np.diff(cells[:10_000])
    usual = np.median(steps)
    return bool(usual and np.mean(abs(steps - usual) <= 1e-6 * abs(usual)) >= 0.9)


def _is_clock(name: str, cells: Array) -> bool:
    """Whether a column is named for time and runs forward. A response time does not."""
    steps = np.diff(cells) if _CLOCK.search(name) else np.empty(0)
    return bool(np.count_nonzero(steps > 0) > 9 * np.count_nonzero(steps < 0))


def _is_date(cells: Array) -> bool:
    """Whether every cell reads as MM.YYYY, or as YYYYMM with or without a day and a time."""
    if 1 < cells[0] < 13:
        month, year = np.divmod(np.round(cells * 10_000, 6), 10_000)
        valid = (abs(year - 2000) < 100) & (year % 1 == 0) & (abs(month - 6.5) < 6)
        return bool(valid.all() and np.ptp(month) >= _FEWEST and (year != 2000).any())
    digits = len(f"{cells[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14) or (cells % 1).any():
        return False
    days = cells * 100 + 1 if digits == 6 else cells // 10 ** (digits - 8)
    year, month, day = days // 10_000, days // 100 % 100, days % 100
    return bool(((abs(year - 2000) <= 300) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15)).all())
