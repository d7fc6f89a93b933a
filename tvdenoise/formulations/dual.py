"""The energy as a problem in the dual field p.

minimise  ½ Σ m⁻¹ (div p)² + ⟨f, div p⟩ + Σ φ*(p),      u(p) = f + m⁻¹ div p.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.optim.problem import Problem


def primal_point(energy: Energy, dual_field: Array) -> Array:
    """Return u(p)."""
    return energy.data + energy.grid.weigh(energy.grid.divergence(dual_field), -1)


def zero_field(energy: Energy) -> Array:
    """Return the dual field whose primal point is the data."""
    return np.zeros((*energy.data.shape[:2], energy.grid.ndim, *energy.grid.shape))


def dual_problem(energy: Energy) -> Problem:
    """Pose the dual of a first-order energy for the engine.

    Parameters
    ----------
    energy : Energy
        Its items are added up into one problem.

    Returns
    -------
    Problem
        The negated dual function, whose minimum is minus that of the energy.
    """
    grid, penalty = energy.grid, energy.penalty

    def smooth_part(dual_field: Array) -> float:
        flow = grid.divergence(dual_field)
        return float(np.sum(flow * (energy.data + grid.weigh(flow, -1) / 2)))

    return Problem(
        fun=smooth_part,
        grad=lambda dual_field: -grid.gradient(primal_point(energy, dual_field)),
        prox=penalty.dual_prox,
        penalty=lambda dual_field: float(penalty.conjugate(dual_field).sum()),
        lipschitz=grid.lipschitz,
        prox_convexity=float(penalty.bends.min() / (penalty.weight.max() or 1.0)),
    )
