"""When a compiled iteration stops to check its bound, and in what precision it runs."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.formulations.proof import Proof
from tvdenoise.routes.goal import Goal, State

# Rounding can stop a run above the estimated floor, as it does under a very uneven weight map.
_LONG_RUN, _LEAST_PROGRESS = 1000, 0.97
# A shorter run often meets a goal below that floor, and float64 would triple the peak memory.
_SHORT_RUN = 16


class Pace(NamedTuple):
    """The iteration of the first check, and how far a prediction of the next is trusted.

    That is `reach` iterations, plus a `share` of those already done. The prediction takes the bound
    to fall as the power `rate` of the iterations.
    """

    first: Array | int
    reach: Array | int = 96
    share: float = 0.5
    rate: float = 0.9


class Iteration(Protocol):
    """A compiled method whose items advance independently."""

    real: type

    def advance_and_prove(self, counts: Array) -> tuple[Array, Proof]:
        """Take each item some iterations further, and return the samples and their sums."""

    def promote(self) -> None:
        """Go on in float64."""


def checked_states(iteration: Iteration, goal: Goal, max_iter: int, pace: Pace) -> Iterator[State]:
    """Yield a state at each check.

    A check costs several iterations, so the next one is set where the bound is expected to
    meet the goal. Each item keeps its own schedule, and rests once it is done: its answer does
    not depend on the items beside it.
    """
    done = np.zeros(goal.energy.items, np.int64)
    counts = done + np.minimum(pace.first, max_iter)
    excess = np.full(goal.energy.items, np.inf)
    while counts.any():
        samples, proof = iteration.advance_and_prove(counts)
        done += counts
        yield State(int(done.max()), samples, proof)

        before, excess = excess, goal.excess(proof)
        unmet = excess > 1
        stuck = (done > _LONG_RUN) & (excess > _LEAST_PROGRESS * before)
        if iteration.real is np.float32 and (stuck | _at_floor(goal, proof, done))[unmet].any():
            iteration.promote()
        wanted = done * np.maximum(np.fmin(excess, 1e3) ** (1 / pace.rate) - 1, 0.06) + 2
        trusted = np.minimum(wanted, pace.reach + pace.share * done).astype(np.int64)
        counts = np.where(unmet, np.minimum(trusted, max_iter - done), 0)


def _at_floor(goal: Goal, proof: Proof, done: Array) -> Array:
    return np.asarray(goal.outgrows_single(proof) & (done >= _SHORT_RUN) | np.isinf(proof.distance))
