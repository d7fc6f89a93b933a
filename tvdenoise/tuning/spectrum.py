"""A description of noise, and how to draw more of the same."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, per_item

BAND_EDGES = np.array([0.01, 0.15, 0.3, 0.55, 0.85, 2.0])
BAND_CENTRES = np.array([0.1, 0.23, 0.43, 0.7, 1.0])
"""Bands of radial frequency, where 1 is the highest frequency along one axis."""

WHITE = np.ones(len(BAND_CENTRES))


class Reading(NamedTuple):
    """The noise of one item: its deviation and spectrum, and how surely it is correlated."""

    sigma: float
    spectrum: Array = WHITE
    trust: float = 0.0


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of each item.

    Attributes
    ----------
    sigma : ndarray
        Its standard deviation.
    spectrum : ndarray
        Its relative amplitude in each band, shaped (items, bands).
    """

    sigma: Array
    spectrum: Array

    def draw(self, shape: tuple[int, ...], ndim: int) -> Array:
        """Return (items, *shape) samples of unit variance, correlated along the last `ndim` axes.

        The draw is the same in every call and for every item.
        """
        white = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
        draws = np.repeat(white[None], len(self.sigma), axis=0)
        space, axes = shape[-ndim:], tuple(range(-ndim, 0))
        for item in np.flatnonzero(np.ptp(self.spectrum, axis=1)):
            rates = [*map(np.fft.fftfreq, space[:-1]), np.fft.rfftfreq(space[-1])]
            radius = 2 * np.sqrt(sum(rate**2 for rate in np.meshgrid(*rates, indexing="ij")))
            gain = np.interp(radius, BAND_CENTRES, self.spectrum[item])
            draws[item] = np.fft.irfftn(np.fft.rfftn(white, axes=axes) * gain, space, axes)
        spread = np.sqrt(np.mean(draws.reshape(len(draws), -1) ** 2, axis=1))
        return draws / per_item(spread, draws.ndim)
