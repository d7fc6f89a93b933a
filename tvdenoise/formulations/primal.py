"""The energy as a problem in the samples u."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.optim.problem import Problem


def primal_problem(energy: Energy) -> Problem:
    """Pose an energy with a quadratic data term and a single penalty, for the engine.

    Parameters
    ----------
    energy : Energy
        Its items are added up into one problem.

    Returns
    -------
    Problem
        The energy itself. For TV, `grad` is the subgradient that takes 0 at the kinks.
    """
    fidelity, ((function, operator),) = energy.fidelity, energy.penalties
    assert isinstance(fidelity, Squares)

    def gradient(samples: Array) -> Array:
        of_penalty = operator.adjoint(function.gradient(operator.apply(samples)))
        return np.asarray(fidelity.gradient(samples) + of_penalty)

    return Problem(
        fun=lambda samples: float(energy.value(samples).sum()),
        grad=gradient,
        lipschitz=function.lipschitz and 1 + function.lipschitz * operator.square_norm,
        convexity=fidelity.least_mass,
    )
