"""The exact route for total variation on signals."""

from itertools import pairwise

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.proof import Proof
from tvdenoise.kernels.taut_string import solve_signals
from tvdenoise.routes.goal import State
from tvdenoise.routes.threads import Threads

_SAMPLE_COST = 16
# A jump smaller than this share of the data may be rounding, and its sign is not trusted.
_TIE = 1e-13


def solve_taut_string(energy: Energy, threads: Threads) -> State:
    """Minimise TV on signals of one channel, without iterating."""
    grid, penalty = energy.grid, energy.penalty
    data = np.asarray(energy.data, dtype=float).reshape(energy.items, -1)
    data.flags.writeable = False
    # No running sum exceeds this, and a far greater radius would swamp the sums it is added to.
    ample = 4.0 * grid.size * energy.magnitudes
    weights = np.minimum(energy.mean_weights / grid.spacing[0], ample)
    weight_map = None
    if not penalty.uniform or grid.present is not None:
        radii = (penalty.weight / grid.spacing[0] * grid.link(0))[:, 0]
        weight_map = np.ascontiguousarray(np.minimum(radii, ample[:, None]))
    masses = None if grid.mass is None else np.ascontiguousarray(grid.mass[:, 0])
    out, sums = np.empty(data.shape), np.empty((energy.items, 5))
    ties = _TIE * energy.magnitudes

    def solve_rows(rows: tuple[int, int]) -> None:
        scratch: Array = np.empty(5 * grid.size)
        solve_signals(*rows, data, masses, weights, weight_map, ties, scratch, out, sums)

    updates = _SAMPLE_COST * data.size
    shares = min(threads.useful(updates), energy.items)
    edges = [energy.items * share // shares for share in range(shares + 1)]
    threads.run(solve_rows, list(pairwise(edges)), updates)
    return State(0, out.reshape(energy.data.shape), Proof(*sums.T))
