"""The energy: a data term and a penalty on a grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array, item_sums
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.penalty import Penalty
from tvdenoise.discretization.strain import Strain


@dataclass(frozen=True, eq=False)
class Energy:
    """E(u) = ½ Σ m (u − f)² + Σ φ(∇u), for each of a batch of items.

    Attributes
    ----------
    data : ndarray
        f, shaped (items, channels, *space). Missing samples hold a value within its range.
    grid : Grid
        The differences and the masses m.
    penalty : Penalty
        φ.
    robust : bool
        Whether the data term is Σ m |u − f| instead, with u kept within the range of f.
    stiffness : float or None
        For TGV, ρ in the penalty min over v of Σ φ(∇u − v) + ρ·φ(strain of v).
    """

    data: Array
    grid: Grid
    penalty: Penalty
    robust: bool = False
    stiffness: float | None = None

    @property
    def items(self) -> int:
        """The number of independent problems."""
        return len(self.data)

    @cached_property
    def counts(self) -> Array:
        """The number of values that each item has, or 1 if it has none."""
        return np.asarray(np.maximum(self.grid.count(self.items) * self.data.shape[1], 1))

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest value of each item."""
        rows = self.data.reshape(self.items, -1)
        return rows.min(axis=1).astype(float), rows.max(axis=1).astype(float)

    @cached_property
    def magnitudes(self) -> Array:
        """The greatest absolute value of each item."""
        return np.asarray(np.abs(self.extremes).max(axis=0))

    @cached_property
    def mean_weights(self) -> Array:
        """The mean weight of each item."""
        weight = self.penalty.weight
        return np.full(self.items, item_sums(weight) / weight[0].size)

    @cached_property
    def strain(self) -> Strain:
        """The second-order operator on this grid."""
        return Strain(self.grid)

    @cached_property
    def strain_penalty(self) -> Penalty:
        """The penalty on the strain."""
        return replace(self.penalty, weight=self.penalty.weight * (self.stiffness or 0.0))

    def misfit(self, samples: Array) -> Array:
        """Return the data term of each item."""
        change = np.subtract(samples, self.data, dtype=float)
        return item_sums(self.grid.weigh(np.abs(change) if self.robust else change**2 / 2))

    def value(self, samples: Array) -> Array:
        """Return the energy of each item, for a first-order penalty."""
        return self.misfit(samples) + item_sums(self.penalty.value(self.grid.gradient(samples)))

    def select(self, items: Array) -> "Energy":
        """Keep some of the items."""
        grid, penalty = self.grid.select(items), self.penalty.select(items)
        return replace(self, data=self.data[items], grid=grid, penalty=penalty)
