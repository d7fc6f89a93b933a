"""A table's column, and the patterns that its cells may follow."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description.flags import flags_in
from tvdenoise.preprocessing.description.holds import is_held
from tvdenoise.preprocessing.description.words import Meaning, meaning_of

#: The number of rows below which a pattern may be chance.
FEWEST = 6


class UnclearTableError(ValueError):
    """A table holds no signal, or the direction or grouping of its signals is ambiguous.

    Attributes
    ----------
    key : str or None
        The column that may split the rows into groups, if the grouping is what is unclear.
    """

    def __init__(self, message: str, key: str | None = None) -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table's rows of data.

    Attributes
    ----------
    place : int
        Its index in the table.
    name : str
        What messages call it.
    heading : str
        Its cell of the header, which may be empty.
    kind : {"number", "date", "text"}
        What it mostly holds.
    values : ndarray
        Its numbers, with NaN for a missing one. Dates and texts have their `ranks`.
    label : callable
        Gives the text of its cell in a row.
    is_reading : bool or None
        Whether it is to be denoised, where that is known beforehand.
    is_code : bool
        Whether its numbers are written like codes, such as 007.
    takes_all : bool
        Whether the user has said that it has no `flags`.
    """

    place: int
    name: str
    heading: str
    kind: Literal["number", "date", "text"]
    values: Array
    label: Callable[[int], str]
    is_reading: bool | None = None
    is_code: bool = False
    takes_all: bool = False

    @cached_property
    def meaning(self) -> Meaning | None:
        """The kind of column that its heading names, if any."""
        return meaning_of(self.heading)

    @cached_property
    def codes(self) -> Array:
        """The `ranks` of its values. Missing ones count as one more value."""
        is_sparse = self.kind == "text" and 1 < len(self.present) <= len(self.values) / 2
        if is_sparse and not np.isnan(self.values[0]) and is_ordered(self.present):
            return ranks(filled(self.values))  # each label is written only in its group's first row
        return ranks(self.values)

    @cached_property
    def levels(self) -> int:
        """The number of different values."""
        return count(self.codes)

    @cached_property
    def is_patterned(self) -> bool:
        """Whether its numbers repeat like labels, and not like rounded readings."""
        values = self.present[:10_000]
        levels, counts = np.unique(values, return_counts=True)
        if len(values) < FEWEST or len(levels) > len(values) / 2:
            return False
        # Blocks that are numbered look like holds, but no number comes back.
        if self.is_held and not (
            is_whole(levels) and np.count_nonzero(np.diff(values)) < len(levels)
        ):
            return False
        # Noise seldom reaches its extremes, but an experimental design uses all levels alike.
        if counts.min() >= 0.6 * counts.max() and (len(levels) > 2 or is_whole(levels)):
            return True
        is_counted = levels[0] in (0, 1) and is_whole(levels)
        is_few = is_counted and len(levels) <= min(16, len(values) / 8)
        return bool(is_few or is_stepwise(values) or is_cyclic(values))

    @cached_property
    def flags(self) -> tuple[float, ...]:
        """Its exact values that are no readings, such as -999."""
        return () if self.takes_all else flags_in(self.present[:10_000], self.present)

    @cached_property
    def unflagged(self) -> "Column":
        """The column with NaN for its `flags`, which would hide any pattern."""
        if not self.flags:
            return self
        return replace(self, values=np.where(np.isin(self.values, self.flags), np.nan, self.values))

    @cached_property
    def is_held(self) -> bool:
        """Whether it is a noisy reading that is repeated over rows."""
        return self.meaning in (None, "subject", "scale") and is_held(self.present)

    @cached_property
    def present(self) -> Array:
        """The values that are not missing."""
        is_missing = np.isnan(self.values)
        return np.asarray(self.values[~is_missing]) if is_missing.any() else self.values


def without(columns: Iterable[Column], others: Iterable[Column]) -> list[Column]:
    """Return the columns that are not among `others`."""
    excluded = set(others)
    return [column for column in columns if column not in excluded]


def ranks(values: Array) -> Array:
    """Give equal values one number, counting from 0 in the order of their first appearance.

    >>> ranks(np.array([7, 3, 7, 5]))
    array([0, 1, 0, 2])
    """
    if is_ordered(values):
        return np.arange(len(values))
    if values.dtype.kind != "i" or values.min() < 0 or values.max() > 4 * len(values):
        values = np.unique(values, return_inverse=True)[1]
    first = np.full(values.max() + 1, len(values))
    np.minimum.at(first, values, np.arange(len(values)))
    is_first = np.zeros(len(values) + 1, bool)
    is_first[first] = True
    return np.asarray((is_first.cumsum() - 1)[first[values]])


def count(codes: Array) -> int:
    """Return the number of distinct values in an array of `ranks`."""
    return int(codes.max(initial=-1)) + 1


def combined(first: Array, *others: Array) -> Array:
    """Return the `ranks` of the tuples that several arrays of ranks form, row by row."""
    for codes in others:
        first = ranks(first * count(codes) + codes)
    return first


def filled(values: Array) -> Array:
    """Forward-fill the missing values."""
    return np.asarray(values[np.maximum.accumulate(np.arange(len(values)) * ~np.isnan(values))])


def is_whole(values: Array) -> bool:
    """Whether every number is an integer."""
    return not ((values[:100] % 1 > 0).any() or (values % 1 > 0).any())


def is_counter(values: Array) -> bool:
    """Whether nearly all steps are equal, which never happens in a noisy reading."""
    if len(values) < FEWEST:
        return False
    steps = np.diff(values[:10_000])
    usual = np.median(steps)
    return bool(usual and np.mean(abs(steps - usual) <= 1e-6 * abs(usual)) >= 0.9)


def is_row_number(values: Array) -> bool:
    """Whether the values count from 0 or 1."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_ordered(values: Array) -> bool:
    """Whether the values always rise or always fall."""
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def goes_one_way(values: Array) -> bool:
    """Whether nearly all steps rise, or nearly all fall; two detectors' ranges may overlap."""
    steps = np.diff(values[~np.isnan(values)])
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9)


def is_scale(values: Array) -> bool:
    """Whether the values are monotone with slowly varying steps, like wavelengths in a spectrum."""
    if len(values) < 8 or not is_ordered(values):
        return False
    steps = abs(np.diff(values))
    return bool(np.mean(abs(np.diff(steps)) <= 0.03 * steps[1:]) >= 0.9)


def is_stepwise(values: Array) -> bool:
    """Whether the values are piecewise constant, with hardly any pieces of a single sample."""
    changes = np.flatnonzero(np.diff(values))
    flickers = np.count_nonzero(np.diff(changes) == 1)
    is_still = len(changes) < len(values) / 2 and flickers <= len(changes) / 20
    return len(values) >= FEWEST and bool(is_still)


def is_cyclic(values: Array) -> bool:
    """Whether the values run through their levels in order, again and again."""
    levels, places = np.unique(values[:10_000], return_inverse=True)
    steps = np.diff(places)
    moves = steps[steps != 0] % len(levels)
    if len(values) < FEWEST or len(moves) < 2 * len(levels) - 1:
        return False
    if len(levels) < 4:  # so few levels often cycle by chance, so require equal run lengths too
        runs = np.diff(np.flatnonzero(steps))
        if np.mean(runs == np.median(runs)) < 0.9:
            return False
    return bool(max(np.mean(moves == 1), np.mean(moves == len(levels) - 1)) >= 0.85)
