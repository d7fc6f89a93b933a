"""The solver for bounds, holes and blur, and when it stops to check."""

import math
from collections.abc import Iterator

import numpy as np

from tvdenoise.arrays import Array, item_sums
from tvdenoise.discretization.colour import pooled
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.restoring import certify_restored
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.admm.guesses import guess
from tvdenoise.solvers.admm.iteration import Admm
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.stopping import Criterion, SolverState

# The gap is some 100 times the excess energy. So an item counts as stationary once a third of
# all its iterations has lowered the energy by less than the first fraction, and moved the answer
# by less than the second fraction of its way from the start. Both were chosen by judgement.
_STATIONARY_ENERGY, _STATIONARY_MOVE = 4e-3, 0.06
_GROWTH = 1.5
# Up to so many updates of a sample, iterations cost next to nothing and only the gap ends them.
_FREE_UPDATES, _FREE_ITERATIONS = 1 << 18, 500
# A check costs about ten iterations, so a large problem that is still moving gets none before this.
_FIRST_CHECK = 100
_LAST_SINGLE = 300


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`. Each run of iterations is half as long as all before it."""
    energy, admm = criterion.energy, criterion.energy.iteration
    start = first = np.asarray(energy.data if energy.start is None else energy.start)
    if admm is None:
        if Trait.LENGTHS in energy.offers and (guessed := guess(energy, first, threads)):
            first, duals = guessed
            yield SolverState(0, first, certify_restored(energy, first, duals))
        admm = Admm(energy, first, float if energy.grid.ndim == 1 else np.float32)

    done, free = 0, min(_FREE_UPDATES // start.size, _FREE_ITERATIONS)
    before, is_stationary = (start, np.full(len(start), np.inf)), np.zeros(len(start), bool)
    while True:
        count = min(math.ceil(max(done * (_GROWTH - 1), 8)), 1000, options.max_iter - done)
        admm.run(count)
        done += count
        scene = admm.scene()
        if not energy.is_strongly_convex:
            now = scene, energy.value(scene)
            is_stationary, before = _is_stationary(energy, start, before, now), now
            # A run that the cap has cut short tells nothing.
            is_stationary &= done >= free and count >= min(done // 3, 1000)
        is_due = not free <= done < min(_FIRST_CHECK, options.max_iter)
        if energy.is_strongly_convex or is_due or is_stationary.all():
            scene = energy.constraint.clip(scene.astype(float))
            yield SolverState(
                done, scene, certify_restored(energy, scene, admm.duals()), is_stationary
            )
        admm.retune(energy, float if done >= _LAST_SINGLE else None)


def _is_stationary(
    energy: Energy, start: Array, before: tuple[Array, Array], now: tuple[Array, Array]
) -> Array:
    def distance(first: Array, second: Array) -> Array:
        return pooled(item_sums((first - second)[energy.blur.window] ** 2), energy.planes) ** 0.5

    is_level = np.abs(before[1] - now[1]) <= _STATIONARY_ENERGY * now[1]
    is_still = distance(now[0], before[0]) <= _STATIONARY_MOVE * distance(now[0], start)
    return np.asarray(is_level & is_still)
