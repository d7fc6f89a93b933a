"""Telling columns of readings from axes, dates, counters and markers."""

from collections.abc import Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description.holds import evenness
from tvdenoise.preprocessing.description.labels import are_labels
from tvdenoise.preprocessing.description.words import (
    mentions_time,
    names_date,
    names_identifier,
    names_score,
    plain,
)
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
        is_named = column.meaning in ("time", "scale", "index") or mentions_time(column.heading)
        if (
            is_axis
            or column in key
            or names_date(column.heading)
            or (is_named and _runs_one_way(present, falls=column.meaning == "scale"))
            or is_counter(present)
            or is_scale(present)
            or is_date(present)
            or any(_repeats(column, axis) for axis in axes[:4])
        ):
            axes.append(column)
    return axes


def role_of(column: Column) -> str | None:
    """Return what a column of numbers is, in a word, unless it is a reading or an axis."""
    values = column.present
    if not values.size:
        return None
    if column.is_code or is_named_identifier(column) or _is_identifier(values):
        return "identifier"
    # Some trackers' scores overshoot 1 a little.
    if names_score(column.heading, is_fraction=0 <= values.min() <= values.max() < 1.5):
        return "score"
    if not _is_marker(column):
        return None
    if values.min() == values.max():
        return "constant"
    if column.meaning in ("index", "counter") or is_cyclic_count(values):
        return "counter"
    return "label" if column.meaning in ("subject", "batch") else "marker"


def is_named_identifier(column: Column) -> bool:
    """Whether a column's name says that it identifies things. "Id (A)" is a current, though."""
    return names_identifier(column.heading) and is_whole(column.present)


def is_cyclic_count(values: Array) -> bool:
    """Whether whole numbers count up by one from 0 or 1, again and again."""
    steps = np.diff(values[:10_000])
    is_counting = (steps == 1) | ((steps < 0) & (values[1:10_000] == values.min()))
    return bool(values.min() in (0, 1) and (steps < 0).any() and is_counting.mean() >= 0.9)


def _is_identifier(values: Array) -> bool:
    """Whether whole numbers are unlike their neighbours, and spread as no noise or counts are."""
    values = values[:10_000]
    if len(values) < 2 * FEWEST or values.min() < 0 or not is_whole(values):
        return False
    mean, deviation = values.mean(), values.std()
    if not deviation > 8 * np.sqrt(mean):  # counts have a deviation of √mean
        return False
    scores = (values - mean) / deviation
    # A fast wave may be unlike its next sample, but not unlike all of the next few.
    likeness = max(abs(np.mean(scores[lag:] * scores[:-lag])) for lag in (1, 2, 3))
    is_one_width = len({len(f"{end:.0f}") for end in (values.min(), values.max())}) == 1
    is_no_bell = evenness(values) > (3.5 if is_one_width and deviation > 0.35 * mean else 8)
    return bool(likeness < min(0.1 + 3 / np.sqrt(len(values)), 0.6) and is_no_bell)


def _is_marker(column: Column) -> bool:
    """Whether a column of numbers holds codes or settings, which have no noise."""
    values = column.present
    if column.meaning not in (None, "time", "scale") and is_whole(values):
        is_few = column.meaning in ("marker", "calendar") and column.levels <= _MOST_CODES
        if is_few or column.is_patterned or is_ordered(values):
            return True
    if len(values) < FEWEST or column.is_held:
        return False
    if is_stepwise(values) or (is_whole(values) and is_cyclic(values)):
        return True
    if len(np.unique(values[:1000])) > _MOST_CODES:
        return False
    if are_labels(values[:100_000]):
        return True
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) == 2 and (0 in levels or levels.tolist() in ([1, 2], [-1, 1])):
        return True
    # Event codes are mostly zero. So are few counts, but those thin out from 1 upwards.
    if len(levels) > 2 and levels[:3].tolist() == [0, 1, 2] and counts[1] > 3 * counts[2:].sum():
        return False
    # An experimental design uses each level equally often.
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
