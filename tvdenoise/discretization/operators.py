"""The linear operators inside a penalty."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, ClassVar, Self

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import HEAD, TAIL, Grid, along
from tvdenoise.discretization.traits import Trait, Traits


@dataclass(frozen=True, eq=False)
class Operator(ABC):
    """A linear map K on a grid, which acts on each item and channel alike."""

    offers: ClassVar[Traits] = frozenset()
    grid: Grid

    @property
    @abstractmethod
    def square_norm(self) -> float:
        """An upper bound on ‖K‖²."""

    @abstractmethod
    def apply(self, x: Array, /) -> Array:
        """Return Kx."""

    @abstractmethod
    def adjoint(self, y: Array, /) -> Array:
        """Return Kᵀy."""

    def select(self, items: Array) -> Self:
        """Keep some of the items."""
        return replace(self, grid=self.grid.select(items))


class Identity(Operator):
    """The operator of a penalty on the samples themselves."""

    offers = frozenset({Trait.SINGLE})
    square_norm = 1.0

    def apply(self, samples: Array) -> Array:
        """Return the samples."""
        return samples

    def adjoint(self, samples: Array) -> Array:
        """Return the samples."""
        return samples


class Gradient(Operator):
    """Forward differences, in float64. Those across the border or at a missing sample are 0."""

    offers = frozenset({Trait.SINGLE, Trait.GRADIENT})

    @property
    def square_norm(self) -> float:
        """Bound ‖∇‖². Along one axis, Σ (a − b)² ≤ 2 Σ (a² + b²) holds each sample four times."""
        pairs = zip(self.grid.spacing, self.grid.shape, strict=True)
        return 4 * (sum(h**-2 for h, length in pairs if length > 1) or 1.0)

    def apply(self, samples: Array) -> Array:
        """Return the field ∇u."""
        grid = self.grid
        field = np.zeros((*samples.shape[:2], grid.ndim, *grid.shape))
        for axis, h in enumerate(grid.spacing):
            head, tail = along(axis, grid.ndim, HEAD), along(axis, grid.ndim, TAIL)
            np.subtract(samples[tail], samples[head], out=field[:, :, axis][head], dtype=float)
            if h != 1:
                field[:, :, axis] /= h
        return field if grid.present is None else field * grid.edges

    def adjoint(self, field: Array) -> Array:
        """Return ∇ᵀp, which is −div p."""
        grid = self.grid
        if grid.present is not None:
            field = field * grid.edges
        samples = np.zeros((*field.shape[:2], *grid.shape))
        for axis, h in enumerate(grid.spacing):
            head, tail = along(axis, grid.ndim, HEAD), along(axis, grid.ndim, TAIL)
            flow = np.divide(field[:, :, axis][head], h, dtype=float)
            samples[head] -= flow
            samples[tail] += flow
        return samples


class PeriodicGradient(Gradient):
    """Forward differences that wrap around, in the precision given. It is a convolution."""

    @cached_property
    def symbol(self) -> Array:
        """The eigenvalues of KᵀK, in the order of the real Fourier transform."""
        period = self.grid.shape
        rates = [*map(np.fft.fftfreq, period[:-1]), np.fft.rfftfreq(period[-1])]
        mesh = zip(np.meshgrid(*rates, indexing="ij", sparse=True), self.grid.spacing, strict=True)
        return np.asarray(sum((2 * np.sin(np.pi * rate) / h) ** 2 for rate, h in mesh))

    def _pairs(self, axis: int) -> list[list[tuple[Any, ...]]]:
        """Index the samples and their next neighbours: within the period, and across its end."""
        parts = (HEAD, TAIL), (slice(-1, None), slice(1))
        return [[along(axis, self.grid.ndim, part) for part in pair] for pair in parts]

    def apply(self, samples: Array) -> Array:
        """Return the field of differences."""
        field = np.empty((*samples.shape[:2], self.grid.ndim, *samples.shape[2:]), samples.dtype)
        for axis, h in enumerate(self.grid.spacing):
            for here, there in self._pairs(axis):
                np.subtract(samples[there], samples[here], out=field[:, :, axis][here])
            if h != 1:
                field[:, :, axis] /= h
        return field

    def adjoint(self, field: Array) -> Array:
        """Apply the transpose of `apply`."""
        samples = np.zeros(field[:, :, 0].shape, field.dtype)
        for axis, h in enumerate(self.grid.spacing):
            flow = field[:, :, axis] if h == 1 else field[:, :, axis] / h
            samples -= flow
            for here, there in self._pairs(axis):
                samples[there] += flow[here]
        return samples


@dataclass(frozen=True)
class Derivative:
    """One term of a symmetrised gradient: gain·(v[slope] at the next sample along axis − here)."""

    slope: int
    axis: int
    gain: float


class SymmetrisedGradient(Operator):
    """The operator v ↦ (∂ₐv_b + ∂_b vₐ)/2 on a field of slopes, by forward differences.

    Only the components a ≤ b are kept, those off the diagonal times √2, so that a vector's
    length is the tensor's Frobenius norm. A component exists where all its slopes do. So the
    gradient of an affine function gives zero, right up to the border.
    """

    @property
    def square_norm(self) -> float:
        """The gradient's bound, since symmetrising cannot raise a Frobenius norm."""
        return Gradient(self.grid).square_norm

    @cached_property
    def components(self) -> list[tuple[Derivative, Derivative]]:
        """The two terms of each component."""
        spacing = self.grid.spacing
        return [
            (Derivative(a, b, factor / spacing[b]), Derivative(b, a, factor / spacing[a]))
            for a, b in combinations_with_replacement(range(self.grid.ndim), 2)
            for factor in [0.5 if a == b else math.sqrt(0.5)]
        ]

    @cached_property
    def edges(self) -> Array:
        """Where each component exists."""
        edges = self.grid.edges
        exists = [
            [
                edges[:, :, term.slope] & self._shift(edges[:, :, term.slope], term, -1)
                for term in terms
            ]
            for terms in self.components
        ]
        return np.stack([first & second for first, second in exists], axis=2)

    def _shift(self, values: Array, term: Derivative, by: int) -> Array:
        # The values that wrap around land on the border, where `edges` masks them.
        return np.roll(values, by, axis=2 + term.axis)

    def apply(self, slopes: Array) -> Array:
        """Return the tensor field."""
        tensors = np.zeros((*slopes.shape[:2], len(self.components), *self.grid.shape))
        for index, terms in enumerate(self.components):
            for term in terms:
                slope = slopes[:, :, term.slope]
                tensors[:, :, index] += term.gain * (self._shift(slope, term, -1) - slope)
        tensors *= self.edges
        return tensors

    def adjoint(self, tensors: Array) -> Array:
        """Apply the transpose of `apply`."""
        tensors = tensors * self.edges
        field = np.zeros((*tensors.shape[:2], self.grid.ndim, *self.grid.shape))
        for index, terms in enumerate(self.components):
            for term in terms:
                part = tensors[:, :, index]
                field[:, :, term.slope] += term.gain * (self._shift(part, term, 1) - part)
        return field
