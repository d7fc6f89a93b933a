"""Putting rows that are out of order into the order of their time, or other axis."""

from collections.abc import Sequence

import numpy as np

from tvdenoise.arrays import Array, rms
from tvdenoise.preprocessing.description.holds import turns
from tvdenoise.preprocessing.tables.column import (
    FEWEST,
    Column,
    filled,
    is_cyclic,
    is_ordered,
    is_whole,
)
from tvdenoise.preprocessing.tables.groups import Groups
from tvdenoise.preprocessing.tables.roles import is_date

_MOST_READINGS = 16


def clock_of(columns: Sequence[Column], dates: Array | None) -> Array | None:
    """Return numbers that sort the rows, from their `dates` and from columns that are axes."""
    numeric = [col for col in columns if col.kind == "number" and not col.is_reading]
    numeric = [col for col in numeric if len(col.present) >= (FEWEST if col.place >= 0 else 1)]
    keys = [col.values for col in columns if col.kind == "date"][:1] if dates is None else [dates]
    if keys and is_ordered(keys[0]):
        return None
    keys += [col.values for col in numeric if _is_axis(col, "time", "calendar")]
    if not keys:
        keys = [col.values for col in numeric if _is_axis(col, "scale", "index")][:1]
    if not keys or is_ordered(keys[0]) or (not keys[1:] and runs_through(np.diff(keys[0]))):
        return None
    clock = np.zeros(len(keys[0]), int)
    for key in keys:
        places = np.unique(filled(key), return_inverse=True)[1]
        clock = np.unique(clock * len(places) + places, return_inverse=True)[1]
    return clock


def runs_through(steps: Array) -> bool:
    """Whether no step turns back."""
    return not ((steps > 0).any() and (steps < 0).any())


def is_shuffled(steps: Array) -> bool:
    """Whether steps turn as often as in a random order, which a sweep or a restart does not."""
    return turns(steps) > 0.45


def sample_order(columns: Sequence[Column], groups: Groups, clock: Array | None) -> Array:
    """Return the row indices by group, and then by `clock` if the readings bear that order out."""
    axis = groups.axis
    if axis and axis.kind == "number" and (clock is None or axis.meaning in (None, "scale")):
        clock = axis.values
    if clock is None or runs_through(steps := groups.steps(clock)):
        return groups.order
    order, is_mixed = np.lexsort((clock, groups.codes)), is_shuffled(steps)
    has_ties = (np.diff(clock[order]) == 0)[np.diff(groups.codes[order]) == 0].any()
    if has_ties and (not is_mixed or is_cyclic(clock)):  # a clock that is put back, or goes round
        return groups.order
    leading = [col for col in columns if col.place <= 0]
    if is_mixed and any(col.kind == "date" or col.meaning == "time" for col in leading):
        return order
    readings = [col for col in columns if col.kind == "number" and col.is_reading is not False]
    readings = [col for col in readings if col.meaning in (None, "subject")][:_MOST_READINGS]
    sizes = [[rms(np.diff(col.values[rows])) for rows in (order, groups.order)] for col in readings]
    ratios = [new / old for new, old in sizes if old]
    return order if min(ratios, default=0) < (1.3 if is_mixed else 1) else groups.order


def _is_axis(column: Column, *meanings: str) -> bool:
    """Whether a column is an axis in any order. A reading may be called "time" or "depth" too."""
    if column.meaning is None:  # a bare index of times, or dates such as 20240131
        return is_date(column.present) if is_whole(column.present) else column.place < 0
    if column.meaning not in meanings:
        return False
    if column.place <= 0 or column.meaning == "calendar":
        return True
    levels, counts = np.unique(column.present, return_counts=True)
    steps = np.diff(levels)
    is_even = len(levels) > 2 and np.mean(abs(steps / np.median(steps) - 1) < 0.2) > 0.8
    return bool(is_even and counts.max() <= 1.5 * np.median(counts))
