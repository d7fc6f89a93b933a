"""The duality gap, and the error bound that it proves.

Take any u and any feasible dual field p, and let u(p) = f + m⁻¹ div p. The gap between the
energy and its dual is T + R/2, with

    T = Σ φ(∇u) + φ*(p) − ⟨∇u, p⟩,      R = Σ m (u − u(p))².

Both problems are strongly convex in u, so ‖u − u*‖² + ‖u(p) − u*‖² ≤ 2T + R in the norm of m.
The parallelogram law then gives ‖u − u*‖ ≤ √(T + R/4) + √R/2.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from tvdenoise.arrays import EPSILON, Array, item_sums, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.penalty import Penalty

# The terms of T cancel, so their rounding is in proportion to the penalty and not to T.
CANCELLATION = 8 * EPSILON


@dataclass(frozen=True, eq=False)
class Proof:
    """Sums over each item that bound its distance to the minimiser.

    Attributes
    ----------
    misfit, penalty : ndarray
        The two parts of the energy.
    slackness, residual : ndarray
        T and R. With a robust data term, R is twice that term's share of the gap.
    removed : ndarray
        Σ (u − f)².
    """

    misfit: Array
    penalty: Array
    slackness: Array
    residual: Array
    removed: Array

    @classmethod
    def zeros(cls, items: int) -> "Proof":
        """Return the proof for items that are their own minimisers."""
        return cls(*np.zeros((len(fields(cls)), items)))

    @property
    def energy(self) -> Array:
        """The energy of each item."""
        return self.misfit + self.penalty

    @property
    def gap(self) -> Array:
        """How far each energy may lie above its minimum."""
        return self.slackness + self.residual / 2

    @cached_property
    def distance(self) -> Array:
        """The bound on ‖u − u*‖, in the norm of the masses."""
        return np.asarray(np.sqrt(self.slackness + self.residual / 4) + np.sqrt(self.residual) / 2)

    def table(self) -> Array:
        """Return the sums as the rows of one array, in the order of the attributes."""
        return np.array([getattr(self, field.name) for field in fields(self)])

    def overwrite(self, items: Array, other: "Proof") -> "Proof":
        """Return a copy in which some items have the sums of `other`."""
        table = self.table()
        table[:, items] = other.table()
        return Proof(*table)


def penalty_sums(penalty: Penalty, field: Array, dual_field: Array) -> tuple[Array, Array]:
    """Return Σ φ and T of each item, for a feasible dual field."""
    value = penalty.value(field)
    terms = value + penalty.conjugate(dual_field) - penalty.inner(field, dual_field)
    total = item_sums(value)
    return total, item_sums(np.abs(terms)) + CANCELLATION * total


def complete_proof(
    energy: Energy, samples: Array, dual_field: Array, penalty: Array, slackness: Array
) -> Proof:
    """Add the data term's sums to those of the penalty."""
    grid = energy.grid
    change = np.subtract(samples, energy.data, dtype=float)
    pull = grid.weigh(grid.divergence(dual_field), -1)
    if energy.robust:
        low, high = (per_item(bound, samples.ndim) for bound in energy.extremes)
        room = np.where(pull > 0, high - energy.data, energy.data - low)
        terms = 2 * (np.abs(change) - change * pull + np.maximum(np.abs(pull) - 1, 0) * room)
    else:
        terms = (change - pull) ** 2
    residual = item_sums(grid.weigh(np.abs(terms)))
    return Proof(energy.misfit(samples), penalty, slackness, residual, item_sums(change**2))


def prove(energy: Energy, samples: Array, dual_field: Array) -> Proof:
    """Bound the error of `samples` with the help of any dual field.

    Parameters
    ----------
    energy : Energy
        An energy with a first-order penalty.
    samples : ndarray
        The candidate u.
    dual_field : ndarray
        The witness p. It is made feasible first, so a poor one only loosens the bound.

    Returns
    -------
    Proof
        The sums of each item.
    """
    dual_field = energy.penalty.feasible(np.asarray(dual_field, dtype=float))
    sums = penalty_sums(energy.penalty, energy.grid.gradient(samples), dual_field)
    return complete_proof(energy, samples, dual_field, *sums)
