"""Minimising ½‖u − f‖² + ½⟨u, KᵀWKu⟩, and proving how near the answer is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvdenoise.arrays import EPSILON, Array
from tvdenoise.optim.problem import Problem
from tvdenoise.routes.threads import Threads

Box = tuple[slice, ...]

# The relative rounding of `normal`: sums of under 100 terms, whose absolute values add up to at
# most 30 times the operator's norm.
_ROUNDING = 3000 * EPSILON
# The recurrence drifts from the true gradient, so it aims a little lower, and starts anew in time.
_MARGIN = 1.03
_LONGEST_RUN = {"float32": 50, "float64": 300}


class Penalty(Protocol):
    """A quadratic penalty ½⟨u, KᵀWKu⟩."""

    @property
    def curvature(self) -> float:
        """A bound on the norm of `normal`."""

    def normal(self, samples: Array, threads: Threads) -> Array:
        """Return KᵀWK · samples, in their precision."""


def conjugate_gradients(
    penalty: Penalty, data: Array, samples: Array, threads: Threads
) -> Iterator[float]:
    """Improve `samples` in place, and yield the gradient's norm before each step.

    This is the engine's method for a linear system, which needs no line search and a third of the
    memory (M. Hestenes and E. Stiefel, "Methods of Conjugate Gradients for Solving Linear
    Systems"). The norm comes from a recurrence, so it proves nothing.
    """
    residual = data - samples
    residual -= penalty.normal(samples, threads)
    direction, square = residual.copy(), inner(residual, residual)
    while True:
        yield square**0.5
        image = penalty.normal(direction, threads)
        image += direction
        if not (square > 0 and (bend := inner(direction, image)) > 0):
            return
        step = square / bend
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
    """The energy of one item: its data, its penalty, and the samples from which to start."""

    data: Array
    penalty: Penalty
    start: Array

    def gradient(self, samples: Array, threads: Threads, part: Box = ()) -> tuple[Array, float]:
        """Return ∇E in float64, and the share of the penalty that falls to `part`."""
        gradient = self.penalty.normal(np.asarray(samples, float), threads)
        value = inner(gradient[part], samples[part]) / 2
        gradient += samples
        gradient -= self.data
        return gradient, value

    def removed(self, samples: Array, part: Box = ()) -> float:
        """Return ‖u − f‖²."""
        change = samples[part] - self.data[part]
        return inner(change, change)

    def sums(self, samples: Array, threads: Threads, part: Box = ()) -> list[float]:
        """Return the sums of a `Proof`. The Hessian is at least I, so ‖u − u*‖ ≤ ‖∇E(u)‖."""
        gradient, value = self.gradient(samples, threads, part)
        norm = inner(gradient[part], gradient[part]) ** 0.5
        del gradient
        largest = float(max(samples.max(), -samples.min()))
        norm += _ROUNDING * (1 + self.penalty.curvature) * largest * samples.size**0.5
        removed = self.removed(samples, part)
        return [removed / 2, value, 0, norm**2, removed]

    def problem(self, threads: Threads) -> Problem:
        """Pose the energy for the engine."""
        return Problem(
            fun=lambda samples: self.gradient(samples, threads)[1] + self.removed(samples) / 2,
            grad=lambda samples: self.gradient(samples, threads)[0],
            lipschitz=1 + self.penalty.curvature,
            convexity=1.0,
        )


def descend(
    system: System,
    samples: Array,
    is_near: Callable[[float, float], bool],
    most: int,
    threads: Threads,
) -> int:
    """Improve `samples` until `is_near(‖∇E‖, ‖u − f‖²)` seems to hold, and count the steps."""
    data, steps = system.data.astype(samples.dtype, copy=False), 0
    most = min(most, _LONGEST_RUN[samples.dtype.name])
    for steps, norm in enumerate(conjugate_gradients(system.penalty, data, samples, threads)):
        if steps >= most or (steps and is_near(_MARGIN * norm, system.removed(samples))):
            break
    return steps
