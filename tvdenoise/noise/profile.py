"""The noise's level, variance curve and spectrum, and drawing random noise that matches them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.noise.level_map import LevelMap

FREQUENCIES = np.array([0.04, 0.09, 0.17, 0.3, 0.46, 0.64, 0.84, 1.1])
"""Where a spectrum is given. 1 is the highest frequency along one axis."""

# Brightness is the mean over a box, since one sample is noisy. The sides were chosen by judgement.
_BOX_SIDES = {1: 9, 2: 5}


@dataclass(frozen=True, eq=False)
class VarianceCurve:
    """The noise's variance against brightness, as a multiple of its mean over the data."""

    brightness: Array
    variance: Array

    def __call__(self, brightness: Array) -> Array:
        """Interpolate. A rising curve is extrapolated linearly, which suits shot noise."""
        knots, variance = self.brightness, self.variance
        middle = (len(knots) - 1) // 2
        slope = max((variance[-1] - variance[middle]) / (knots[-1] - knots[middle]), 0)
        beyond = slope * np.maximum(brightness - knots[-1], 0)
        return np.asarray(np.interp(brightness, knots, variance) + beyond)


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """The noise of one item.

    Attributes
    ----------
    sigma : float
        The noise's RMS over the samples that are not blank.
    spectrum : ndarray or None
        Its relative amplitude at `FREQUENCIES`. None for white noise.
    curve : VarianceCurve or None
        None if the variance does not depend on the brightness.
    level_map : LevelMap or None
        None if nothing but the brightness makes it vary from place to place.
    doubt : float
        The expected error in the logarithm of the level; 0 if it is not known.
    caveat : str
        Why the estimate is rough; empty if it is not.
    """

    sigma: float
    spectrum: Array | None = None
    curve: VarianceCurve | None = None
    level_map: LevelMap | None = None
    doubt: float = 0.0
    caveat: str = field(default="", compare=False)

    @property
    def is_even(self) -> bool:
        """Whether the level is the same everywhere."""
        return not (self.curve or self.level_map)

    def amplitudes(self, frequencies: Array) -> Array:
        """Return the spectrum at any radial frequencies, on no particular scale."""
        if self.spectrum is None:
            return np.ones(np.shape(frequencies))
        return np.asarray(np.exp(np.interp(frequencies, FREQUENCIES, np.log(self.spectrum))))

    def gains(self, shape: tuple[int, ...]) -> Array:
        """Return the factors that colour the `numpy.fft.rfftn` of white noise, and keep its RMS."""
        rates = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij", sparse=True)
        gains = self.amplitudes(2 * np.sqrt(sum(rate**2 for rate in rates)))
        return np.asarray(gains[..., : shape[-1] // 2 + 1] / np.sqrt(np.mean(gains**2)))


def rms_of(spectrum: Array) -> float:
    """Return the RMS of a picture's noise that has these amplitudes at `FREQUENCIES`."""
    rates = (np.arange(32) + 0.5) / 32
    amplitudes = NoiseEstimate(1.0, spectrum).amplitudes(np.hypot.outer(rates, rates))
    return float(np.sqrt(np.mean(amplitudes**2)))


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of each item of a batch.

    Attributes
    ----------
    estimates : sequence of NoiseEstimate
        One for each item.
    axes : tuple of int
        The axes of space along which the spectra hold. Along any other the noise is white.
    planes : int
        How many consecutive items are one picture's luma and chroma. Their curves take the luma.
    """

    estimates: Sequence[NoiseEstimate]
    axes: tuple[int, ...]
    planes: int = 1

    @classmethod
    def white(cls, sigma: Array, planes: int) -> "Noise":
        """Return noise of these levels that is white and independent of the brightness."""
        return cls([NoiseEstimate(level) for level in sigma.tolist()], (0,), planes)

    def select(self, items: Array) -> "Noise":
        """Keep the items at these indices, which may repeat."""
        return replace(self, estimates=[self.estimates[item] for item in items.tolist()])

    @property
    def sigma(self) -> Array:
        """The RMS of each item's noise."""
        return np.array([estimate.sigma for estimate in self.estimates])

    def with_sigma(self, sigma: Array) -> "Noise":
        """Return noise of the same curves and spectra at other levels."""
        pairs = zip(self.estimates, sigma.tolist(), strict=True)
        estimates = [old if old.sigma == new else replace(old, sigma=new) for old, new in pairs]
        return replace(self, estimates=estimates)

    def in_units(self, factors: Array, shifts: Array) -> "Noise":
        """Return the noise of factor × data + shift, given a factor and a shift per item."""
        estimates = []
        for old, factor, shift in zip(self.estimates, factors, shifts, strict=True):
            curve = old.curve and VarianceCurve(
                old.curve.brightness * factor + shift, old.curve.variance
            )
            places = old.level_map and replace(old.level_map, unit=old.level_map.unit * factor)
            estimates.append(replace(old, sigma=old.sigma * factor, curve=curve, level_map=places))
        return replace(self, estimates=estimates)

    def relative_deviation(self, data: Array, ndim: int, side: int | None = None) -> Array:
        """Return the noise at each sample as a multiple of its item's `sigma`, in float32.

        `data` is shaped (items, channels, ...), and its last `ndim` axes are space. The result
        has one channel. If all the noise is even, its spatial axes have length 1 too.
        The brightness is the mean over a box of this `side`, or of a usual one.
        """
        if all(estimate.is_even for estimate in self.estimates):
            return per_item(np.ones(len(self.estimates), np.float32), data.ndim)
        factors = np.ones((len(data), 1, *data.shape[2:]), np.float32)
        axes = [axis - ndim for axis in self.axes]
        for first in range(0, len(data), self.planes):
            group = self.estimates[first : first + self.planes]
            if any(estimate.curve for estimate in group):
                brightness = box_means(data[first, 0], ndim, side or _BOX_SIDES.get(ndim, 3))
            for item, estimate in enumerate(group, first):
                if estimate.curve:
                    factors[item, 0] = np.sqrt(estimate.curve(brightness))
                if estimate.level_map:
                    slices, view = (
                        np.moveaxis(a[item, 0], axes, (-2, -1)) for a in (data, factors)
                    )
                    view *= estimate.level_map(slices, view**2)
        return factors

    def draw(self, shape: tuple[int, ...], ndim: int) -> Array:
        """Return (items, *shape) samples of unit variance, whose last `ndim` axes are space.

        Every call and every item uses the same white noise, filtered to the item's spectrum.
        """
        white = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
        draws = np.repeat(white[None], len(self.estimates), axis=0)
        axes = [len(shape) - ndim + axis for axis in self.axes]
        sides = tuple(shape[axis] for axis in axes)
        others = [axis for axis in range(len(shape)) if axis not in axes]
        if coloured := [k for k, e in enumerate(self.estimates) if e.spectrum is not None]:
            spectrum = np.fft.rfftn(white, axes=axes)
            for item in coloured:
                gains = np.expand_dims(self.estimates[item].gains(sides), others).astype(np.float32)
                draws[item] = np.fft.irfftn(spectrum * gains, sides, axes)
        rms = np.sqrt(np.mean(draws.reshape(len(draws), -1) ** 2, axis=1))
        return draws / per_item(rms, draws.ndim)
