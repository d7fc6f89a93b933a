"""The methods of `tvdenoise.optim` on the primal or the dual problem, checked at every iterate."""

from collections.abc import Iterator

import numpy as np

from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.certificate import certify
from tvdenoise.formulations.dual import dual_problem, primal_point, zero_field
from tvdenoise.formulations.primal import primal_problem
from tvdenoise.kernels.threads import Threads
from tvdenoise.optim.methods import iterate
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.stopping import Criterion, SolverState


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`."""
    if options.method == "subgradient":
        return _subgradient_states(criterion.energy)
    run = _primal_states if options.formulation == "primal" else _dual_states
    return run(criterion.energy, options.method, options.step)


def _dual_states(energy: Energy, method: str, step: str) -> Iterator[SolverState]:
    problem, condition = dual_problem(energy), None
    if method == "nesterov-fixed" and not problem.prox_convexity:
        condition = max(1.0, max(energy.grid.shape) / 4) ** 2  # Walkington's estimate.
    for state in iterate(problem, zero_field(energy), method, step, condition=condition):
        samples = primal_point(energy, state.x)
        yield SolverState(state.iteration, samples, certify(energy, samples, state.x))


def _primal_states(energy: Energy, method: str, step: str) -> Iterator[SolverState]:
    start = np.array(energy.data if energy.start is None else energy.start, float)
    for state in iterate(primal_problem(energy), start, method, step):
        yield SolverState(state.iteration, state.x, certify(energy, state.x))


def _subgradient_states(energy: Energy) -> Iterator[SolverState]:
    """Run the subgradient method.

    At a kink no single subgradient proves anything. Their mean, weighted by the step and
    favouring later ones, is a dual field that does.
    """
    ((function, operator),) = energy.penalties
    mean_field, total = zero_field(energy), 0.0
    for state in iterate(primal_problem(energy), energy.data.astype(float), "subgradient"):
        if state.iteration:
            weight = state.step * state.iteration**2
            total += weight
            mean_field += weight / total * (function.gradient(operator.apply(state.y)) - mean_field)
        yield SolverState(state.iteration, state.x, certify(energy, state.x, mean_field))
