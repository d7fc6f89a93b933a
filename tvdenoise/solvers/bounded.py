"""The compiled dual iteration within a box, for solves in blocks.

With v = f + div p, the box's best dual variable r is the part of v that lies outside it, and then
u = v − r (A. Beck and M. Teboulle, "Fast Gradient-Based Algorithms for Constrained Total Variation
Image Denoising and Deblurring Problems"). So the kernel needs no box of its own: it is given f − r
as its data. An r that is even two iterations old takes several times as many iterations.
"""

from collections.abc import Callable

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import HEAD, TAIL, along
from tvdenoise.solvers.dual import DualGradient


def with_data(energy: Energy, data: Array) -> Energy:
    """Return a plain energy with other data."""
    return Energy.denoising(Squares(data), energy.grid, energy.penalty)


def plus_divergence(data: Array, field: Array, spacing: tuple[float, ...]) -> Array:
    """Return f + div p in the precision of f, including p at the grid's far border."""
    total = np.zeros_like(data)
    for axis, h in enumerate(spacing):
        flow = field[:, :, axis] if h == 1 else field[:, :, axis] / h
        total += flow
        total[along(axis, len(spacing), TAIL)] -= flow[along(axis, len(spacing), HEAD)]
    total += data
    return total


def advance_within(
    solver: DualGradient,
    energy: Energy,
    shifted: Array,
    outside: Callable[[Array], Array],
    iterations: int,
) -> Array:
    """Iterate, and return u + r.

    Parameters
    ----------
    solver : DualGradient
        It was made for `shifted`, an array that is overwritten with each f − r.
    energy : Energy
        With the true data, and without the box.
    outside : callable
        Gives the items minus their projection onto the box.
    """
    field, spacing = solver.fields()[0], energy.grid.spacing
    data, once = energy.data.astype(shifted.dtype, copy=False), np.ones(energy.items, int)
    for _ in range(iterations):
        np.subtract(data, outside(plus_divergence(data, field, spacing)), out=shifted)
        solver.advance(once)
    free = plus_divergence(energy.data, field, spacing)
    excess = outside(free)
    free -= excess
    return np.asarray(np.add(solver.primal_point(free), excess, out=excess))
