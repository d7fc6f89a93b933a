"""Conjugate gradients in place for ½‖u − f‖² + ½⟨u, Au⟩, item by item."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.quadratic_form import Matrix, QuadraticForm, rounding_error
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.stopping import Criterion, SolverState

# The recurrence drifts from the true gradient, so it aims a little lower, and is restarted.
_MARGIN = 1.03
_LONGEST_RUN = {"float32": 50, "float64": 300}


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`. It runs in float32, and again in float64 where the bound needs it."""
    energy, found = criterion.energy, _systems(criterion.energy)
    answers = {item: system.start for item, system in found.items()}
    table, waiting = Certificate.zeros(energy.items).table(), list(found)
    steps = dict.fromkeys(found, 0)
    while True:
        before = Certificate(*table.copy())
        for item in waiting:
            single = criterion if energy.items == 1 else criterion.select(np.array([item]))
            most = options.max_iter - steps[item]
            steps[item] += _descend(found[item], answers[item], single, most, threads)
            table[:, item] = found[item].sums(answers[item], threads)
        samples = energy.data.astype(
            np.result_type(energy.data, *{u.dtype for u in answers.values()})
        )
        for item, answer in answers.items():
            samples[item, 0] = answer
        sums = Certificate(*table.copy())
        yield SolverState(max(steps.values(), default=0), samples, sums)
        del samples
        is_gaining = (before.residual == 0) | (sums.residual < before.residual / 2)
        if not (waiting := np.flatnonzero((criterion.excess(sums) > 1) & is_gaining).tolist()):
            return
        answers |= {item: answers[item].astype(float) for item in waiting}


def _systems(energy: Energy) -> dict[int, "System"]:
    """Return the linear system of each item that has a matrix."""
    form = energy.penalties[0].function
    assert isinstance(form, QuadraticForm)
    assert energy.start is not None
    parts = enumerate(zip(energy.data, form.matrices, energy.start, strict=True))
    return {item: System(f[0], matrix, u[0]) for item, (f, matrix, u) in parts if matrix}


def conjugate_gradients(
    matrix: Matrix, data: Array, samples: Array, threads: Threads, factor: float = 1.0
) -> Iterator[float]:
    """Improve `samples` in place for A times `factor`, and yield ‖∇E‖ before each step.

    This is the engine's method for a linear system, which needs no line search and a third of the
    memory (M. Hestenes and E. Stiefel, "Methods of Conjugate Gradients for Solving Linear
    Systems"). The norm comes from a recurrence, so it proves nothing.
    """

    def product(x: Array) -> Array:
        image = matrix.normal(x, threads)
        return image if factor == 1 else factor * image

    residual = data - samples
    residual -= product(samples)
    direction, square = residual.copy(), inner(residual, residual)
    while True:
        yield square**0.5
        image = product(direction)
        image += direction
        if not (square > 0 and (curvature := inner(direction, image)) > 0):
            return
        step = square / curvature
        residual -= np.multiply(image, step, out=image)
        samples += np.multiply(direction, step, out=image)
        del image
        previous, square = square, inner(residual, residual)
        direction *= square / previous
        direction += residual


def inner(left: Array, right: Array) -> float:
    """Return the inner product, summed in an order that no thread count changes."""
    if left.ndim == 1:
        return float((left * right).sum(dtype=float))
    return float(np.einsum("...i,...i->...", left, right).sum(dtype=float))


@dataclass(frozen=True, eq=False)
class System:
    """The energy of one item: its data, its matrix, and the samples from which to start."""

    data: Array
    matrix: Matrix
    start: Array

    def removed(self, samples: Array) -> float:
        """Return ‖u − f‖²."""
        change = samples - self.data
        return inner(change, change)

    def sums(self, samples: Array, threads: Threads) -> list[float]:
        """Return the sums of a `Certificate`. The Hessian is at least I, so ‖u − u*‖ ≤ ‖∇E(u)‖."""
        gradient = self.matrix.normal(np.asarray(samples, float), threads)
        value = inner(gradient, samples) / 2
        gradient += samples
        gradient -= self.data
        norm = inner(gradient, gradient) ** 0.5 + rounding_error(self.matrix, samples)
        del gradient
        removed = self.removed(samples)
        return [removed / 2, value, 0, norm**2, removed]


def _descend(
    system: System, samples: Array, criterion: Criterion, most: int, threads: Threads
) -> int:
    """Improve `samples` until they seem to meet the criterion, and count the steps."""
    data, steps = system.data.astype(samples.dtype, copy=False), 0
    most = min(most, _LONGEST_RUN[samples.dtype.name])

    def is_near(norm: float) -> bool:
        removed = system.removed(samples)
        sums = np.array([[removed / 2], [0], [0], [norm**2], [removed]])
        return bool(criterion.excess(Certificate(*sums))[0] <= 1)

    for steps, norm in enumerate(conjugate_gradients(system.matrix, data, samples, threads)):
        if steps >= most or (steps and is_near(_MARGIN * norm)):
            break
    return steps
