"""Finding the groups of a table in long format, where many signals share a column.

There are four signs of groups. The axis repeats, and other columns tell the repeats apart. A
column's name says that it lists wells, sensors or the like. Rows that share a label are far more
alike than neighbouring rows are. Or the axis restarts, with no label to say so.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np

from tvdenoise.arrays import Array, rms
from tvdenoise.preprocessing.description.words import is_calendar_word
from tvdenoise.preprocessing.tables.column import (
    FEWEST,
    Column,
    UnclearTableError,
    combined,
    count,
    filled,
    is_cyclic,
    is_ordered,
    is_row_number,
    is_stepwise,
    is_whole,
    ranks,
    without,
)
from tvdenoise.preprocessing.tables.roles import is_cyclic_count, is_date

#: A signal with fewer samples than this is more likely a set of replicates.
SHORTEST = 4

_CALENDAR_ENDS = (12, 23, 24, 28, 29, 30, 31, 52, 53, 59, 365, 366)
_MOST_KEYS, _MOST_READINGS = 8, 16
_LONG_COUNT = 16  # a count this long that starts again is a new signal, unless a clock runs on
# Values of `_KeyColumns.roughness` below which a grouping is certain, and is likely.
_CERTAIN, _LIKELY = 0.45, 0.7


@dataclass(frozen=True, eq=False)
class Groups:
    """A partition of a table's rows.

    Attributes
    ----------
    codes : ndarray
        The group of each row, from 0.
    keys : tuple of Column
        The columns that tell the groups apart.
    axis : Column or None
        The time or other coordinate, which restarts in each group.
    """

    codes: Array
    keys: tuple[Column, ...] = ()
    axis: Column | None = None

    @classmethod
    def by(cls, keys: Sequence[Column], rows: int) -> "Groups":
        """Group the rows that agree in all of `keys`."""
        return cls(combined(np.zeros(rows, int), *(key.codes for key in keys)), tuple(keys))

    @cached_property
    def order(self) -> Array:
        """The row indices, sorted by group."""
        return np.argsort(self.codes, kind="stable")

    @property
    def length(self) -> float:
        """The mean number of rows in a group."""
        return len(self.codes) / count(self.codes)

    def steps(self, values: Array) -> Array:
        """Return the differences of `values` along `order`, with NaN between groups."""
        return np.where(np.diff(self.codes[self.order]), np.nan, np.diff(values[self.order]))

    def split(self, codes: Array, keys: Sequence[Column], axis: Column | None) -> "Groups":
        """Subdivide each group by `codes`."""
        return Groups(combined(self.codes, codes), (*self.keys, *keys), axis or self.axis)


def find_groups(columns: Sequence[Column]) -> Groups:
    """Find the groups of a table's rows, often just one. Raise `UnclearTableError` if unsure."""
    groups = Groups(np.zeros(len(columns[0].values), int))
    if len(groups.codes) < FEWEST:
        return groups
    finder = _KeyColumns(columns)
    for step in (finder.by_repeats, finder.by_names, finder.by_similarity, finder.by_restarts):
        groups = step(groups)
    return groups


class _KeyColumns:
    """A table's possible keys, axes and readings, with a method for each sign of groups."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.rows = len(columns[0].values)
        numeric = [col for col in columns if col.kind == "number" and col.is_reading is not False]
        designed = [col for col in columns if not col.is_reading and _may_be_key(col)]
        self.clock = [col for col in columns if not col.is_reading and _is_clock(col)]
        self.clock = list(dict.fromkeys(_split_date(columns) + self.clock))
        for before, column in pairwise(columns):
            if before in self.clock and before.meaning != "time" and _is_calendar_part(column):
                self.clock += without([column], self.clock)
        named = [col for col in columns if col.meaning in ("scale", "index") and _is_axis(col)]
        patterned = [col for col in designed if col.kind == "number" and col.is_patterned]
        readings = without(numeric, designed + self.clock + named)
        readings = readings or without(numeric, patterned + self.clock + named)
        readings = readings or without(numeric, patterned + self.clock)[-1:]
        if columns[0] in readings and readings[1:] and _sweeps(columns[0]):
            named.append(readings.pop(0))
        readings = readings or [col for col in numeric if not col.meaning][-1:] or numeric[-1:]
        self.readings = readings[:: len(readings) // _MOST_READINGS + 1]
        keys = without(designed, readings + self.clock)
        self.keys = [key for key in keys if key.meaning != "counter"][:_MOST_KEYS]
        spare = [col for col in self.keys if col.kind == "number" and not col.meaning]
        self.axes = [[col] for col in without(dict.fromkeys(named + spare), readings)]
        self.clock = without(self.clock, readings)
        self.axes[:0] = [self.clock] if self.clock else []

    def roughness(self, groups: Groups, before: Groups) -> float:
        """Return the least ratio, over the readings, of RMS steps in `groups` to those `before`."""
        sizes = [
            (rms(groups.steps(col.values)), rms(before.steps(col.values))) for col in self.readings
        ]
        return min((new / old for new, old in sizes if old), default=1.0)

    def by_repeats(self, whole: Groups) -> Groups:
        """Find the fewest columns under which no value of an axis occurs twice in a group."""
        found = []
        for axis in self.axes:
            others = without(self.keys + [col for col in self.clock if _may_be_key(col)], axis)
            keys = self._telling_apart(combined(*(col.codes for col in axis)), others)
            if not keys:
                continue
            groups = whole.split(Groups.by(keys, self.rows).codes, keys, axis[-1])
            roughness = self.roughness(groups, whole)
            is_sure = any(map(_is_label, keys))
            is_named = bool(axis[-1].meaning) or axis[-1].kind == "date"
            limit = (np.inf if is_sure else 1.2) if is_named else 1.1 if is_sure else 0.9
            is_finer = axis[-1].meaning == "index" or keys[-1].values.min() == 0
            if not is_sure and is_finer and _counts(keys[-1]):
                # It may count within each step of the axis, so the readings must change with it.
                limit = min(limit, 1 - 2 / self.rows**0.5)
            is_dense = groups.length >= max(SHORTEST, axis[-1].levels / 4)
            if roughness < limit and (is_dense or (is_named and is_sure and not _counts(keys[-1]))):
                # Where time and wavelength would both do, prefer the longer and smoother.
                found.append(((not is_named, (roughness + 0.1) / groups.length**0.5), groups))
        return min(found, key=lambda pair: pair[0])[1] if found else whole

    def _telling_apart(self, codes: Array, candidates: list[Column]) -> list[Column]:
        if count(codes) > 0.8 * self.rows:
            return []
        keys = []
        while count(codes) < 0.97 * self.rows:
            trials = {col: combined(codes, col.codes) for col in candidates}
            best = max(trials, key=lambda col: (count(trials[col]), -col.levels), default=None)
            if best is None or count(trials[best]) == count(codes):
                return []
            keys.append(best)
            codes = trials[best]
        return [col for col in candidates if col in keys]

    def by_names(self, groups: Groups) -> Groups:
        """Split by subject columns, and by batch columns unless time runs on across batches."""
        if groups.keys:
            return groups
        is_timed = any(
            axis[-1].levels > 0.8 * self.rows
            and (axis is self.clock or not is_row_number(axis[-1].present))
            for axis in self.axes
        )
        keys = [
            key
            for key in self.keys
            if key.kind != "number" or key.is_patterned
            if key.meaning == "subject"
            or (
                key.meaning == "batch"
                and not _counts(key)
                and not (is_timed and is_stepwise(key.values))
            )
            or (key.kind == "text" and not key.meaning and not is_timed and _is_contiguous(key))
        ]
        return groups.split(Groups.by(keys, self.rows).codes, keys, None) if keys else groups

    def by_similarity(self, groups: Groups) -> Groups:
        """Split by interleaved labels, if that makes the readings much smoother."""
        if groups.axis is not None:
            return groups
        mixed = [
            key
            for key in self.keys
            if key.meaning != "marker" and (key.kind != "number" or key.is_patterned)
            if np.count_nonzero(abs(groups.steps(key.values)) > 0) > 3
        ]
        trials = []
        for keys in [*combinations(mixed, 1), *combinations(mixed[:4], 2)]:
            trial = groups.split(Groups.by(keys, self.rows).codes, keys, None)
            is_mixed = np.mean(np.diff(trial.codes) != 0) > 0.3
            if is_mixed and trial.length >= SHORTEST:
                trials.append((self.roughness(trial, groups) * 1.2 ** (len(keys) - 1), trial))
        if not trials:
            return groups
        roughness, best = min(trials, key=lambda pair: pair[0])
        key = best.keys[-1]
        is_in_turn = is_cyclic(best.codes)
        if roughness < _CERTAIN or (is_in_turn and (roughness < _LIKELY or key.kind == "text")):
            return best
        is_flag = key.kind == "number" and key.levels == 2 and 0 in key.values
        if roughness < _LIKELY and self.rows >= 30 and not is_flag:
            raise UnclearTableError(f"column {key.name} may part its rows into groups", key.name)
        return groups

    def by_restarts(self, groups: Groups) -> Groups:
        """Split where an axis restarts, or repeats each value for interleaved groups."""
        if groups.axis is not None:
            return groups
        for *others, axis in self.axes:
            if others or axis.meaning in ("calendar", "counter") or is_ordered(axis.values):
                continue
            steps, codes = groups.steps(filled(axis.values)), np.zeros(self.rows, int)
            if np.mean(steps == 0) > 0.4:
                places = Groups(combined(groups.codes, axis.codes))
                starts = np.searchsorted(places.codes[places.order], places.codes[places.order])
                codes[places.order] = np.arange(self.rows) - starts
                trial = groups.split(codes, (), axis)
                if trial.length >= SHORTEST and self.roughness(trial, groups) < _CERTAIN:
                    return trial
            elif axis.kind == "number" and (restarts := _restarts(steps, axis)).any():
                codes[groups.order[1:]] = restarts.cumsum()
                codes = combined(groups.codes, ranks(codes))
                keys = [key for key in self.keys if np.array_equal(key.codes, codes)]
                trial = groups.split(codes, keys[:1], axis)
                if (
                    axis.meaning in (None, "index")
                    and _counts(axis)
                    and self._runs_on(trial, groups)
                ):
                    continue
                # Stretches that do not overlap are pieces of one signal, in the wrong order.
                overlap = np.count_nonzero(np.diff(codes[np.argsort(axis.values)])) >= count(codes)
                if trial.length >= SHORTEST and overlap:
                    return trial
        return groups

    def _runs_on(self, trial: Groups, before: Groups) -> bool:
        """Whether a clock, or else the readings, show one recording through the `trial` groups."""
        for axis in self.axes:
            steps = np.diff(axis[-1].values)
            is_steady = not (steps < 0).any() and np.sum(steps > 0) > 2 * count(trial.codes)
            if is_steady and (axis is self.clock or not is_row_number(axis[-1].present)):
                return True
        return trial.length < _LONG_COUNT and self.roughness(trial, before) > 0.9


def _counts(column: Column) -> bool:
    return column.kind == "number" and is_cyclic_count(column.present)


def _is_clock(column: Column) -> bool:
    """Whether a column is the time, or a part of it."""
    if column.kind != "number":
        return column.kind == "date" or (
            column.meaning in ("time", "calendar")
            or all(map(is_calendar_word, _first_labels(column)))
        )
    if not column.present.size:
        return False
    if column.meaning == "time":
        return _is_axis(column)
    values = column.present
    is_year = not column.meaning and 1800 < values.min() < values.max() < 2200 and is_whole(values)
    is_year = is_year and is_stepwise(values) and np.diff(values).max() == 1
    return bool(column.meaning == "calendar" or is_year or is_date(values))


def _split_date(columns: Sequence[Column]) -> list[Column]:
    """Return the leading columns if they read as year, month, day and hour, under any names."""
    # The least and the greatest that the greatest value of each may be.
    limits = (1800, 2200), (1, 12), (1, 31), (12, 24), (30, 59), (30, 59)
    parts: list[Column] = []
    for column, (low, high) in zip(
        [col for col in columns if col.place >= 0], limits, strict=False
    ):
        values = column.present
        if column.kind != "number" or column.is_reading or not values.size:
            break
        if not (low <= values.max() <= high and values.min() >= 0 and is_whole(values)):
            break
        parts.append(column)
    return parts if parts[3:] else []


def _is_calendar_part(column: Column) -> bool:
    """Whether a column's values look like months, days, hours or the like."""
    if column.kind != "number" or column.meaning or column.is_reading or not column.present.size:
        return False
    return column.present.max() in _CALENDAR_ENDS and is_whole(column.present) and _sweeps(column)


def _is_axis(column: Column) -> bool:
    if column.kind != "number" or column.is_reading:
        return False
    return _sweeps(column) or column.is_patterned


def _first_labels(column: Column) -> list[str]:
    return [column.label(int(np.argmax(column.codes == code))) for code in range(3)]


def _is_label(column: Column) -> bool:
    is_named = column.meaning in ("subject", "batch") and column.is_patterned
    return column.kind == "text" or is_named


def _may_be_key(column: Column) -> bool:
    is_free = column.kind != "number" or column.meaning == "subject" or column.is_patterned
    return is_free and 1 < column.levels <= len(column.values) / 2


def _sweeps(column: Column) -> bool:
    """Whether most of a column's steps go one way."""
    steps = np.sign(np.diff(column.present))
    return bool(steps.any() and abs(steps.sum()) >= 0.55 * np.count_nonzero(steps))


def _is_contiguous(column: Column) -> bool:
    """Whether each label has one contiguous stretch of rows, as in concatenated tables."""
    changes = np.count_nonzero(np.diff(column.codes))
    is_filled = len(column.present) == len(column.values)
    return bool(is_filled and changes < column.levels <= len(column.values) / SHORTEST)


def _restarts(steps: Array, axis: Column) -> Array:
    """Mark the steps that jump back by over a quarter of the axis's range."""
    forward = np.sign(np.nansum(np.sign(steps)))
    back = -forward * steps
    restarts = back > max(np.ptp(axis.present) / 4, 2 * float(np.nanmedian(abs(steps))))
    # Nearly every backward step must be a restart; a noisy reading has many small ones.
    return np.asarray(restarts & (np.count_nonzero(back > 0) <= 1.2 * restarts.sum()))
