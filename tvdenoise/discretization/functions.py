"""The convex functions of a penalty, with their conjugates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from tvdenoise.arrays import EPSILON, Array, item_sums, per_item, take
from tvdenoise.discretization.traits import Trait, Traits


class Pairing(NamedTuple):
    """A feasible dual variable p for a point z, with φ(z) and the Fenchel gap of each item.

    Rounding may have moved p by as much as `error` from the one that has this gap.
    """

    dual: Array
    value: Array
    gap: Array
    error: Array | float = 0.0


class Function(Protocol):
    """A convex function φ that is a sum over items."""

    offers: ClassVar[Traits]

    @property
    def lipschitz(self) -> float | None:
        """A bound on the curvature, if there is one."""

    def value(self, z: Array, /) -> Array:
        """Return φ(z) of each item."""

    def gradient(self, z: Array, /) -> Array:
        """Return a subgradient."""

    def feasible(self, dual: Array, /) -> Array:
        """Return a dual variable near this one at which φ* is finite."""

    def gauge(self, dual: Array, /) -> Array:
        """Return the least divisor that makes each item's dual variable feasible, rounded up."""

    def cancellation(self, components: int, /) -> float:
        """Bound the rounding error of the Fenchel gap, as a fraction of φ(z)."""

    def fenchel_gap(self, z: Array, dual: Array, /) -> tuple[Array, Array]:
        """Return φ(z), and a bound on φ(z) + φ*(p) − ⟨z, p⟩, of each item for a feasible p."""

    def pair(self, z: Array, dual: Array | None, /) -> Pairing:
        """Choose the dual variable that certifies z, given a solver's feasible one or none."""

    def typical_slope(self, mean_values: Array, /) -> Array:
        """Estimate the size of each item's gradient from its mean value a sample."""

    def select(self, items: Array, /) -> Self:
        """Keep the items of these numbers."""


@dataclass(frozen=True, eq=False)
class Radial(ABC):
    """Σ φ(|g|) over the vectors g of a field, where φ is convex and proportional to a weight w.

    A subclass gives φ, its derivative, its conjugate and that conjugate's proximal map, each as a
    function of the length.

    Attributes
    ----------
    weight : ndarray
        w, shaped like samples with one channel; any axis may have length 1.
    isotropic : bool
        Whether a length is taken over all axes, or over each on its own.
    threshold : ndarray
        For each item, a length δ at which φ changes its form.
    exponent : float
        The power β with which φ grows: |g|·φ' ≤ 2βφ. If β is 1, the slope of φ must tend to w.
    """

    offers: ClassVar[Traits] = frozenset({Trait.LENGTHS})

    weight: Array
    isotropic: bool = True
    threshold: Array = field(default_factory=partial(np.zeros, 1))
    exponent: float = 1.0

    @abstractmethod
    def profile(self, length: Array) -> Array:
        """Return φ."""

    @abstractmethod
    def derivative(self, length: Array) -> Array:
        """Return φ'."""

    @abstractmethod
    def conjugate_profile(self, length: Array) -> Array:
        """Return φ*, for lengths at which it is finite."""

    @abstractmethod
    def shrinkage(self, length: Array, step: float) -> Array:
        """Return the factor by which the proximal map of step·φ* scales a vector."""

    @property
    def conjugate_convexity(self) -> float:
        """A lower bound on the curvature of φ*."""
        return 0.0

    @property
    def lipschitz(self) -> float | None:
        """See `Function`."""
        return 1 / self.conjugate_convexity if self.conjugate_convexity else None

    @property
    def w(self) -> Array:
        """The weight, shaped to broadcast against lengths."""
        return self.weight[:, :, None]

    @property
    def delta(self) -> Array:
        """The threshold, shaped to broadcast against lengths."""
        return per_item(self.threshold, self.weight.ndim + 1)

    @property
    def uniform(self) -> bool:
        """Whether each item has a single weight."""
        return self.weight.size == len(self.weight)

    @cached_property
    def mean_weights(self) -> Array:
        """The mean weight of each item, or one for all."""
        return np.asarray(item_sums(self.weight) / self.weight[0].size)

    def inner(self, first: Array, second: Array) -> Array:
        """Multiply two fields, vector by vector."""
        over = (1, 2) if self.isotropic else (1,)
        return np.asarray((first * second).sum(axis=over, keepdims=True))

    def length(self, vectors: Array) -> Array:
        """Return the length of each vector."""
        return np.asarray(np.sqrt(self.inner(vectors, vectors)))

    def value(self, vectors: Array) -> Array:
        """See `Function`."""
        return item_sums(self.profile(self.length(vectors)))

    def gradient(self, vectors: Array) -> Array:
        """See `Function`. At a kink in 0 it is 0."""
        length = self.length(vectors)
        return np.asarray(vectors * ratio(self.derivative(length), length))

    def conjugate(self, dual: Array) -> Array:
        """Return φ* of each item, for a feasible field."""
        return item_sums(self.conjugate_profile(self.length(dual)))

    def conjugate_prox(self, dual: Array, step: float) -> Array:
        """Apply the proximal map of step·φ*; for a norm, the projection onto |p| ≤ w."""
        return np.asarray(dual * self.shrinkage(self.length(dual), step))

    def feasible(self, dual: Array) -> Array:
        """See `Function`."""
        if self.exponent > 1:
            return np.asarray(dual * (self.w > 0))
        radius = self.w * self.margin(float, _components(dual))
        return np.asarray(dual * ratio(radius, np.maximum(self.length(dual), radius)))

    def gauge(self, dual: Array) -> Array:
        """See `Function`."""
        lengths = self.length(dual)
        radius = self.w if self.exponent == 1 else np.where(self.w > 0, np.inf, 0)
        with np.errstate(divide="ignore", over="ignore"):
            np.divide(lengths, radius, out=lengths, where=lengths > 0)
        longest = lengths.reshape(len(dual), -1).max(axis=1)
        return np.asarray(longest / self.margin(float, _components(dual)))

    def margin(self, real: DTypeLike, components: int) -> float:
        """Return the factor that makes a field feasible after it was projected in `real`.

        With r = ε/2 for one rounding in `real`: the weight costs r, a length of up to 10 squares
        5r, a kernel's approximate reciprocal root 4r, and two products 2r, which is 6ε. Squares of
        more components are added in float64, in the projection and again in the check, and each
        addition moves the length by at most `EPSILON`/4.
        """
        rounding = 6 * float(np.finfo(np.dtype(real).char).eps) + components * EPSILON / 2
        return 1 - rounding if self.exponent == 1 else 1.0

    def cancellation(self, components: int) -> float:
        """See `Function`. The gap φ(z) + φ*(p) − ⟨z, p⟩ cancels to 0 at the minimiser.

        There φ + φ* = ⟨z, p⟩ = |z|·φ', which we call G. For n components and r = ε/2, the relative
        error of |z| is (3 + n/2)r, of |p| (2 + n/2)r, and of the product (3 + n)r; each moves the
        gap by that fraction of G. The formulas for φ and φ* add 6r, so the total is (7 + n)ε·G.
        For other exponents than 1 and 2, rounding 1/(β − 1) adds r·|log|z||, which is under 19ε
        for |z| from 1e-16 to 1e16. Lastly G = βφ for a power, and G ≤ 2βφ for any other function.
        """
        roundings = 7 + components + (0 if self.exponent in (1, 2) else 19)
        return roundings * EPSILON * self.exponent * (1 if Trait.HOMOGENEOUS in self.offers else 2)

    def fenchel_gap(self, vectors: Array, dual: Array) -> tuple[Array, Array]:
        """See `Function`."""
        values = self.profile(self.length(vectors))
        terms = values + self.conjugate_profile(self.length(dual)) - self.inner(vectors, dual)
        total = item_sums(values)
        return total, item_sums(np.abs(terms)) + self.cancellation(_components(dual)) * total

    def pair(self, vectors: Array, dual: Array | None) -> Pairing:
        """See `Function`. Without a solver's, it is the gradient."""
        dual = self.feasible(self.gradient(vectors)) if dual is None else dual
        return Pairing(dual, *self.fenchel_gap(vectors, dual))

    def typical_slope(self, mean_values: Array) -> Array:
        """See `Function`. It is exact for a power, if all lengths are equal."""
        beta = self.exponent
        return np.asarray(self.mean_weights ** (1 / beta) * (beta * mean_values) ** (1 - 1 / beta))

    def select(self, items: Array) -> Self:
        """See `Function`."""
        return replace(self, weight=take(self.weight, items), threshold=take(self.threshold, items))


class Norm(Radial):
    """φ(g) = w·|g|, whose conjugate is 0 on the ball |p| ≤ w."""

    offers = Radial.offers | {
        Trait.NORM, Trait.HOMOGENEOUS, Trait.LINEAR_GROWTH, Trait.PIECEWISE_QUADRATIC,
        Trait.COMPILED,
    }  # fmt: skip

    def profile(self, length: Array) -> Array:
        """See `Radial`."""
        return np.asarray(self.w * length)

    def derivative(self, length: Array) -> Array:
        """See `Radial`."""
        return self.w

    def conjugate_profile(self, length: Array) -> Array:
        """See `Radial`."""
        return np.zeros_like(length)

    def shrinkage(self, length: Array, step: float) -> Array:
        """See `Radial`."""
        return ratio(self.w, np.maximum(length, self.w))


class Huber(Radial):
    """φ(g) = w·|g|²/(2δ) up to the threshold δ, and w·(|g| − δ/2) beyond it."""

    offers = Radial.offers | {
        Trait.LINEAR_GROWTH, Trait.DIFFERENTIABLE, Trait.LIPSCHITZ, Trait.PIECEWISE_QUADRATIC,
        Trait.COMPILED,
    }  # fmt: skip

    @property
    def conjugate_convexity(self) -> float:
        """See `Radial`."""
        return float(self.threshold.min() / (self.weight.max() or 1.0))

    def profile(self, length: Array) -> Array:
        """See `Radial`."""
        slope = ratio(length, np.maximum(length, self.delta))
        return np.asarray(self.w * slope * (length - self.delta * slope / 2))

    def derivative(self, length: Array) -> Array:
        """See `Radial`."""
        return np.asarray(self.w * ratio(length, np.maximum(length, self.delta)))

    def conjugate_profile(self, length: Array) -> Array:
        """See `Radial`."""
        return np.asarray(self.delta * length * ratio(length, self.w) / 2)

    def shrinkage(self, length: Array, step: float) -> Array:
        """See `Radial`."""
        return ratio(self.w, np.maximum(length, self.w + step * self.delta))


class Power(Radial):
    """φ(g) = w·|g|^β/β, for an exponent β above 1."""

    offers = Radial.offers | {Trait.HOMOGENEOUS, Trait.DIFFERENTIABLE, Trait.COMPILED}

    def profile(self, length: Array) -> Array:
        """See `Radial`."""
        return np.asarray(self.w * length**self.exponent / self.exponent)

    def derivative(self, length: Array) -> Array:
        """See `Radial`."""
        return np.asarray(self.w * length ** (self.exponent - 1))

    def conjugate_profile(self, length: Array) -> Array:
        """See `Radial`."""
        beta = self.exponent
        with np.errstate(over="ignore"):
            return np.asarray((1 - 1 / beta) * length * ratio(length, self.w) ** (1 / (beta - 1)))

    def shrinkage(self, length: Array, step: float) -> Array:
        """See `Radial`."""
        from tvdenoise.kernels.shrinkage import power_shrinkages

        factors = np.empty(length.size)
        weights = np.broadcast_to(self.w, length.shape).flatten()
        power_shrinkages(length.ravel(), weights, float(step), float(self.exponent), factors)
        return factors.reshape(length.shape)


@dataclass(frozen=True, eq=False)
class Quadratic(Power):
    """φ(g) = w·|g|²/2. The kernels take it as Huber's with δ = 1 and no cap on the slope."""

    offers = Power.offers | {Trait.QUADRATIC, Trait.LIPSCHITZ, Trait.PIECEWISE_QUADRATIC}

    threshold: Array = field(default_factory=partial(np.ones, 1))
    exponent: float = 2.0

    @property
    def conjugate_convexity(self) -> float:
        """See `Radial`."""
        return float(1 / (self.weight.max() or 1.0))

    def shrinkage(self, length: Array, step: float) -> Array:
        """See `Radial`."""
        return np.asarray(self.w / (self.w + step))


def _components(field: Array) -> int:
    return int(field.shape[1] * field.shape[2])


def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0 wherever the denominator is 0."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))
