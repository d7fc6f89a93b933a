"""The energy as a problem in the samples u."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.optim.problem import Problem


def witness(energy: Energy, samples: Array) -> Array:
    """Return φ'(∇u), the dual field with which the error bound is the gradient's norm."""
    return energy.penalty.slope(energy.grid.gradient(samples))


def primal_lipschitz(energy: Energy) -> float | None:
    """Bound the curvature of the energy, which only Tikhonov and Huber allow."""
    grid, penalty = energy.grid, energy.penalty
    bend = float(penalty.bends.min())
    if bend == 0:
        return None
    return 1 + float(penalty.weight.max()) / bend * grid.lipschitz * grid.least_mass


def primal_problem(energy: Energy) -> Problem:
    """Pose a first-order energy for the engine.

    Parameters
    ----------
    energy : Energy
        Its items are added up into one problem.

    Returns
    -------
    Problem
        The energy itself. For TV, `grad` is the subgradient that takes 0 at the kinks.
    """
    grid = energy.grid

    def gradient(samples: Array) -> Array:
        pull = grid.divergence(witness(energy, samples))
        return np.asarray(grid.weigh(samples - energy.data) - pull)

    return Problem(
        fun=lambda samples: float(energy.value(samples).sum()),
        grad=gradient,
        lipschitz=primal_lipschitz(energy),
        convexity=grid.least_mass,
    )
