"""The symmetrised gradient of a field of slopes, for second-order TGV."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid


@dataclass(frozen=True)
class Derivative:
    """One term of a component of the strain: gain·(v[next along axis] − v[here])."""

    slope: int
    axis: int
    gain: float


@dataclass(frozen=True, eq=False)
class Strain:
    """The operator v ↦ (∂ₐv_b + ∂_b vₐ)/2, by forward differences.

    Only the components a ≤ b are kept, those off the diagonal times √2, so that a vector's
    length is the tensor's Frobenius norm. A component exists where all its slopes do; the
    strain of an affine function's gradient is therefore zero right up to the border.
    """

    grid: Grid

    @cached_property
    def components(self) -> list[tuple[Derivative, Derivative]]:
        """The two terms of each component."""
        spacing = self.grid.spacing
        return [
            (Derivative(a, b, share / spacing[b]), Derivative(b, a, share / spacing[a]))
            for a, b in combinations_with_replacement(range(self.grid.ndim), 2)
            for share in [0.5 if a == b else math.sqrt(0.5)]
        ]

    @cached_property
    def links(self) -> Array:
        """Where each component exists."""
        links = self.grid.links
        exists = [
            [
                links[:, :, term.slope] & self._shift(links[:, :, term.slope], term, -1)
                for term in terms
            ]
            for terms in self.components
        ]
        return np.stack([first & second for first, second in exists], axis=2)

    def _shift(self, values: Array, term: Derivative, by: int) -> Array:
        # What wraps round always meets a cut link.
        return np.roll(values, by, axis=2 + term.axis)

    def apply(self, slopes: Array) -> Array:
        """Return the strain of a field."""
        strain = np.zeros((*slopes.shape[:2], len(self.components), *self.grid.shape))
        for index, terms in enumerate(self.components):
            for term in terms:
                slope = slopes[:, :, term.slope]
                strain[:, :, index] += term.gain * (self._shift(slope, term, -1) - slope)
        strain *= self.links
        return strain

    def adjoint(self, stress: Array) -> Array:
        """Apply the transpose of `apply`."""
        stress = stress * self.links
        field = np.zeros((*stress.shape[:2], self.grid.ndim, *self.grid.shape))
        for index, terms in enumerate(self.components):
            for term in terms:
                part = stress[:, :, index]
                field[:, :, term.slope] += term.gain * (self._shift(part, term, 1) - part)
        return field
