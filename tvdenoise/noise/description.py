"""The noise in the caller's channels and units, and in words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.colour import OPPONENT
from tvdenoise.noise.patterns import ALL_VARIANCE
from tvdenoise.noise.profile import FREQUENCIES, Noise, NoiseEstimate
from tvdenoise.preprocessing.prepared import Prepared

_KNOTS = 9
# The least correlation, and ratio of deviations, that are reported. Chosen by judgement.
_CORRELATED, _GROWTH = 0.15, 1.3


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """The noise of an array. With channels, each attribute but the last two has a row for each.

    Attributes
    ----------
    sigma : float or ndarray
        The noise's RMS over the data, blank parts left out, in the data's units.
    brightness, deviation : ndarray
        Some values of the data, and the noise's standard deviation at each.
    spectrum : ndarray
        The amplitude at each of `frequencies`, as a fraction of the greatest; 1 for white noise.
    correlation : float or ndarray
        The correlation between the noise of neighbouring samples.
    frequencies : ndarray
        In cycles per sample.
    doubt : str
        Why the figures are rough, or were lowered, or that the noise is nearly all there is.
    """

    sigma: float | Array
    brightness: Array
    deviation: Array
    spectrum: Array
    correlation: float | Array
    frequencies: Array
    doubt: str

    @property
    def is_correlated(self) -> bool:
        """Whether the noise of neighbouring samples is clearly correlated, in any channel."""
        return bool(np.max(self.correlation) > _CORRELATED)

    @property
    def grows(self) -> bool:
        """Whether the noise grows with the brightness, as shot noise does, in any channel."""
        return bool(np.any(self.deviation[..., -3:].mean(-1) > _GROWTH * self.deviation[..., 0]))

    def describe(self) -> str:
        """Return a phrase such as ``"noise of 12.1, growing with brightness"``."""
        if (high := np.max(self.sigma)) == 0:
            return "no measurable noise" + (f" ({self.doubt})" if self.doubt else "")
        low = np.min(self.sigma, initial=high, where=np.greater(self.sigma, 0))
        level = " to ".join(dict.fromkeys(map(rounded, (low, high))))
        phrases = ["growing with brightness"] * self.grows
        phrases += ["shared by neighbouring samples"] * self.is_correlated
        text = f"noise of {level}, " + (" and ".join(phrases) or "even and fine-grained")
        if self.doubt == ALL_VARIANCE:
            return f"{text} ({self.doubt})"
        return f"noise of roughly {level} ({self.doubt})" if self.doubt else text


def rounded(value: float) -> str:
    """Format to three significant digits, with no exponent in the range of 16-bit data."""
    return f"{float(f'{value:.3g}'):g}"


def profile_of(prepared: Prepared, noise: Noise) -> NoiseProfile:
    """Convert the items' noise to a profile. A batch is described by its frame of median noise."""
    frames = len(prepared.layout.from_items(noise.sigma))
    items = np.arange(len(prepared.data)).reshape(frames, -1)
    variances = (noise.sigma * prepared.scaling.unit / prepared.scaling.unit.max())[items] ** 2
    is_colour = prepared.layout.coupling == "color"
    rows, caveats = [], []
    for channel in range(prepared.layout.channels):
        if is_colour:  # Alpha has no noise.
            sources, mixing = [0, 1, 2], OPPONENT[:, channel % 3] ** 2 * (channel < 3)
        else:
            sources, mixing = [channel % items.shape[1]], np.ones(1)
        totals = variances[:, sources] @ mixing
        frame = np.argsort(totals)[frames // 2]
        parts = mixing * variances[frame, sources] if totals[frame] else np.ones(len(sources))
        parts, members = parts[parts > 0] / parts.sum(), items[frame, sources][parts > 0]
        estimates = [noise.estimates[item] for item in members]
        luma = items[frame, 0] if is_colour else members[0]
        knots = _knots(estimates, prepared.data[luma])
        curves = [e.curve(knots) if e.curve else np.ones(_KNOTS) for e in estimates]
        powers, correlations = zip(*(_powers(e, len(noise.axes)) for e in estimates), strict=True)
        spectrum = np.sqrt(parts @ powers)
        sigma = np.median(np.sqrt(totals)) * prepared.scaling.unit.max()
        brightness = knots * prepared.scaling.unit[luma] / (3**0.5 if is_colour else 1)
        brightness += np.take(prepared.scaling.centre[frame], channel, mode="clip")
        deviation = sigma * np.sqrt(parts @ curves)
        rows.append([sigma, brightness, deviation, spectrum / spectrum.max(), parts @ correlations])
        is_label = "label" in prepared.description.kinds[channel : channel + 1]
        caveats += ["" if is_label else estimate.caveat for estimate in estimates]
    columns: list[Any] = [np.array(column) for column in zip(*rows, strict=True)]
    if prepared.layout.channel_axis is None:
        columns = [column[0] if column.ndim > 1 else float(column[0]) for column in columns]
    sigma, brightness, deviation, spectrum, correlation = columns
    frequencies, caveat = FREQUENCIES / 2, max(caveats)
    return NoiseProfile(sigma, brightness, deviation, spectrum, correlation, frequencies, caveat)


def _knots(estimates: list[NoiseEstimate], samples: Array) -> Array:
    """Return the brightnesses at which a curve was measured, or else a span of the data's."""
    for estimate in estimates:
        if estimate.curve:
            known = estimate.curve.brightness
            return np.interp(np.linspace(0, len(known) - 1, _KNOTS), range(len(known)), known)
    some = samples.ravel()[:: 1 + samples.size // 997]
    return np.linspace(float(some.min()), float(some.max()), _KNOTS)


def _powers(estimate: NoiseEstimate, ndim: int) -> tuple[Array, float]:
    """Return the power of unit noise at `FREQUENCIES`, and the correlation of neighbours."""
    if estimate.spectrum is None:
        return np.ones(len(FREQUENCIES)), 0.0
    sides = (32,) * ndim
    gains = estimate.gains(sides)
    correlation = np.fft.irfftn(gains**2, sides, range(ndim)).flat[1]
    return (estimate.spectrum * gains.flat[0] / estimate.spectrum[0]) ** 2, float(correlation)
