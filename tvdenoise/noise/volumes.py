"""The level of white noise in a volume. Anatomy that fills every slice leaves some cubes flat."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.patches import cut_patches, patch_corners

# Chosen by judgement. The flattest `_FRACTION` of the cubes is measured.
_SIDE, _MOST_CUBES, _FEWEST_CHOSEN, _FRACTION = 4, 8192, 12, 0.01

_INDEX = np.arange(_SIDE)
_COSINES = np.cos(np.pi / _SIDE * np.outer(_INDEX, _INDEX + 0.5)) / np.sqrt([[4], [2], [2], [2]])
_TRANSFORM = np.kron(np.kron(_COSINES, _COSINES), _COSINES)
_RATES = np.indices([_SIDE] * 3).sum(axis=0).ravel()
_LOW, _HIGH = (_RATES > 0) & (_RATES <= 5), _RATES > 5


def volume_level(volume: Array, grid: Grid) -> float:
    """Return the high-frequency RMS of the flattest cubes of (1, 1, *space); 0 if too few."""
    if min(grid.shape) < _SIDE:
        return 0.0
    cube = (_SIDE,) * 3
    corners = patch_corners(grid.shape, cube, _MOST_CUBES)
    cubes = cut_patches(volume, cube, corners)[0, 0].astype(float)
    # A cube on the edge of a mask, or a clipped one, has a row of equal samples.
    kept = np.all([np.ptp(cubes, axis=axis).min(axis=(1, 2)) > 0 for axis in (1, 2, 3)], axis=0)
    if grid.present is not None:
        kept &= cut_patches(grid.present, cube, corners)[0, 0].all(axis=(1, 2, 3))
    if kept.sum() < 20 * _FEWEST_CHOSEN:
        return 0.0
    power = (cubes[kept].reshape(-1, _SIDE**3) @ _TRANSFORM.T) ** 2
    order = np.argsort(power[:, _LOW].sum(axis=1))
    chosen = power[order[: max(int(_FRACTION * len(order)), _FEWEST_CHOSEN)]]
    return float(np.sqrt(np.median(chosen[:, _HIGH].mean(axis=1))))
