"""An energy on a grid of half the resolution, and its dual field on the full grid again."""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import HEAD, TAIL, Grid, along

_SHORTEST = 16


def halvable_axes(grid: Grid) -> list[int]:
    """Return the axes that are long enough to halve, and are among the most finely sampled."""
    spacing = {axis: h for axis, h in enumerate(grid.spacing) if grid.shape[axis] >= _SHORTEST}
    return [axis for axis, h in spacing.items() if h < 2 * min(spacing.values())]


def coarsen(energy: Energy, axes: list[int]) -> Energy:
    """Average pairs of samples along `axes`, leaving out an odd last one.

    A pair is missing if either sample is, so that no flow comes to cross a cut link.
    """
    grid = energy.grid

    def mean(values: Array) -> Array:
        varying = [axis for axis in axes if values.shape[2 + axis] > 1]
        for axis in varying:
            values = np.add(*_pairs(values, axis))
        return values * 0.5 ** len(varying)

    data, present = mean(energy.data), grid.present
    for axis in axes:
        present = None if present is None else np.logical_and(*_pairs(present, axis))
    spacing = tuple(2 * h if axis in axes else h for axis, h in enumerate(grid.spacing))
    coarse = Grid(data.shape[2:], spacing, present, None if grid.mass is None else mean(grid.mass))
    penalty = replace(energy.penalty, weight=mean(energy.penalty.weight))
    return replace(energy, data=data, grid=coarse, penalty=penalty)


def refine(flow: Array, direction: int, axes: list[int], out: Array) -> None:
    """Write one component of a coarse field into `out`, which holds zeros on the fine grid.

    The flow is interpolated along its own direction and repeated across it, so that each fine
    sample gets the divergence of the coarse one that covers it.
    """
    head, tail = (along(direction, flow.ndim - 2, part) for part in (HEAD, TAIL))
    # The last axis is the slow one to interleave, so it comes while there is least to copy.
    for axis in reversed(axes):
        shape = [2 * n if k == 2 + axis else n for k, n in enumerate(flow.shape)]
        fine = out[tuple(map(slice, shape))] if axis == axes[0] else np.empty(shape, out.dtype)
        first, second = _pairs(fine, axis)
        first[...] = second[...] = flow
        if axis == direction:
            first[tail] += flow[head]
            first *= 0.5
        flow = fine


def _pairs(values: Array, axis: int) -> tuple[Array, Array]:
    """View the first and the second sample of each pair along an axis of space."""
    ndim, stop = values.ndim - 2, values.shape[2 + axis] // 2 * 2
    first, second = (values[along(axis, ndim, slice(start, stop, 2))] for start in (0, 1))
    return first, second
