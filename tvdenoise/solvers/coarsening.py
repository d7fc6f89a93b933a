"""An energy on a grid of half the resolution, and its dual field on the full grid again."""

import math
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid, along
from tvdenoise.kernels.threads import Threads
from tvdenoise.kernels.transfer import average_rows, spread_rows
from tvdenoise.solvers.workspace import Field

_SHORTEST = 16


def halvable_axes(grid: Grid) -> list[int]:
    """Return the axes that are long enough to halve, and are among the most finely sampled."""
    spacing = {axis: h for axis, h in enumerate(grid.spacing) if grid.shape[axis] >= _SHORTEST}
    return [axis for axis, h in spacing.items() if h < 2 * min(spacing.values())]


def coarsen(energy: Energy, axes: list[int], threads: Threads) -> Energy:
    """Average pairs of samples along `axes`, leaving out an odd last one.

    A pair is missing if either sample is, so that the refined field is 0 wherever there is no edge.
    """
    grid, present = energy.grid, energy.grid.present
    for axis in axes:
        present = None if present is None else _both(present, axis)
    data = _means(energy.data, axes, threads)
    spacing = tuple(2 * h if axis in axes else h for axis, h in enumerate(grid.spacing))
    mass = energy.fidelity.mass
    mass = mass if mass.size == 1 else _means(mass, axes, threads)
    penalty = replace(energy.penalty, weight=_means(energy.penalty.weight, axes, threads))
    return Energy.denoising(Squares(data, mass), Grid(data.shape[2:], spacing, present), penalty)


def refine(coarse: Field, axes: list[int], fine: Field, threads: Threads) -> None:
    """Write a coarse field into `fine`, which holds zeros.

    Each fine sample gets the divergence of the coarse one that covers it.
    """
    grids = _grids(fine.shape, axes)

    def fill(start: int, stop: int) -> None:
        for direction, (flow, out) in enumerate(zip(coarse.flows, fine.flows, strict=True)):
            spread_rows(start, stop, *grids, direction, flow, coarse.origins, out, fine.origins)

    channels = len(fine.origins)
    rows = channels * math.prod(coarse.shape[:-1])
    threads.in_slabs(fill, rows, channels * math.prod(fine.shape))


def _means(values: Array, axes: list[int], threads: Threads) -> Array:
    axes = [axis for axis in axes if values.shape[2 + axis] > 1]
    if not axes:
        return values
    grids = _grids(values.shape[2:], axes)
    means = np.empty((*values.shape[:2], *grids[0]), values.dtype)
    fine = np.ascontiguousarray(values).reshape(math.prod(values.shape[:2]), -1)
    fine.flags.writeable = False  # So that read-only input needs no second compilation.
    threads.in_slabs(
        lambda start, stop: average_rows(start, stop, *grids, fine, means.ravel()),
        math.prod(means.shape[:-1]),
        values.size,
    )
    return means


def _grids(shape: tuple[int, ...], axes: list[int]) -> tuple[Array, Array, Array]:
    """Return the coarse shape, the factors and the fine strides."""
    factors = [2 if axis in axes else 1 for axis in range(len(shape))]
    return np.floor_divide(shape, factors), np.array(factors), flat_strides(shape)


def _both(present: Array, axis: int) -> Array:
    """Tell where both samples of a pair along an axis of space are present."""
    ndim, stop = present.ndim - 2, present.shape[2 + axis] // 2 * 2
    first, second = (present[along(axis, ndim, slice(side, stop, 2))] for side in (0, 1))
    return np.asarray(first & second)
