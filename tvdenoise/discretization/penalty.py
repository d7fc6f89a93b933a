"""The penalty φ on the length of a vector, with its conjugate."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from tvdenoise.arrays import EPSILON, Array, per_item, take


@dataclass(frozen=True, eq=False)
class Penalty:
    """φ(g) = w·|g|^β/β, or Huber's rounding of w·|g|, applied to each vector of a field.

    Attributes
    ----------
    weight : ndarray
        w, shaped like samples with one channel; any axis may have length 1.
    beta : float
        The exponent, at least 1.
    isotropic : bool
        Whether a length is taken over all axes, or over each on its own.
    threshold : ndarray or None
        Huber's δ for each item: below it, φ(g) = w·|g|²/(2δ). Only with β = 1.
    """

    weight: Array
    beta: float = 1.0
    isotropic: bool = True
    threshold: Array | None = None

    @property
    def uniform(self) -> bool:
        """Whether each item has a single weight."""
        return self.weight.size == len(self.weight)

    @property
    def is_total_variation(self) -> bool:
        """Whether φ(g) = w·|g|."""
        return self.beta == 1 and self.threshold is None

    @property
    def bends(self) -> Array:
        """The δ for which φ* is δ·|p|²/(2w) in each item; 0 if φ* is not strongly convex."""
        return np.array([float(self.beta == 2)]) if self.threshold is None else self.threshold

    @property
    def _weight(self) -> Array:
        return self.weight[:, :, None]

    @property
    def _threshold(self) -> Array | float:
        return 0.0 if self.threshold is None else per_item(self.threshold, self._weight.ndim)

    def inner(self, first: Array, second: Array) -> Array:
        """Multiply two fields, vector by vector."""
        over = (1, 2) if self.isotropic else (1,)
        return np.asarray((first * second).sum(axis=over, keepdims=True))

    def length(self, field: Array) -> Array:
        """Return the length of each vector."""
        return np.asarray(np.sqrt(self.inner(field, field)))

    def value(self, field: Array) -> Array:
        """Return φ at each vector."""
        length = self.length(field)
        if self.threshold is None:
            return self._weight * length**self.beta / self.beta
        slope = _ratio(length, np.maximum(length, self._threshold))
        return np.asarray(self._weight * slope * (length - self._threshold * slope / 2))

    def slope(self, field: Array) -> Array:
        """Return the field φ'(g), choosing 0 at TV's kink."""
        length = self.length(field)
        size = self._weight * length ** (self.beta - 1)
        return field * _ratio(size, np.maximum(length, self._threshold))

    def conjugate(self, dual_field: Array) -> Array:
        """Return φ* at each vector of a field that `feasible` has passed."""
        length = self.length(dual_field)
        share = _ratio(length, self._weight)
        if self.beta == 1:
            return np.asarray(self._threshold * length * share / 2)
        with np.errstate(over="ignore"):
            return np.asarray((1 - 1 / self.beta) * length * share ** (1 / (self.beta - 1)))

    def feasible(self, dual_field: Array) -> Array:
        """Move a field to where φ* is finite, with a margin for the rounding of that move."""
        if self.beta > 1:
            return dual_field * (self._weight > 0)
        radius = self._weight * (1 - 4 * EPSILON)
        return dual_field * _ratio(radius, np.maximum(self.length(dual_field), radius))

    def margin(self, real: DTypeLike, components: int = 0) -> float:
        """Return the factor that makes a field feasible after it was projected in `real`.

        The projection and the check each add up a vector's `components` squares in float64.
        Every addition in either can move its length by a quarter of `EPSILON`.
        """
        rounding = 6 * float(np.finfo(np.dtype(real).char).eps) + components * EPSILON / 2
        return 1 - rounding if self.beta == 1 else 1.0

    def dual_prox(self, dual_field: Array, step: float) -> Array:
        """Apply the proximal map of step·φ*; for TV, the projection onto |p| ≤ w."""
        length = self.length(dual_field)
        if self.beta == 1:
            divisor = np.maximum(length, self._weight + step * self._threshold)
            return dual_field * _ratio(self._weight, divisor)
        if self.beta == 2:
            return dual_field * (self._weight / (self._weight + step))
        from tvdenoise.kernels.shrinkage import power_shrinkages

        factors = np.empty(length.size)
        weights = np.broadcast_to(self._weight, length.shape).flatten()
        power_shrinkages(length.ravel(), weights, float(step), float(self.beta), factors)
        return dual_field * factors.reshape(length.shape)

    def select(self, items: Array) -> "Penalty":
        """Keep some of the items."""
        threshold = None if self.threshold is None else take(self.threshold, items)
        return replace(self, weight=take(self.weight, items), threshold=threshold)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0 wherever the denominator is 0."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))
