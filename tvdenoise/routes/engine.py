"""The route for a method asked for by name: the engine itself, checked at every iterate."""

from collections.abc import Iterator

from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.dual import dual_problem, primal_point, zero_field
from tvdenoise.formulations.primal import primal_problem, witness
from tvdenoise.formulations.proof import prove
from tvdenoise.optim.methods import iterate
from tvdenoise.routes.goal import State


def dual_states(energy: Energy, method: str, step: str) -> Iterator[State]:
    """Run a method on the dual problem, from the zero field."""
    problem = dual_problem(energy)
    condition = None
    if method == "nesterov-fixed" and not problem.prox_convexity:
        condition = max(1.0, max(energy.grid.shape) / 4) ** 2  # Walkington's estimate.
    for state in iterate(problem, zero_field(energy), method, step, condition=condition):
        samples = primal_point(energy, state.x)
        yield State(state.iteration, samples, prove(energy, samples, state.x))


def primal_states(energy: Energy, method: str, step: str) -> Iterator[State]:
    """Run a method on the energy itself, from the data."""
    for state in iterate(primal_problem(energy), energy.data.astype(float), method, step):
        yield State(state.iteration, state.x, prove(energy, state.x, witness(energy, state.x)))


def subgradient_states(energy: Energy) -> Iterator[State]:
    """Run the subgradient method on the energy.

    At a kink no single subgradient proves anything. Their mean, weighted by the step and
    favouring later ones, is a dual field that does.
    """
    mean_field, total = zero_field(energy), 0.0
    for state in iterate(primal_problem(energy), energy.data.astype(float), "subgradient"):
        if state.iteration:
            share = state.step * state.iteration**2
            total += share
            mean_field += share / total * (witness(energy, state.y) - mean_field)
        yield State(state.iteration, state.x, prove(energy, state.x, mean_field))
