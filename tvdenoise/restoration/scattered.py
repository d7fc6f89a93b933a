"""The level of noise in pictures so full of holes that hardly a difference of them is whole."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.noise.differences import ENOUGH, robust_spread
from tvdenoise.noise.profile import box_means

_REACH, _PLACES, _NEIGHBOURS = 6, 1000, 9
# With so many whole squares of 3×3 samples, the usual differences do as well.
_PLENTY = 300


def is_scattered(known: Array, axes: tuple[int, ...]) -> bool:
    """Tell whether too few samples have all of their neighbours along two axes."""
    shares = box_means(np.moveaxis(known, axes, (-2, -1)).astype(np.float32), 2, 3)
    return np.count_nonzero(shares > 0.99) < _PLENTY


def scattered_sigma(samples: Array, known: Array, axes: tuple[int, ...]) -> float | None:
    """Return the spread of differences that are made to fit the samples at the densest places.

    Each is the combination of unit length that ignores a plane, and that a smooth picture excites
    least. The answer is None if too few places have enough samples.
    """
    samples, known = (np.moveaxis(own, axes, (-2, -1)) for own in (samples, known))
    border = [(0, 0)] * (known.ndim - 2) + [(_REACH, _REACH)] * 2
    samples, known = np.pad(samples, border), np.pad(known, border)
    offsets = np.indices([2 * _REACH + 1] * 2).reshape(2, -1).T - _REACH
    offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")]
    centres = np.random.default_rng(0).permutation(np.flatnonzero(known))
    density = box_means(box_means(known.astype(np.float32), 2, 3), 2, 3).ravel()[centres]
    centres = centres[np.argsort(-density, kind="stable")[:_PLACES]]
    places = centres[:, None] + offsets @ [known.shape[-1], 1]
    places = places[known.ravel()[places].sum(axis=1) >= _NEIGHBOURS]

    chosen = np.argsort(~known.ravel()[places], axis=1, kind="stable")[:, :_NEIGHBOURS]
    values = samples.ravel()[np.take_along_axis(places, chosen, axis=1)]
    is_varied = (values != values[:, :1]).any(axis=1)  # Blank and saturated parts say nothing.
    if np.count_nonzero(is_varied) < ENOUGH:
        return None
    points, values = offsets[chosen[is_varied]], values[is_varied]
    planes = np.concatenate([np.ones_like(points[..., :1]), points], axis=-1)
    free = np.linalg.qr(planes, "complete").Q[..., 3:]
    likeness = np.exp(-((points[:, :, None] - points[:, None]) ** 2).sum(axis=-1) / 16)
    filters = free @ np.linalg.eigh(free.mT @ likeness @ free).eigenvectors[..., :1]
    return float(robust_spread((values[:, None] @ filters).reshape(1, -1))[0])
