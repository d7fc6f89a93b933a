"""Minimising ½‖u − f‖² + ½⟨u, KᵀWKu⟩, and proving how near the answer is."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.routes.threads import Threads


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
        if not (bend := inner(direction, image)) > 0:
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
