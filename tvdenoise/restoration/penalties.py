"""A penalty as the solver and the certificate see it, and the one that acts on differences."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.grid import Grid, along
from tvdenoise.discretization.penalty import Penalty
from tvdenoise.formulations.proof import penalty_sums
from tvdenoise.restoration.blur import Blur
from tvdenoise.restoration.terms import Map, pooled
from tvdenoise.routes.linear import cosine_transform, laplacian_spectrum

# ρ is this multiple of the dual field's length over the gradient's.
_STIFFNESS = 1.4
_REPAIRS = 2


class Balance(NamedTuple):
    """Each item's share of the gap, once all dual variables are divided by `load`."""

    slack: Array
    load: Array


class Regulariser(Protocol):
    """A convex penalty P(Ku), where K is a convolution over the period."""

    @property
    def symbol(self) -> Array:
        """The spectrum of KᵀK."""

    def apply(self, samples: Array) -> Array:
        """Return K · samples, as a new array."""

    def adjoint(self, field: Array) -> Array:
        """Return Kᵀ · field."""

    def rho(self, field: Array) -> Array:
        """Return the ρ that suits each item, given the present Ku."""

    def excess(self, rho: Array, real: Any) -> Map:
        """Return the map t ↦ t − prox(t), for the proximal map of P over `rho`."""

    def value(self, scene: Array) -> Array:
        """Return the penalty of each item."""

    def pull(self, scene: Array, dual: Array) -> tuple[Array, Array]:
        """Return −Kᵀp for a feasible p near `dual`, and each item's share of the gap."""

    def balance(self, scene: Array, dual: Array, force: Array, load: Array, planes: int) -> Balance:
        """Find a p near `dual` with −Kᵀp = `force`, and a load of at least the one given."""


@dataclass(frozen=True, eq=False)
class Differences:
    """Σ φ(∇u) over the scene. The differences that leave it, or wrap around, cost nothing."""

    grid: Grid
    penalty: Penalty
    blur: Blur

    @cached_property
    def symbol(self) -> Array:
        """See `Regulariser`."""
        period = self.blur.period
        rates = [*map(np.fft.fftfreq, period[:-1]), np.fft.rfftfreq(period[-1])]
        mesh = zip(np.meshgrid(*rates, indexing="ij", sparse=True), self.grid.spacing, strict=True)
        return np.asarray(sum((2 * np.sin(np.pi * rate) / h) ** 2 for rate, h in mesh))

    @cached_property
    def _links(self) -> Array:
        return self.blur.complete(self.grid.links, "constant")

    def _pairs(self, axis: int) -> list[list[tuple[Any, ...]]]:
        """Index the samples and their next neighbours: within the period, and across its end."""
        parts = (slice(None, -1), slice(1, None)), (slice(-1, None), slice(1))
        return [[along(axis, self.grid.ndim, part) for part in pair] for pair in parts]

    def apply(self, samples: Array) -> Array:
        """See `Regulariser`."""
        field = np.empty((*samples.shape[:2], self.grid.ndim, *samples.shape[2:]), samples.dtype)
        for axis, h in enumerate(self.grid.spacing):
            for here, there in self._pairs(axis):
                np.subtract(samples[there], samples[here], out=field[:, :, axis][here])
            if h != 1:
                field[:, :, axis] /= h
        return field

    def adjoint(self, field: Array) -> Array:
        """See `Regulariser`."""
        samples = np.zeros(field[:, :, 0].shape, field.dtype)
        for axis, h in enumerate(self.grid.spacing):
            flow = field[:, :, axis] if h == 1 else field[:, :, axis] / h
            samples -= flow
            for here, there in self._pairs(axis):
                samples[there] += flow[here]
        return samples

    def rho(self, field: Array) -> Array:
        """See `Regulariser`. It is the penalty's slope over the length of a usual gradient."""
        penalty = self.penalty
        usual = np.sqrt(item_sums((field * self._links) ** 2) / self.grid.size) + 1e-30
        bend = usual if penalty.threshold is None else np.maximum(usual, penalty.threshold)
        with np.errstate(over="ignore"):
            slopes = (
                item_sums(penalty.weight) / penalty.weight[0].size * usual ** (penalty.beta - 1)
            )
            # A higher ρ would flatten no faster, and would magnify rounding.
            return np.asarray(np.minimum(_STIFFNESS * slopes / bend, 30 * max(self.grid.shape)))

    def excess(self, rho: Array, real: Any) -> Map:
        """See `Regulariser`."""
        weight = self.blur.complete(self.penalty.weight) / rho
        penalty = replace(self.penalty, weight=weight.clip(1e-18, 1e18).astype(real))
        links, radius = self._links.astype(real), penalty.weight[:, :, None]

        def excess(point: Array) -> Array:
            field: Array = point * links
            if not penalty.is_total_variation:
                return penalty.dual_prox(field, 1.0).astype(real, copy=False)
            # The same map, without its temporary arrays.
            form = "ick...,ick...->i..." if penalty.isotropic else "ick...,ick...->ik..."
            factor = np.einsum(form, field, field).reshape(len(field), 1, -1, *field.shape[3:])
            np.maximum(np.sqrt(factor, out=factor), radius, out=factor)
            field *= np.divide(radius, factor, out=factor)
            return field

        return excess

    def value(self, scene: Array) -> Array:
        """See `Regulariser`."""
        return item_sums(self.penalty.value(self.grid.gradient(scene)))

    def pull(self, scene: Array, dual: Array) -> tuple[Array, Array]:
        """See `Regulariser`."""
        dual = self.penalty.feasible(dual)
        slack = penalty_sums(self.penalty, self.grid.gradient(scene), dual)[1]
        return self.grid.divergence(dual), slack

    def balance(self, scene: Array, dual: Array, force: Array, load: Array, planes: int) -> Balance:
        """See `Regulariser`. The force must sum to 0.

        The least change that gives p its divergence is the gradient of a Poisson solve. It takes
        some vectors out of their balls, so the two projections alternate, and the load does the
        rest.
        """
        grid, penalty = self.grid, self.penalty
        for _ in range(_REPAIRS):
            dual = penalty.feasible(dual)
            dual += least_field(grid, force - grid.divergence(dual), self.blur.workers)
        lengths, weight = penalty.length(dual), penalty.weight[:, :, None]
        with np.errstate(divide="ignore", over="ignore"):
            limits = weight if penalty.beta == 1 else np.where(weight > 0, np.inf, 0)
            own = np.divide(lengths, limits, out=lengths, where=lengths > 0)
        load = np.maximum(load, own.reshape(len(own), -1).max(axis=1) * (1 + 1e-14))
        load = pooled(load, planes, np.max)
        dual /= per_item(load, dual.ndim)
        return Balance(penalty_sums(penalty, grid.gradient(scene), dual)[1], load)


def least_field(grid: Grid, divergence: Array, workers: int) -> Array:
    """Return the shortest field with this divergence, less its mean, on a grid with no gaps."""
    spectrum = -laplacian_spectrum(grid)
    spectrum.flat[0] = np.inf
    potential = cosine_transform(divergence, workers) / spectrum
    return grid.gradient(cosine_transform(potential, workers, inverse=True))
