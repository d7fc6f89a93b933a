"""An energy on a grid of half the resolution, and its dual field on the full grid again."""

from dataclasses import replace
from itertools import product

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid, along
from tvdenoise.routes.threads import Threads

_SHORTEST = 16


def halvable_axes(grid: Grid) -> list[int]:
    """Return the axes that are long enough to halve, and are among the most finely sampled."""
    spacing = {axis: h for axis, h in enumerate(grid.spacing) if grid.shape[axis] >= _SHORTEST}
    return [axis for axis, h in spacing.items() if h < 2 * min(spacing.values())]


def coarsen(energy: Energy, axes: list[int], threads: Threads) -> Energy:
    """Average pairs of samples along `axes`, leaving out an odd last one.

    A pair is missing if either sample is, so that no flow comes to cross a cut link.
    """
    grid, present = energy.grid, energy.grid.present
    for axis in axes:
        present = None if present is None else np.logical_and(*_pairs(present, axis))
    data = _means(energy.data, axes, threads)
    spacing = tuple(2 * h if axis in axes else h for axis, h in enumerate(grid.spacing))
    mass = None if grid.mass is None else _means(grid.mass, axes, threads)
    penalty = replace(energy.penalty, weight=_means(energy.penalty.weight, axes, threads))
    return Energy(data, Grid(data.shape[2:], spacing, present, mass), penalty)


def refine(flow: Array, direction: int, axes: list[int], out: Array, threads: Threads) -> None:
    """Write one component of a coarse field into `out`, which holds zeros on the fine grid.

    The flow is interpolated along its own direction and repeated across it, so that each fine
    sample gets the divergence of the coarse one that covers it.
    """

    def fill(start: int, stop: int) -> None:
        before = min(start, 1)  # The first row may be interpolated from the one before it.
        own = between = _rows(flow, axes[0], start - before, stop)
        if direction in axes:
            between = own.copy()
            _rows(between, direction, 1, None)[...] += _rows(own, direction, 0, -1)
            between *= 0.5
        for corner in product((0, 1), repeat=len(axes)):
            target, source = _rows(out, axes[0], 2 * start, 2 * stop), own
            for axis, side in zip(axes, corner, strict=True):
                target = _rows(target, axis, side, 2 * flow.shape[2 + axis], 2)
                source = between if (axis, side) == (direction, 0) else source
            target[...] = _rows(source, axes[0], before, None)

    threads.in_slabs(fill, flow.shape[2 + axes[0]], out.size)


def _means(values: Array, axes: list[int], threads: Threads) -> Array:
    axes = [axis for axis in axes if values.shape[2 + axis] > 1]
    if not axes:
        return values
    shape = [n // 2 if axis in axes else n for axis, n in enumerate(values.shape, -2)]
    means = np.empty(shape, values.dtype)

    def fill(start: int, stop: int) -> None:
        part = _rows(values, axes[0], 2 * start, 2 * stop)
        for axis in axes:
            part = np.add(*_pairs(part, axis))
        np.multiply(part, 0.5 ** len(axes), out=_rows(means, axes[0], start, stop))

    threads.in_slabs(fill, means.shape[2 + axes[0]], values.size)
    return means


def _rows(values: Array, axis: int, start: int, stop: int | None, step: int = 1) -> Array:
    rows: Array = values[along(axis, values.ndim - 2, slice(start, stop, step))]
    return rows


def _pairs(values: Array, axis: int) -> tuple[Array, Array]:
    """View the first and the second sample of each pair along an axis of space."""
    stop = values.shape[2 + axis] // 2 * 2
    return _rows(values, axis, 0, stop, 2), _rows(values, axis, 1, stop, 2)
