"""An estimate of the iterations that the hybrid gradient method needs for total variation.

They follow the weight over the typical difference between neighbours, which tells how wide the
flat regions will be. They grow with that width, and with its root once the start is from coarser
grids. The constants are fitted to scikit-image's pictures and to made-up volumes, at many levels
of noise. A wrong estimate costs time and nothing else.
"""

import math

import numpy as np

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.energy import Energy
from tvdenoise.solvers.stopping import DEFAULT_RTOL, Criterion

RATE = 1.4
"""The bound falls about as this power of the iterations."""

_ITERATIONS_PER_WIDTH, _ANISOTROPIC_EXTRA = 40, 14
_FEWEST, _MOST = 4, 160
_SAMPLED = 1024
# For an item in which no difference was seen.
_DEFAULT_WIDTH = 0.5
# Multiples of the golden ratio, since even steps could all fall in one column.
_PLACES = np.arange(_SAMPLED) * ((1 + math.sqrt(5)) / 2) % 1


def expected_iterations(criterion: Criterion) -> Array:
    """Return the estimate for each item."""
    energy = criterion.energy
    weights = energy.mean_weights
    widths = _widths(_sampled_differences(energy), weights)
    counts = _ITERATIONS_PER_WIDTH * np.minimum(widths, np.sqrt(widths))
    if not energy.penalty.isotropic:
        counts += _ANISOTROPIC_EXTRA
    if criterion.tol is not None:
        removed = weights / (0.4 + 0.75 * widths)
        with np.errstate(over="ignore"):
            tightness = DEFAULT_RTOL * removed * criterion.units.distance / criterion.tol
        counts *= np.minimum(tightness ** (1 / RATE), 4)
    return np.asarray(counts.clip(_FEWEST, _MOST), np.int64)


def iterations_when_warm(criterion: Criterion) -> Array:
    """Return the estimate for a start from the answer to a nearby weight."""
    return np.asarray(np.maximum(expected_iterations(criterion) // 3, 4))


def _widths(differences: Array, weights: Array) -> Array:
    """Divide each item's weight by its typical difference between neighbours.

    Blank and quiet areas add little to the error, so small differences count for little.
    """
    influence = np.minimum(differences, weights[:, None] / 4)
    typical = (influence * differences).sum(axis=1) / (influence.sum(axis=1) + 1e-300)
    widths = weights / np.maximum(typical, weights / 1e3 + 1e-300)
    return np.where(typical > 0, widths, _DEFAULT_WIDTH)


def _sampled_differences(energy: Energy) -> Array:
    """Return the lengths of some differences in each item; 0 where a sample is missing."""
    grid = energy.grid
    data = energy.data.reshape(energy.items, -1, grid.size)
    strides = flat_strides(grid.shape)
    count = min(_SAMPLED, 1 + grid.size // 8)
    here = (_PLACES[:count] * (grid.size - strides[0])).astype(np.intp)
    there = here + strides[:, None]
    differences = np.sqrt(
        np.square(data[:, :, there] - data[:, :, None, here], dtype=float).sum(axis=1)
    )
    differences /= np.array(grid.spacing)[:, None]
    if grid.present is not None:
        present = grid.present.reshape(-1, grid.size)
        differences *= present[:, there] & present[:, None, here]
    return np.asarray(differences.reshape(energy.items, -1))
