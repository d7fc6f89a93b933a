"""A quadratic penalty that is known only by the product of its matrix with the samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from tvdenoise.arrays import EPSILON, Array, item_sums, per_item
from tvdenoise.discretization.functions import Pairing
from tvdenoise.discretization.traits import Trait, Traits
from tvdenoise.kernels.threads import Threads

# The error of `Matrix.normal`, relative to its `curvature` times ‖u‖, with r = ε/2 for a rounding.
# A filter bank takes sums of under 250 terms in all, and without its signs its squared norm is
# under 24 times as large: 6000r. Frames of 512 samples take two FFTs and two projections: 1200r.
_ROUNDING = 3000 * EPSILON

Product = Callable[[Array, Threads], Array]
"""Multiplies the samples of some items, stacked along a first axis, by their matrices."""


class Matrix(Protocol):
    """A positive semidefinite matrix A = KᵀWK, for the samples of one item."""

    @property
    def curvature(self) -> float:
        """A bound on its norm."""

    def normal(self, samples: Array, threads: Threads) -> Array:
        """Return A · samples, in their precision."""

    def stacked(self, others: Sequence[Self]) -> Product:
        """Return the product for this item and others of its shape, which spares calls."""


def rounding_error(matrix: Matrix, samples: Array) -> float:
    """Bound the norm of the error in u + Au, when it is computed in float64."""
    largest = float(max(samples.max(), -samples.min()))
    return float(_ROUNDING * (1 + matrix.curvature) * largest * samples.size**0.5)


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """φ(u) = c/2 · (⟨u, Au⟩ + ε‖u − a‖²), as a `Function`.

    Attributes
    ----------
    matrices : sequence
        The matrix A of each item, which has one channel; None for 0.
    factors : ndarray
        The factor c of each item.
    threads : Threads
        Where products with A run.
    proximity, anchor : float, ndarray
        ε and a. Under holes or a blur, the term in ε makes the minimiser unique and the conjugate
        finite everywhere.
    """

    offers: ClassVar[Traits] = frozenset(
        {Trait.QUADRATIC_FORM, Trait.QUADRATIC, Trait.DIFFERENTIABLE, Trait.LIPSCHITZ}
    )

    matrices: Sequence[Matrix | None]
    factors: Array
    threads: Threads
    proximity: float = 0.0
    anchor: Array | None = None

    @property
    def lipschitz(self) -> float:
        """See `Function`."""
        norms = [matrix.curvature if matrix else 0.0 for matrix in self.matrices]
        return float(np.max(self.factors * np.add(norms, self.proximity)))

    def _gradient_and_value(self, samples: Array) -> tuple[Array, Array]:
        gradient = np.zeros(samples.shape)
        for item, matrix in enumerate(self.matrices):
            if matrix:
                gradient[item, 0] = matrix.normal(np.asarray(samples[item, 0], float), self.threads)
        values = np.abs(item_sums(gradient * samples))
        if self.anchor is not None:
            values += self.proximity * item_sums((samples - self.anchor) ** 2)
            gradient += self.proximity * (samples - self.anchor)
        gradient *= per_item(self.factors, samples.ndim)
        return gradient, self.factors * values / 2

    def value(self, samples: Array) -> Array:
        """See `Function`."""
        return self._gradient_and_value(samples)[1]

    def gradient(self, samples: Array) -> Array:
        """See `Function`."""
        return self._gradient_and_value(samples)[0]

    def feasible(self, dual: Array) -> Array:
        """See `Function`. With an anchor, every dual variable is feasible."""
        return dual

    def gauge(self, dual: Array) -> Array:
        """See `feasible`."""
        return np.zeros(len(dual))

    def cancellation(self, components: int) -> float:
        """See `Function`. The gap here is a sum of squares, in which nothing cancels."""
        return 0.0

    def fenchel_gap(self, samples: Array, dual: Array) -> tuple[Array, Array]:
        """See `Function`. As φ is cε-strongly convex, the gap is at most ‖p − ∇φ‖²/(2cε)."""
        gradient, value = self._gradient_and_value(samples)
        return value, item_sums((dual - gradient) ** 2) / (2 * self.proximity * self.factors)

    def pair(self, samples: Array, dual: Array | None) -> Pairing:
        """See `Function`. The gradient is the one dual variable that leaves no gap."""
        pairs = zip(self.matrices, samples, strict=True)
        errors = self.factors * [rounding_error(matrix, u) if matrix else 0 for matrix, u in pairs]
        return Pairing(*self._gradient_and_value(samples), np.zeros(len(samples)), errors)

    def typical_slope(self, mean_values: Array) -> Array:
        """See `Function`. It is exact for a curvature of 1."""
        return np.asarray(np.sqrt(2 * mean_values))

    def select(self, items: Array) -> Self:
        """See `Function`."""
        matrices = [self.matrices[item] for item in items.tolist()]
        anchor = None if self.anchor is None else self.anchor[items]
        return replace(self, matrices=matrices, factors=self.factors[items], anchor=anchor)
