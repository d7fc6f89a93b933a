"""The energy as a problem in the dual field p.

minimise  ½ Σ m⁻¹ (div p)² + ⟨f, div p⟩ + Σ φ*(p),      u(p) = f + m⁻¹ div p.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.optim.problem import Problem


def primal_point(energy: Energy, dual_field: Array) -> Array:
    """Return u(p)."""
    return energy.data - energy.fidelity.weigh(energy.penalties[0].operator.adjoint(dual_field), -1)


def zero_field(energy: Energy) -> Array:
    """Return the dual field whose primal point is the data."""
    return np.zeros((*energy.data.shape[:2], energy.grid.ndim, *energy.grid.shape))


def dual_lipschitz(energy: Energy) -> float:
    """Bound the curvature of the smooth part, which is the norm of ∇m⁻¹∇ᵀ."""
    return energy.penalties[0].operator.square_norm / energy.fidelity.least_mass


def dual_problem(energy: Energy) -> Problem:
    """Pose the dual of an energy with a penalty on the gradient, for the engine.

    Parameters
    ----------
    energy : Energy
        Its items are added up into one problem.

    Returns
    -------
    Problem
        The negated dual function, whose minimum is minus that of the energy.
    """
    penalty, gradient = energy.penalty, energy.penalties[0].operator

    def smooth_part(dual_field: Array) -> float:
        divergence = -gradient.adjoint(dual_field)
        return float(np.sum(divergence * (energy.data + energy.fidelity.weigh(divergence, -1) / 2)))

    return Problem(
        fun=smooth_part,
        grad=lambda dual_field: -gradient.apply(primal_point(energy, dual_field)),
        prox=penalty.conjugate_prox,
        penalty=lambda dual_field: float(penalty.conjugate(dual_field).sum()),
        lipschitz=dual_lipschitz(energy),
        prox_convexity=penalty.conjugate_convexity,
    )
