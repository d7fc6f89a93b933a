"""When a compiled iteration stops to check its bound, and in what precision it runs."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.solvers.stopping import Criterion, SolverState

# Rounding can stop a run above the estimated floor, as it does under a very uneven weight map.
_LONG_RUN, _LEAST_PROGRESS = 1000, 0.97
# A shorter run often meets a criterion below that floor, and float64 would triple the peak memory.
_SHORT_RUN = 16


class CheckSchedule(NamedTuple):
    """The iteration of the first check, and how far a prediction of the next is trusted.

    That is `most` iterations, plus `growth` times those already done. The prediction takes the
    bound to fall as the power `rate` of the iterations.
    """

    first: Array | int
    most: Array | int = 96
    growth: float = 0.5
    rate: float = 0.9


class Iteration(Protocol):
    """A compiled method whose items advance independently."""

    real: type

    def advance_and_certify(self, counts: Array) -> tuple[Array, Certificate]:
        """Take each item some iterations further, and return the samples and their sums."""

    def promote(self) -> None:
        """Go on in float64."""


def checked_states(
    iteration: Iteration, criterion: Criterion, max_iter: int, schedule: CheckSchedule
) -> Iterator[SolverState]:
    """Yield a state at each check.

    A check costs several iterations, so the next one is set where the bound is expected to
    meet the criterion. Each item has its own schedule, and stops once it is done: its answer does
    not depend on the items beside it.
    """
    done = np.zeros(criterion.energy.items, np.int64)
    counts = done + np.minimum(schedule.first, max_iter)
    excess = np.full(criterion.energy.items, np.inf)
    while counts.any():
        samples, certificate = iteration.advance_and_certify(counts)
        done += counts
        yield SolverState(int(done.max()), samples, certificate)

        before, excess = excess, criterion.excess(certificate)
        unmet = excess > 1
        stuck = (done > _LONG_RUN) & (excess > _LEAST_PROGRESS * before)
        if (
            iteration.real is np.float32
            and (stuck | _at_floor(criterion, certificate, done))[unmet].any()
        ):
            iteration.promote()
        wanted = done * np.maximum(np.fmin(excess, 1e3) ** (1 / schedule.rate) - 1, 0.06) + 2
        trusted = np.minimum(wanted, schedule.most + schedule.growth * done).astype(np.int64)
        counts = np.where(unmet, np.minimum(trusted, max_iter - done), 0)


def _at_floor(criterion: Criterion, certificate: Certificate, done: Array) -> Array:
    return np.asarray(
        criterion.outgrows_single(certificate) & (done >= _SHORT_RUN)
        | np.isinf(certificate.distance)
    )
