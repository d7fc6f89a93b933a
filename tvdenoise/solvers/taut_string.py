"""The exact solver for total variation on signals."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.kernels.taut_string import solve_signals
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.stopping import Criterion, SolverState

_SAMPLE_COST = 16
# A jump smaller than this fraction of the data may be rounding, and its sign is not trusted.
_TIE = 1e-13


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`. It yields a single state."""
    return iter([solve_taut_string(criterion.energy, threads)])


def solve_taut_string(energy: Energy, threads: Threads) -> SolverState:
    """Minimise TV on signals of one channel, without iterating."""
    grid, penalty = energy.grid, energy.penalty
    data = np.asarray(energy.data, dtype=float).reshape(energy.items, -1)
    data.flags.writeable = False
    # No running sum exceeds this, so a greater weight has the same answer, with more rounding.
    ample = 4.0 * grid.size * energy.magnitudes
    weights = np.minimum(energy.mean_weights / grid.spacing[0], ample)
    weight_map = None
    if not penalty.uniform or grid.present is not None:
        radii = (penalty.weight / grid.spacing[0] * grid.edge_mask(0))[:, 0]
        weight_map = np.ascontiguousarray(np.minimum(radii, ample[:, None]))
    fidelity = energy.fidelity
    masses = None if fidelity.has_unit_mass else np.ascontiguousarray(fidelity.mass[:, 0])
    out, sums = np.empty(data.shape), np.empty((energy.items, 5))
    ties = _TIE * energy.magnitudes

    def solve_rows(rows: tuple[int, int]) -> None:
        scratch: Array = np.empty(5 * grid.size)
        solve_signals(*rows, data, masses, weights, weight_map, ties, scratch, out, sums)

    updates = _SAMPLE_COST * data.size
    parts = min(threads.useful(updates), energy.items)
    edges = [energy.items * part // parts for part in range(parts + 1)]
    threads.run(solve_rows, list(pairwise(edges)), updates)
    return SolverState(0, out.reshape(energy.data.shape), Certificate(*sums.T))
