"""A table's cells as an array of signals, and the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.tabular.angles import Circle
from tvdenoise.tabular.column import Column


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Which cells form which signals.

    Attributes
    ----------
    readings : list of Column
        The columns that hold samples.
    rows : ndarray or None
        The row of each sample, shaped (samples,) or (samples, groups), with -1 where a group has
        none. None takes all rows in order. If `across`, the row of each signal.
    across : bool
        Whether the signals run along rows.
    names, groups : tuple of str
        The names of the readings, or if `across` of the rows; and those of any groups.
    summary : str
        How the table was read, for people.
    left_alone : tuple of Column
        The columns of numbers that are no readings.
    axis : Column or None
        What the samples were taken along. It has a value for each sample of the longest signal.
    positions : ndarray or None
        The place of each sample, if the caller has given them.
    circles : mapping of int to Circle
        The readings that are angles, by their place in `readings`.
    """

    readings: Sequence[Column]
    rows: Array | None = None
    across: bool = False
    names: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    summary: str = ""
    left_alone: tuple[Column, ...] = ()
    axis: Column | None = None
    positions: Array | None = None
    circles: Mapping[int, Circle] = field(default_factory=dict)

    @cached_property
    def cells(self) -> Array:
        """The numbers of `readings`, shaped (rows, readings)."""
        return np.stack([column.values for column in self.readings], axis=1)

    @cached_property
    def samples(self) -> Array:
        """The signals, shaped (samples, [groups,] readings) or (samples, rows); NaN is a gap."""
        samples = self.gather(self.cells)
        for place, circle in self.circles.items():
            samples = samples.copy()
            samples[..., place] = circle.unwrap(samples[..., place])
        return samples

    def gather(self, table: Array) -> Array:
        """Arrange values that are shaped like `cells` as `samples` is."""
        if self.rows is None:
            return table
        if self.across:
            return np.ascontiguousarray(table[self.rows].T)
        return np.where(self.rows[..., None] < 0, np.nan, table[self.rows])

    def scatter(self, values: Array) -> Array:
        """Undo `gather`. Cells that belong to no signal get NaN."""
        if self.rows is None:
            return values
        table = np.full(self.cells.shape, np.nan)
        if self.across:
            table[self.rows] = values.T
        else:
            table[self.rows[self.rows >= 0]] = values[self.rows >= 0]
        return table

    def changes(self, samples: Array) -> Array:
        """Return the cells' new numbers, with NaN for those that stay as they are."""
        samples = samples.reshape(self.samples.shape)
        table = self.scatter(np.where(samples == self.samples, np.nan, samples))
        for place, circle in self.circles.items():
            table[:, place] = circle.wrap(table[:, place])
        return table


def picked(column: Column, rows: Array) -> Column:
    """Return some rows of a column."""
    return replace(column, values=column.values[rows], label=lambda row: column.label(rows[row]))
