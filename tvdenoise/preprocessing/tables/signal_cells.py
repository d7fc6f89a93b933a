"""Gathering a table's cells into arrays of signals, and scattering results back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description import Circle
from tvdenoise.preprocessing.description.angles import unwrapped_signals
from tvdenoise.preprocessing.tables.column import Column


class Batch(NamedTuple):
    """Signals that are solved together as one array.

    Attributes
    ----------
    rows : ndarray or None
        The table row of each sample, shaped (samples,) or (samples, groups), with -1 as padding.
        None takes all rows in order. For signals along rows, the table row of each signal.
    summary : str
        A description of the signals, for messages.
    groups : tuple of str
        The names of any groups.
    positions : ndarray or None
        The time or position of each sample, if the caller gave positions.
    """

    rows: Array | None = None
    summary: str = ""
    groups: tuple[str, ...] = ()
    positions: Array | None = None


@dataclass(frozen=True, eq=False)
class SignalCells:
    """Which cells form which signals.

    Attributes
    ----------
    readings : list of Column
        The columns that hold samples.
    batches : tuple of Batch
        A single batch, unless the groups differ so much that one array would be mostly padding.
    across : bool
        Whether the signals run along rows.
    names : tuple of str
        The names of the columns in `readings`, or of the rows if `across` is true.
    left_alone : mapping of Column to str
        The numeric columns that are not denoised, and what each is instead, if that is known.
    axis : Column or None
        The time or other coordinate, with a value for each sample of the longest signal.
    circles : mapping of int to Circle
        The range of each column of angles, by its index in `readings`.
    """

    readings: Sequence[Column]
    batches: tuple[Batch, ...] = (Batch(),)
    across: bool = False
    names: tuple[str, ...] = ()
    left_alone: Mapping[Column, str] = field(default_factory=dict)
    axis: Column | None = None
    circles: Mapping[int, Circle] = field(default_factory=dict)

    @cached_property
    def cells(self) -> Array:
        """The numbers of `readings`, shaped (rows, readings)."""
        return np.stack([column.values for column in self.readings], axis=1)

    @cached_property
    def samples(self) -> list[Array]:
        """Each batch, shaped (samples, [groups,] readings) or (samples, rows); NaN if missing."""
        table = self.cells.copy() if self.circles else self.cells
        for place in self.circles:
            table[:, place] = self.readings[place].unflagged.values
        arrays = self.gather(table)
        for place, circle in self.circles.items():
            for samples in arrays:
                samples[..., place] = unwrapped_signals(samples[..., place], circle)
        return arrays

    def at(self, positions: Array | None) -> "SignalCells":
        """Return a copy with `positions` set. Only for signals along rows, which form one batch."""
        return replace(self, batches=(self.batches[0]._replace(positions=positions),))

    def gather(self, table: Array) -> list[Array]:
        """Rearrange an array shaped like `cells` into arrays shaped like `samples`."""
        tables = [batch.rows for batch in self.batches if batch.rows is not None]
        if self.across:
            return [np.ascontiguousarray(table[rows].T) for rows in tables]
        return [np.where(rows[..., None] < 0, np.nan, table[rows]) for rows in tables] or [table]

    def scatter(self, arrays: Sequence[Array]) -> Array:
        """Undo `gather`. Cells that belong to no signal get NaN."""
        tables = [batch.rows for batch in self.batches if batch.rows is not None]
        if not tables:
            return arrays[0]
        table = np.full(self.cells.shape, np.nan)
        for rows, values in zip(tables, arrays, strict=True):
            if self.across:
                table[rows] = values.T
            else:
                table[rows[rows >= 0]] = values[rows >= 0]
        return table

    def changes(self, arrays: Sequence[Array]) -> Array:
        """Return the cells' new numbers, with NaN for those that stay as they are."""
        pairs = zip(arrays, self.samples, strict=True)
        shaped = ((new.reshape(old.shape), old) for new, old in pairs)
        table = self.scatter([np.where(new == old, np.nan, new) for new, old in shaped])
        for place, circle in self.circles.items():
            table[:, place] = circle.wrap(table[:, place])
        return table


def picked(column: Column, rows: Array) -> Column:
    """Return some rows of a column."""
    return replace(column, values=column.values[rows], label=lambda row: column.label(rows[row]))
