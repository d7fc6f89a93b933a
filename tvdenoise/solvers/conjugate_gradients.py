"""Conjugate gradients in place for ½‖u − f‖² + ½⟨u, Au⟩, for each item."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array, per_item_like, stack
from tvdenoise.discretization.quadratic_form import Matrix, Product, QuadraticForm, rounding_error
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.stopping import Criterion, SolverState

# The recurrence drifts from the true gradient, so it aims a little lower, and is restarted.
_MARGIN = 1.03
_LONGEST_RUN = {"float32": 50, "float64": 300}
# A whole solve, with the setting of its weights, takes about as long as this many steps.
_STEPS_A_SOLVE = 25
# Small items go side by side, so many samples at a time.
_BATCH = 1 << 15


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`. It runs in float32, and again in float64 where the bound needs it."""
    energy, form = criterion.energy, criterion.energy.penalties[0].function
    assert isinstance(form, QuadraticForm)
    assert energy.start is not None
    matrices = {item: matrix for item, matrix in enumerate(form.matrices) if matrix}
    answers = {item: energy.start[item][0] for item in matrices}
    table, waiting = Certificate.zeros(energy.items).table(), list(matrices)
    steps, together = np.zeros(energy.items, int), -(-_BATCH // energy.grid.size)
    while True:
        before = Certificate(*table.copy())
        for first in range(0, len(waiting), together):
            items = waiting[first : first + together]
            system = System(stack([energy.data[k, 0] for k in items]), [matrices[k] for k in items])
            own = criterion if len(items) == energy.items else criterion.select(np.array(items))
            rows = stack([answers[item] for item in items])
            steps[items] += _descend(system, rows, own, options.max_iter - steps[items], threads)
            table[:, items] = system.sums(rows, threads)
            answers |= zip(items, rows, strict=True)
        samples = energy.data.astype(
            np.result_type(energy.data, *{u.dtype for u in answers.values()})
        )
        for item, answer in answers.items():
            samples[item, 0] = answer
        sums = Certificate(*table.copy())
        yield SolverState(int(steps.max()), samples, sums)
        del samples
        is_gaining = (before.residual == 0) | (sums.residual < before.residual / 2)
        if not (waiting := np.flatnonzero((criterion.excess(sums) > 1) & is_gaining).tolist()):
            return
        answers |= {item: answers[item].astype(float) for item in waiting}


def conjugate_gradients(
    product: Callable[[Array], Array], data: Array, samples: Array, moves: Array | bool = True
) -> Iterator[Array]:
    """Improve each item of `samples` in place, and yield their ‖∇E‖ before each step.

    This is the engine's method for a linear system, which needs no line search and a third of the
    memory (M. Hestenes and E. Stiefel, "Methods of Conjugate Gradients for Solving Linear
    Systems"). The norm comes from a recurrence, so it proves nothing. To stop an item, clear its
    entry of `moves`.
    """

    def ratio(top: Array, bottom: Array) -> Array:
        found = np.divide(top, bottom, out=np.zeros(len(top)), where=moves & (bottom > 0))
        return per_item_like(found, samples)

    residual = data - samples
    residual -= product(samples)
    direction, square = residual.copy(), inner(residual, residual)
    while True:
        yield np.sqrt(square)
        image = product(direction)
        image += direction
        if not (step := ratio(square, inner(direction, image))).any():
            return
        residual -= np.multiply(image, step, out=image)
        samples += np.multiply(direction, step, out=image)
        del image
        previous, square = square, inner(residual, residual)
        direction *= ratio(square, previous)
        direction += residual


def inner(left: Array, right: Array) -> Array:
    """Return each item's inner product, summed in an order that no thread count changes."""
    terms = left * right if left.ndim == 2 else np.einsum("...i,...i->...", left, right)
    return np.asarray(terms.reshape(len(left), -1).sum(axis=1, dtype=float))


@dataclass(frozen=True, eq=False)
class System:
    """The energy of some items: their data, stacked, and their matrices."""

    data: Array
    matrices: Sequence[Matrix]

    @cached_property
    def product(self) -> Product:
        """The product with A."""
        return self.matrices[0].stacked(self.matrices[1:])

    def removed(self, samples: Array) -> Array:
        """Return ‖u − f‖²."""
        change = samples - self.data
        return inner(change, change)

    def sums(self, samples: Array, threads: Threads) -> list[Array]:
        """Return the sums of a `Certificate`. The Hessian is at least I, so ‖u − u*‖ ≤ ‖∇E(u)‖."""
        gradient = self.product(np.asarray(samples, float), threads)
        value = inner(gradient, samples) / 2
        gradient += samples
        gradient -= self.data
        norm = np.sqrt(inner(gradient, gradient))
        norm += [*map(rounding_error, self.matrices, samples)]
        del gradient
        removed = self.removed(samples)
        return [removed / 2, value, 0 * value, norm**2, removed]


def _descend(
    system: System, samples: Array, criterion: Criterion, most: Array, threads: Threads
) -> Array:
    """Improve each item of `samples` until it seems to meet the criterion, and count its steps."""
    data = system.data.astype(samples.dtype, copy=False)
    most = most.clip(0, _LONGEST_RUN[samples.dtype.name])
    steps, moves, none = np.zeros_like(most), most > 0, np.zeros(len(most))
    for norm in conjugate_gradients(lambda x: system.product(x, threads), data, samples, moves):
        if steps.any():
            removed = system.removed(samples)
            sums = Certificate(removed / 2, none, none, (_MARGIN * norm) ** 2, removed)
            moves &= (steps < most) & (criterion.excess(sums) > 1)
        if not moves.any():
            break
        steps += moves
        threads.report(samples.size / _STEPS_A_SOLVE)
    return steps
