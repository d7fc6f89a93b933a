"""What a network is told about a whole picture or volume."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate

# About log 5: the greatest ratio, between planes' noise levels or spacings, seen in training.
_MOST_LOG_RATIO = 1.6
# A doubt is told as log(1 + doubt / this), and lags are taken on a circle of this many samples.
_SMALL_DOUBT, _CIRCLE = 0.03, 64


@dataclass(frozen=True, eq=False)
class Conditions:
    """The noise of each plane, and the shape of the samples.

    Attributes
    ----------
    estimates : sequence of NoiseEstimate
        The noise of each plane.
    axes : tuple of int
        The axes along which the noise has that spectrum.
    spacing : tuple of float
        The sample distances, of which the finest is 1.
    """

    estimates: Sequence[NoiseEstimate]
    axes: tuple[int, ...]
    spacing: tuple[float, ...]

    def vector(self) -> Array:
        """Return the logarithms of the spacing, and of each plane's spectrum, level and doubt."""
        spectra = np.log([estimate.amplitudes(FREQUENCIES) for estimate in self.estimates])
        spectra = np.maximum(spectra - spectra[:, 2:3], -3)
        levels, doubts = np.transpose([(each.sigma, each.doubt) for each in self.estimates])
        ratios, spacing = (
            np.log(values).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
            for values in (levels / levels[0], self.spacing)
        )
        planes = np.column_stack([spectra, ratios, np.log1p(doubts / _SMALL_DOUBT)])
        return np.concatenate([spacing, planes.ravel()], dtype=np.float32)

    def covariances(self, side: int, levels: int) -> Array:
        """Return the covariance of unit noise between the taps of a filter, by plane and level."""
        ndim, sides = len(self.spacing), (_CIRCLE,) * len(self.axes)
        taps = np.indices([side] * ndim).reshape(ndim, -1)
        lags = taps[:, :, None] - taps[:, None]
        in_one_slice = ~np.delete(lags, self.axes, axis=0).any(axis=0)
        axes = range(1, 1 + len(sides))
        by_lag = np.fft.irfftn([each.gains(sides) ** 2 for each in self.estimates], sides, axes)
        found = []
        for _ in range(levels):
            found.append(by_lag[(slice(None), *lags[list(self.axes)])] * in_one_slice)
            for axis in axes:  # The next level holds the sums of pairs, over √2.
                by_lag = by_lag + (np.roll(by_lag, 1, axis) + np.roll(by_lag, -1, axis)) / 2
                by_lag = by_lag.take(range(0, by_lag.shape[axis], 2), axis)
        return np.stack(found, axis=1, dtype=np.float32)
