"""Starting total variation from its solutions on coarser grids.

An iteration carries news half a sample, so from a zero field most of the work goes into
crossing flat regions. A grid of half the resolution crosses them in half the iterations, each
at a fraction of the cost. Any field is a valid start, so none of this bears on the proof.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.routes.coarsening import coarsen, halvable_axes, refine
from tvdenoise.routes.hybrid import HybridGradient
from tvdenoise.routes.threads import Threads

# The expected iterations that repay one coarser grid, and the factor for each further one.
_FIRST_LEVEL, _NEXT_LEVEL = 41, 1.4
# A solve of fewer updates is over before another grid is set up.
_LEAST_UPDATES = 1_000_000
# Coarse grids get this share of the iterations for each axis, as each makes them cheaper.
_SHARE_PER_AXIS = 0.3


def started_solver(energy: Energy, expected: Array, threads: Threads) -> HybridGradient:
    """Return a solver whose field comes from coarser grids, where they repay their cost.

    `expected` holds each item's iterations on the full grid. It alone decides the item's start.
    """
    levels = 1 + np.log(expected / _FIRST_LEVEL) // np.log(_NEXT_LEVEL)
    levels[expected * energy.data[0].size < _LEAST_UPDATES] = 0
    share = _SHARE_PER_AXIS * np.clip(energy.grid.ndim, 2, 3)
    return _start(energy, levels, (share * expected).astype(np.int64), threads)


def _start(energy: Energy, levels: Array, counts: Array, threads: Threads) -> HybridGradient:
    axes = halvable_axes(energy.grid)
    if not axes or levels.max() < 1:
        return HybridGradient(energy, threads)
    coarse = _start(coarsen(energy, axes, threads), levels - 1, counts, threads)
    coarse.advance(np.where(levels >= 1, counts, 0))
    field = coarse.dual_field()
    del coarse  # So that its memory serves again.
    solver = HybridGradient(energy, threads)
    refine(field, axes, solver.dual_field(), threads)
    return solver
