"""The duality gap, and the error bound that it proves.

Take any u in the box and any feasible dual variable p. Let v = f − m⁻¹Kᵀp, and let u(p) be v
clipped to the box. The gap between the energy and its dual is T + R/2, with

    T = Σ φ(Ku) + φ*(p) − ⟨Ku, p⟩ + Σ m (u − u(p))(u(p) − v),      R = Σ m (u − u(p))².

Both problems are strongly convex in u, so ‖u − u*‖² + ‖u(p) − u*‖² ≤ 2T + R in the norm of m.
The parallelogram law then gives ‖u − u*‖ ≤ √(T + R/4) + √R/2.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.colour import pooled
from tvdenoise.discretization.data_terms import Absolute, Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.functions import Pairing


@dataclass(frozen=True, eq=False)
class Certificate:
    """Sums over each item that bound its distance to the minimiser.

    Attributes
    ----------
    misfit, penalty : ndarray
        The two parts of the energy.
    fenchel_gap, residual : ndarray
        T and R. With the ℓ1 data term, R is twice that term's part of the gap.
    removed : ndarray
        Σ (u − f)².
    """

    misfit: Array
    penalty: Array
    fenchel_gap: Array
    residual: Array
    removed: Array

    @classmethod
    def zeros(cls, items: int) -> "Certificate":
        """Return the certificate of items that are their own minimisers."""
        return cls(*np.zeros((len(fields(cls)), items)))

    @property
    def energy(self) -> Array:
        """The energy of each item."""
        return self.misfit + self.penalty

    @property
    def gap(self) -> Array:
        """How far each energy may lie above its minimum."""
        return self.fenchel_gap + self.residual / 2

    @cached_property
    def distance(self) -> Array:
        """The bound on ‖u − u*‖, in the norm of the masses."""
        return np.asarray(
            np.sqrt(self.fenchel_gap + self.residual / 4) + np.sqrt(self.residual) / 2
        )

    def table(self) -> Array:
        """Return the sums as the rows of one array, in the order of the attributes."""
        return np.array([getattr(self, field.name) for field in fields(self)])

    def pooled(self, planes: int) -> "Certificate":
        """Give the planes of each colour picture, which are one problem, the mean of their sums."""
        return self if planes == 1 else Certificate(*(pooled(row, planes) for row in self.table()))

    def overwrite(self, items: Array, other: "Certificate") -> "Certificate":
        """Return a copy in which some items have the sums of `other`."""
        table = self.table()
        table[:, items] = other.table()
        return Certificate(*table)


def certify(energy: Energy, samples: Array, dual: Array | None = None) -> Certificate:
    """Bound the error of `samples` with the help of any dual variable.

    Parameters
    ----------
    energy : Energy
        With a single penalty and no blur.
    samples : ndarray
        The candidate u, within the box.
    dual : ndarray, optional
        The dual variable p; by default φ'(Ku). It is made feasible first, so a poor one only
        loosens the bound.

    Returns
    -------
    Certificate
        The sums of each item.
    """
    ((function, operator),) = energy.penalties
    dual = None if dual is None else function.feasible(np.asarray(dual, float))
    pairing = function.pair(operator.apply(energy.to_planes(samples)), dual)
    return add_data_term(energy, samples, pairing)


def add_data_term(energy: Energy, samples: Array, pairing: Pairing) -> Certificate:
    """Complete the sums of the penalties with those of the data term and the box."""
    fidelity, operator = energy.fidelity, energy.penalties[0].operator
    assert isinstance(fidelity, Squares | Absolute)
    dual = energy.to_channels(-operator.adjoint(pairing.dual))
    gap, residual = fidelity.boxed_gap(samples, dual, energy.constraint)
    del dual
    # An error in p moves u(p) by at most its norm over the mass.
    error = np.full(
        energy.items, pairing.error * (operator.square_norm / fidelity.least_mass) ** 0.5
    )
    residual = (
        np.sqrt(pooled(residual, energy.planes)) + pooled(error, energy.planes, np.max)
    ) ** 2
    sums = fidelity.value(samples), pairing.value, pairing.gap + gap, residual
    return Certificate(*sums, fidelity.removed(samples)).pooled(energy.planes)
