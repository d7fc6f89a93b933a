"""The quickest solver for total variation: the primal-dual hybrid gradient method.

It is M. Zhu and T. Chan's, "An Efficient Primal-Dual Hybrid Gradient Algorithm for Total
Variation Image Restoration", with steps of our own. Iteration k = 0, 1, … is

    p⁺ = project(p + (k + 3)/L·∇u),    u⁺ = u + 4/(k + 6)·(f + m⁻¹ div p⁺ − u).

Where the projection is inactive this is the heavy-ball method, with a step that tends to 4/L, twice
POGM's. With 4/(k + 5) the highest frequency would not be damped. The momentum lies in u, so no
second field is stored, and the bound is proved for u itself.

A change in p spreads by about half a sample an iteration, so from p = 0 a flat region takes
iterations in proportion to its width. A multigrid start does that work on coarser grids.
Any field is a valid start, so that has no bearing on the error bound.
"""

from collections.abc import Iterator

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.coarsening import coarsen, halvable_axes, refine
from tvdenoise.solvers.dual import DualGradient
from tvdenoise.solvers.iteration_estimate import RATE, expected_iterations, iterations_when_warm
from tvdenoise.solvers.schedule import CheckSchedule, checked_states
from tvdenoise.solvers.stopping import Criterion, SolverState

# The expected iterations that repay one coarser grid, and the factor for each further one.
_FIRST_LEVEL, _NEXT_LEVEL = 41, 1.4
# A solve of fewer updates is over before another grid is set up.
_LEAST_UPDATES = 1_000_000
# Coarse grids get this fraction of the iterations for each axis, as each makes them cheaper.
_COARSE_FRACTION = 0.3


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`."""
    energy, schedule = criterion.energy, CheckSchedule(16, rate=RATE)
    iteration = options.warm_start and options.warm_start.resume(HybridGradient, energy, threads)
    if iteration:
        schedule = schedule._replace(first=iterations_when_warm(criterion))
    elif options.is_trial:
        iteration = HybridGradient(energy, threads)
    else:
        expected = np.minimum(expected_iterations(criterion), options.max_iter)
        iteration = multigrid_start(energy, expected, threads)
        # A short run's bound falls faster than predicted.
        schedule = schedule._replace(first=expected, most=np.minimum(3 * expected, schedule.most))
    if options.warm_start:
        options.warm_start.keep(energy, iteration)
    return checked_states(iteration, criterion, options.max_iter, schedule)


class HybridGradient(DualGradient):
    """The dual kernel with those steps. The first u is that of the field which it starts from.

    The kernel ends an iteration with p. The next iteration, or a check, then updates u.
    """

    _carries = False

    def primal_point(self, from_dual: Array) -> Array:
        """Turn f + m⁻¹ div p into u, in place."""
        # In this precision, so that it is 0 where nothing has moved.
        lagging = self._space.view(self._samples) - from_dual.astype(self.real, copy=False)
        lagging *= per_item(self._lags, lagging.ndim).astype(self.real)
        from_dual += lagging
        return from_dual

    def advance_and_certify(self, counts: Array) -> tuple[Array, Certificate]:
        """Advance, and return u and its sums."""
        found = super().advance_and_certify(counts)
        self._lags[counts > 0] = 1
        return found

    def _schedule(self, depths: Array) -> Array:
        ages = self._ages[:, None] + np.arange(depths.max())
        rows: Array = np.zeros((*ages.shape, 6), self.real)
        rows[..., 0], rows[..., 1] = _lags_after(ages), self._step * (ages + 3)
        rows[:, 0, 0] = self._lags
        self._lags = np.where(depths > 0, _lags_after(self._ages + depths), self._lags)
        return rows


def _lags_after(ages: Array) -> Array:
    """Return the fraction of u that is kept after the last of `ages` iterations."""
    return np.asarray((ages + 1) / (ages + 5))


def multigrid_start(energy: Energy, expected: Array, threads: Threads) -> HybridGradient:
    """Return a solver whose field comes from coarser grids, where they repay their cost.

    `expected` holds each item's iterations on the full grid. It alone decides the item's start.
    """
    levels = 1 + np.log(expected / _FIRST_LEVEL) // np.log(_NEXT_LEVEL)
    levels[expected * energy.data[0].size < _LEAST_UPDATES] = 0
    fraction = _COARSE_FRACTION * np.clip(energy.grid.ndim, 2, 3)
    return _start(energy, levels, (fraction * expected).astype(np.int64), threads)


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
