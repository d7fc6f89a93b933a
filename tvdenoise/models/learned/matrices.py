"""Setting the weights of the learned energy for each item of a batch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.discretization.quadratic_form import Matrix
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned import signal_weights
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.conditions import Conditions
from tvdenoise.models.learned.network import networks
from tvdenoise.models.learned.picture_weights import picture_penalties
from tvdenoise.models.learned.signal_weights import signal_penalties
from tvdenoise.noise.profile import Noise

# Missing samples are filled up to this distance from a present one. Chosen by judgement.
_FILLED_DEPTH = 6


class Matrices(NamedTuple):
    """The data with missing samples filled, and each item's matrix and pilot estimate.

    An item with nothing to remove has no matrix.
    """

    filled: Array
    matrices: list[Matrix | None]
    pilots: list[Array]


def matrices(data: Array, grid: Grid, levels: Array, noise: Noise, threads: Threads) -> Matrices:
    """Run the networks on each item.

    `data` is shaped (items, 1, *space), and its missing samples take the mean of their neighbours.
    `levels` is the model's weight: the noise's deviation, which broadcasts to the data. `noise`
    gives its maps and spectra. The answer does not depend on the number of threads.
    """
    levels = np.broadcast_to(levels, (len(data), *levels.shape[1:]))
    data = data if grid.present is None else data.copy()
    found, posed = Matrices(data, [None] * len(data), list(data)), _posed(data, grid, levels, noise)

    def keep(items: Sequence[int], penalties: Sequence[Matrix], pilots: Array) -> None:
        for item, matrix, pilot in zip(items, penalties, pilots, strict=True):
            found.matrices[item], found.pilots[item] = matrix, pilot[None]

    if grid.ndim > 1:
        for items, planes, deviations, told in posed:
            kind = "volume" if grid.ndim == 3 else "grey" if len(items) == 1 else "colour"
            keep(items, *picture_penalties(networks(kind), planes, deviations, told, threads))
    elif signals := [(own[0], rows[0], sigma[0], told) for own, rows, sigma, told in posed]:
        numbers, rows, sigmas, tolds = zip(*signals, strict=True)
        keep(numbers, *signal_penalties(networks("signal"), rows, sigmas, tolds, threads))
    return found


def halo(ndim: int, planes: int, has_missing: bool) -> tuple[int, int]:
    """See `Model.halo`."""
    if ndim == 1:
        period = signal_weights.PERIOD
        return signal_weights.halo(networks("signal")) + (2 + 2 * has_missing) * period, period
    kinds = ["volume"] if ndim == 3 else ["grey", "colour"] if planes >= 3 else ["grey"]
    # A bank reaches one cell of the coarsest level further, to read and again to write.
    radius = max(sum(net.halo + 2 * net.period for net in networks(kind)) for kind in kinds)
    period = max(net.period for kind in kinds for net in networks(kind))
    return radius + _FILLED_DEPTH * has_missing + 2, period


def _posed(
    data: Array, grid: Grid, levels: Array, noise: Noise
) -> Iterator[tuple[range, Array, Array, Conditions]]:
    """Fill `data`, and yield the items that a network reads together, with all that it reads."""
    for first in range(0, len(data), noise.planes):
        group = slice(first, first + noise.planes)
        planes, local = data[group], replace(noise, estimates=noise.estimates[group])
        if grid.present is not None:
            planes[:] = _filled(planes, grid.select(np.array([first])).present)
        deviations = np.float32(levels[group]) * local.relative_deviation(planes, grid.ndim)
        means = levels[group].reshape(noise.planes, -1).mean(axis=1)
        local, active = local.with_sigma(means), np.flatnonzero(means > 0).tolist()
        is_colour = len(active) == 3 and grid.ndim == 2
        for own in [slice(3)] if is_colour else [slice(k, k + 1) for k in active]:
            told = Conditions(local.estimates[own], noise.axes, grid.spacing)
            single = planes[own, 0].astype(np.float32, copy=False)
            yield range(first, len(data))[own], single, deviations[own, 0], told


def _filled(planes: Array, present: Array | None) -> Array:
    """Fill missing samples layer by layer, each with the mean of its known neighbours."""
    assert present is not None
    ndim, known = planes.ndim - 2, present
    if ndim == 1 and not known.all() and (count := int(np.argmin(known))) == known.sum() > 0:
        # A packed signal (see `Prepared.pack`) has all its missing samples at its end.
        end = min(count + signal_weights.PERIOD, known.size)
        return np.concatenate(
            [mirror(planes[..., :count], [(0, end - count)]), planes[..., end:]], 2
        )
    for _ in range(_FILLED_DEPTH):
        if not known.all():
            fractions = box_means(known.astype(planes.dtype), ndim, 3)
            sums, grown = box_means(planes * known, ndim, 3), fractions > 0
            planes = np.where(grown & ~known, sums / np.where(grown, fractions, 1), planes)
            known = grown
    return planes
