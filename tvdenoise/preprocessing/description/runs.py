"""A line of samples as runs of equal values, by which noise is told from exact codes."""

from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array


class Runs:
    """The runs along a line. A NaN is a run of its own, and parts its neighbours.

    Attributes
    ----------
    values, lengths : ndarray
        The value and the number of samples of each run.
    steps : ndarray
        The change from each run to the next.
    """

    def __init__(self, line: Array) -> None:
        starts = np.flatnonzero(np.r_[True, line[1:] != line[:-1]])
        self.values, self.lengths = line[starts].astype(float), np.diff(starts, append=len(line))
        with np.errstate(over="ignore"):
            self.steps = np.diff(self.values)

    @cached_property
    def hold(self) -> int:
        """The number of samples that one reading fills: 1, unless readings are repeated."""
        lengths = self.lengths[~np.isnan(self.values)]
        shortest = int(np.partition(lengths, len(lengths) // 10)[len(lengths) // 10])
        return shortest if np.mean(lengths <= 1.25 * shortest) >= 0.3 else 1
