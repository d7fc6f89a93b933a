"""TGV of a signal under the ℓ1 data term, which is a linear program.

First-order methods are slow on it when the weight is large, so HiGHS finishes what they leave.
"""

from collections.abc import Iterator

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.saddle import certify_second_order, weight_ratio
from tvdenoise.solvers.stopping import Criterion, SolverState

_PATIENCE = 2000


def suits_program(energy: Energy) -> bool:
    """Tell whether this is such an energy."""
    offers = energy.offers
    return {Trait.SIGNAL, Trait.NORM} <= offers and not {Trait.SQUARES, Trait.SINGLE} & offers


def finished_exactly(states: Iterator[SolverState], criterion: Criterion) -> Iterator[SolverState]:
    """Pass on a method's states. After `_PATIENCE` iterations, solve its unfinished items."""
    for state in states:
        yield state
        if state.iteration >= _PATIENCE:
            samples, certificate = state.samples.astype(float), state.certificate
            for item in np.flatnonzero(criterion.excess(certificate) > 1):
                energy = criterion.energy.select(np.array([item]))
                if (fields := _solve(energy)) is not None:
                    samples[item] = fields[0][0]
                    certificate = certificate.overwrite(
                        np.array([item]), certify_second_order(energy, *fields)
                    )
            yield SolverState(state.iteration + 1, samples, certificate)
            break
    yield from states


def _solve(energy: Energy) -> tuple[Array, Array, Array] | None:
    """Return u, v and q. Each absolute value is the sum of two variables that are not negative."""
    from scipy import optimize, sparse

    assert energy.second_order
    size, (low, high) = energy.grid.size, energy.fidelity.extremes
    span = float(high[0] - low[0]) or 1.0
    data = (energy.data.ravel() - low) / span
    weight = np.broadcast_to(energy.penalty.weight.ravel(), size)
    one = sparse.eye_array(size)
    first, second = (
        sparse.diags_array(edges.ravel().astype(float))
        for edges in (energy.grid.edges, energy.second_order.operator.edges)
    )
    step = sparse.eye_array(size, k=1) - one
    matrix = sparse.block_array(
        [
            [first @ step, -first @ step, -first, -one, one, None, None],
            [None, None, second @ step, None, None, -one, one],
        ]
    )
    costs = np.concatenate(
        [
            np.ones(2 * size),
            np.zeros(size),
            np.tile(weight, 2),
            np.tile(weight * weight_ratio(energy), 2),
        ]
    )
    bounds = np.tile([0, np.inf], (7 * size, 1))
    bounds[: 2 * size, 1], bounds[2 * size : 3 * size, 0] = [*(1 - data), *data], -np.inf
    targets = np.concatenate([-(first @ step) @ data, np.zeros(size)])
    found = optimize.linprog(costs, A_eq=matrix, b_eq=targets, bounds=bounds, method="highs-ipm")
    if not found.success:
        return None
    up, down, slopes = found.x[: 3 * size].reshape(3, 1, 1, size) * span
    samples = np.clip(energy.data + up - down, low, high)
    dual_tensor = (
        -found.eqlin.marginals[size:].reshape(1, 1, 1, size) * energy.second_order.operator.edges
    )
    return samples, slopes[:, :, None], dual_tensor
