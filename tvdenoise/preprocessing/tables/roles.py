"""Telling columns of readings from axes, dates, counters and markers."""

import re
from collections.abc import Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description.words import plain
from tvdenoise.preprocessing.tables.column import (
    FEWEST,
    Column,
    is_counter,
    is_cyclic,
    is_ordered,
    is_scale,
    is_stepwise,
    is_whole,
)

_NEVER_READINGS = {"year", "month", "day", "hour", "minute", "date", "timestamp", "id"}
_CLOCK = re.compile(r"\b(time|date|epoch|elapsed|zeit|datum|temps|tiempo|fecha)\b")
_MOST_CODES = 16


def axes_among(columns: Sequence[Column], first: Column | None) -> list[Column]:
    """Return the columns of numbers that are axes, counters or dates.

    `first` is the table's first column, where an axis is expected and needs less evidence.
    """
    axes: list[Column] = []
    key = _sort_key(columns)
    for place, column in enumerate(columns):
        name, present = plain(column.heading), column.present
        if not present.size:
            continue
        if column is first:
            is_axis = name.split()[:1] == ["time"] or _is_monotone(column.values)
        else:  # after a date or a row number, the true axis still shows by its even steps
            is_axis = place == len(axes) and _is_even(present)
        is_named = column.meaning in ("time", "scale", "index") or _CLOCK.search(name)
        if (
            is_axis
            or column in key
            or name in _NEVER_READINGS
            or (is_named and _runs_one_way(present, falls=column.meaning == "scale"))
            or is_counter(present)
            or is_scale(present)
            or is_date(present)
            or any(_repeats(column, axis) for axis in axes[:4])
        ):
            axes.append(column)
    return axes


def is_marker(column: Column) -> bool:
    """Whether a column of numbers holds codes or settings, which have no noise."""
    values = column.present
    if column.is_code:
        return True
    if column.meaning in ("marker", "subject", "batch", "index", "calendar") and is_whole(values):
        is_few = column.meaning in ("marker", "calendar") and column.levels <= _MOST_CODES
        if (
            is_few
            or column.is_patterned
            or is_ordered(values)
            or "id" in plain(column.name).split()
        ):
            return True
    if len(values) < FEWEST:
        return False
    if is_stepwise(values) or (is_whole(values) and is_cyclic(values)):
        return True
    if len(np.unique(values[:1000])) > _MOST_CODES:
        return False
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) == 2 and (0 in levels or levels.tolist() in ([1, 2], [-1, 1])):
        return True
    # Event codes are mostly zero, and an experimental design uses each level equally often.
    is_sparse = len(levels) <= _MOST_CODES and np.mean(values == 0) >= 0.8 and is_whole(levels)
    return bool(is_sparse or counts.min() == counts.max() >= 4)


def is_plain_axis(values: Array) -> bool:
    """Whether a column is fit to plot against: strictly monotone, and not a date."""
    return bool(is_ordered(values) and abs(values).max() < 1e300 and not is_date(values))


def is_date(values: Array) -> bool:
    """Whether every number reads as MM.YYYY, or as YYYYMM with or without a day and a time."""
    if 1 < values[0] < 13:
        month, year = np.divmod(np.round(values * 10_000, 6), 10_000)
        valid = (abs(year - 2000) < 100) & (year % 1 == 0) & (abs(month - 6.5) < 6)
        return bool(valid.all() and np.ptp(month) >= FEWEST and (year != 2000).any())
    digits = len(f"{values[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14) or (values % 1).any():
        return False
    days = values * 100 + 1 if digits == 6 else values // 10 ** (digits - 8)
    year, month, day = days // 10_000, days // 100 % 100, days % 100
    return bool(((abs(year - 2000) <= 300) & (abs(month - 6.5) < 6) & (abs(day - 16) <= 15)).all())


def _sort_key(columns: Sequence[Column]) -> list[Column]:
    """Return the leading integer columns that together put the rows in order, as Y, M and D do."""
    key: list[Column] = []
    tied: Array | bool = True
    for column in columns:
        steps = np.diff(column.values)
        is_integer = len(column.present) == len(column.values) and is_whole(column.values)
        if len(steps) < FEWEST - 1 or not is_integer or (tied & (steps < 0)).any():
            break
        key.append(column)
        tied = tied & (steps == 0)
        if np.mean(tied) < 0.01:  # some ties are allowed, since daylight saving repeats an hour
            # With only a few ties, the last column may break them in order by chance.
            is_luck = not key[1:] or np.count_nonzero(np.diff(key[-2].values) == 0) < FEWEST
            return [] if is_luck else key
    return []


def _is_monotone(values: Array) -> bool:
    """Whether a column only rises or only falls, or sweeps up and down in steady steps."""
    is_nan = np.isnan(values)
    # A rare NaN may be a repeated header, where the axis restarts, so steps across it are ignored.
    steps = np.diff(values if is_nan.mean() < 0.15 else values[~is_nan])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises and falls:
        return is_counter(np.nancumsum(abs(steps))) and is_stepwise(np.sign(steps))
    return not rises + falls == 1 < len(steps)  # a single jump is a step signal, not an axis


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 2 and bool(steps[0] and np.allclose(steps, steps[0], rtol=0.01, atol=0))


def _runs_one_way(values: Array, *, falls: bool) -> bool:
    """Whether nearly all steps rise, or with `falls` fall. A response time's steps do neither."""
    steps = np.diff(values)
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(up > 9 * down or (falls and down > 9 * up))


def _repeats(column: Column, axis: Column) -> bool:
    """Whether a column repeats `axis` for another signal, by its name or by its values."""
    name = plain(column.heading).rstrip("0123456789 ")
    if name and name == plain(axis.heading).rstrip("0123456789 ") and is_ordered(column.present):
        return len(column.present) >= FEWEST
    return len(axis.present) >= FEWEST and np.array_equal(column.values, axis.values, True)
