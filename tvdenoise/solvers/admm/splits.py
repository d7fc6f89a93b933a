"""What ADMM needs of each term: its proximal map over the whole period, and a ρ that suits it.

The factors in each ρ took the fewest iterations on blurred and holed photographs.
"""

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item, per_item_like
from tvdenoise.discretization.data_terms import Absolute, DataTerm, Map, Poisson
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import PeriodicGradient
from tvdenoise.discretization.quadratic_form import Matrix, QuadraticForm
from tvdenoise.discretization.traits import Trait
from tvdenoise.solvers.conjugate_gradients import conjugate_gradients

_DATA_RHO, _PENALTY_RHO = 0.3, 1.4
_INNER_STEPS = 3


def data_rho(fidelity: DataTerm, others: Array) -> Array:
    """Return each item's ρ for the data term: between the penalty's, and the term's curvature."""
    if isinstance(fidelity, Absolute):  # It has no curvature.
        return others
    factor: Array | float = _DATA_RHO
    if isinstance(fidelity, Poisson):  # It curves most in the dark, which fills a sparse scene.
        contrast = fidelity.light.reshape(len(others), -1).std(axis=1) / fidelity.level.ravel()
        factor = _DATA_RHO * (1 + 3 * np.minimum(contrast, 3))
    return np.asarray(np.minimum(factor * np.sqrt(others), 1))


class GradientSplit:
    """z = ∇u over the period. The differences that leave the scene cost nothing."""

    def __init__(self, energy: Energy) -> None:
        self._penalty, self._grid, self._blur = energy.penalty, energy.scene_grid, energy.blur
        self._edges = self._blur.complete(self._grid.edges, "constant")
        operator = PeriodicGradient(Grid(self._blur.period, self._grid.spacing))
        self.apply, self.adjoint, self.symbol = operator.apply, operator.adjoint, operator.symbol

    def rho(self, field: Array) -> Array:
        """Return each item's ρ, given Ku: the penalty's slope over the length of a usual vector."""
        penalty = self._penalty
        usual = np.sqrt(item_sums((field * self._edges) ** 2) / self._grid.size) + 1e-30
        mean = replace(penalty, weight=per_item(penalty.mean_weights, penalty.weight.ndim))
        with np.errstate(over="ignore"):
            slopes = mean.derivative(per_item(usual, field.ndim)).ravel()
            # A higher ρ would flatten no faster, and would magnify rounding.
            return np.asarray(np.minimum(_PENALTY_RHO * slopes / usual, 30 * max(self._grid.shape)))

    def prox_residual(self, rho: Array, real: Any) -> Map:
        """Return the map t ↦ t − prox(t), which by Moreau's identity is the conjugate's prox."""
        weight = self._blur.complete(self._penalty.weight) / rho
        penalty = replace(self._penalty, weight=weight.clip(1e-18, 1e18).astype(real))
        edges, radius = self._edges.astype(real), penalty.w

        def residual(point: Array) -> Array:
            field: Array = point * edges
            if Trait.NORM not in penalty.offers:
                return penalty.conjugate_prox(field, 1.0).astype(real, copy=False)
            # The same map, without its temporary arrays.
            form = "ick...,ick...->i..." if penalty.isotropic else "ick...,ick...->ik..."
            factor = np.einsum(form, field, field).reshape(len(field), 1, -1, *field.shape[3:])
            np.maximum(np.sqrt(factor, out=factor), radius, out=factor)
            field *= np.divide(radius, factor, out=factor)
            return field

        return residual


class QuadraticSplit:
    """z = u, for a quadratic form. Its methods do as those of `GradientSplit`."""

    def __init__(self, energy: Energy) -> None:
        form = energy.penalties[0].function
        assert isinstance(form, QuadraticForm)
        self.apply: Map = np.copy
        self.adjoint: Map = np.asarray
        self.symbol = np.ones(1)
        self._form, self._scene = form, energy.blur.scene
        self._anchor = energy.to_planes(energy.data) if form.anchor is None else form.anchor

    def rho(self, field: Array) -> Array:
        """Return the ρ at which the proximal map is the denoiser."""
        return self._form.factors

    def prox_residual(self, rho: Array, real: Any) -> Map:
        """Return a map in which a few conjugate gradients carry on from its last value."""
        form, nearest = self._form, self._anchor.astype(real)
        ratios = form.factors / rho.ravel()
        proximities = form.proximity * ratios
        fraction = per_item_like(proximities / (1 + proximities), nearest)
        anchor, factors = fraction * nearest, (ratios / (1 + proximities)).tolist()
        steps = 1 + 2 * _INNER_STEPS

        def product(matrix: Matrix, factor: float, samples: Array) -> Array:
            return factor * matrix.normal(samples[0], form.threads)[None]

        def residual(point: Array) -> Array:
            nonlocal steps
            whole, seen = np.zeros_like(point), point[self._scene]
            data = (1 - fraction) * seen + anchor
            for item, (matrix, factor) in enumerate(zip(form.matrices, factors, strict=True)):
                if matrix:
                    own = partial(product, matrix, factor)
                    list(islice(conjugate_gradients(own, data[item], nearest[item]), steps))
                else:
                    nearest[item] = data[item]
            steps = 1 + _INNER_STEPS
            whole[self._scene] = seen - nearest
            return whole

        return residual


def penalty_split(energy: Energy) -> GradientSplit | QuadraticSplit:
    """Return the split that suits the energy's penalty."""
    return GradientSplit(energy) if Trait.GRADIENT in energy.offers else QuadraticSplit(energy)
