"""The noise of signals.

Second differences ignore steps and trends, but mistake a tone for noise. The floor between the
lines of a spectrum ignores tones, but mistakes steps for noise. So the lower estimate is used,
and `patterns` may lower it further. The thresholds were chosen by judgement.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.noise.differences import clipped_rms, count_caveat, second_differences
from tvdenoise.noise.patterns import checked_signals
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate, VarianceCurve

_FLAT_RUN = 16
# Levels that agree within this factor form a plateau.
_PLATEAU = 1.27
# A plateau is faint below the first × the signal's deviation, and early below the second × the
# level at stride 2.
_FAINT, _EARLY_RISE = 0.25, 1.4
# Over 100 samples, the level of steady noise varies by a factor of about 1.45.
_STEADY = 1.8
_SHORTEST_FRAME, _LONGEST_FRAME, _ORDER = 24, 512, 6
_BIN_EDGES = np.array([0, 0.3, 0.6, 0.85, 0.96, 1])
# A curve needs this many samples, and this ratio between the deviations at its ends.
_CURVE_SAMPLES, _CURVE_RISE = 800, 1.6


def signal_noise(signals: Array) -> list[NoiseEstimate]:
    """Measure the noise of each row, in which NaN is missing."""
    is_intact = ~np.isnan(signals).any(axis=1)
    is_intact &= np.count_nonzero(signals[:, 1:] == signals[:, :-1], axis=1) < _FLAT_RUN - 1
    intact = iter(_estimates(signals[is_intact]) if is_intact.any() else [])
    return [
        next(intact) if whole else _estimates(_without_flat_runs(row[~np.isnan(row)])[None])[0]
        for row, whole in zip(signals, is_intact, strict=True)
    ]


def _estimates(signals: Array) -> list[NoiseEstimate]:
    """Measure rows of one length together, then test likely ones for correlation and shot noise."""
    size = signals.shape[1]
    near = clipped_rms(second_differences(signals))
    floors, margin = _spectral_floor(signals)
    white = np.where(near > margin * _floor_level(floors, 1), _floor_level(floors, 1), near)
    estimates = [NoiseEstimate(level, caveat=count_caveat(size - 2)) for level in white.tolist()]
    if size >= 200:
        coloured = _PLATEAU**0.5 * white
        rows = np.flatnonzero((_floor_level(floors, 2) > coloured) & (white > 0))
        rows = rows[clipped_rms(second_differences(signals[rows], 2)) > coloured[rows]]
        for index, estimate in _correlated(signals[rows], floors[rows]).items():
            estimates[rows[index]] = estimate
    if size >= _CURVE_SAMPLES:
        for row in np.flatnonzero(_may_rise(signals)):
            if estimates[row].spectrum is None and near[row] < 1.5 * white[row]:
                estimates[row] = _with_curve(signals[row]) or estimates[row]
    return checked_signals(estimates, signals, near)


def _spectral_floor(signals: Array) -> tuple[Array, float]:
    """Return each row's spectral floor in bands, and a factor that allows for sampling error."""
    if signals.shape[1] < _SHORTEST_FRAME:
        if (order := min(signals.shape[1] // 2, _ORDER)) < 4:
            return np.full((len(signals), 1), np.inf), 1.0
        # Too short for a spectrum. Higher differences pass over more of a curve.
        power = np.mean(np.diff(signals, order) ** 2, axis=1, keepdims=True)
        return power / math.comb(2 * order, order), _PLATEAU
    length = min(signals.shape[1], _LONGEST_FRAME)
    taper = np.blackman(length + 2)[1:-1]
    frames = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, :: length // 2]
    spectra = np.fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * taper)[..., 1:]
    power = (spectra.real**2 + spectra.imag**2) / (taper @ taper)
    bands = max(1, min(length // 64, 8))
    power = power[..., : power.shape[2] // bands * bands].reshape(*power.shape[:2], bands, -1)
    if power.shape[1] >= 16:
        # Speech and music have pauses. Picking quiet frames by their neighbours avoids bias.
        loudness = power.sum(axis=(2, 3))
        around = np.roll(loudness, 2, axis=1) + np.roll(loudness, -2, axis=1)
        quiet = np.argsort(around, axis=1)[:, : power.shape[1] // (2 if power.shape[1] < 64 else 4)]
        power = np.take_along_axis(power, quiet[:, :, None, None], axis=1)
    cells = np.sort(power.swapaxes(1, 2).reshape(len(power), bands, -1), axis=2)
    margin = 1.01 + 3 / math.sqrt(cells.shape[2] * bands)
    return np.asarray(cells[..., cells.shape[2] // 2] / math.log(2)), margin


def _floor_level(floors: Array, stride: int) -> Array:
    """Return the RMS of the second differences of noise with this power in each band."""
    rates = (np.arange(64 * floors.shape[-1]) + 0.5) / (64 * floors.shape[-1])
    response = (np.sin(np.pi * stride * rates / 2) ** 4).reshape(-1, 64).sum(axis=1)
    return np.asarray(np.sqrt((floors * response).sum(axis=-1) / response.sum()))


def _correlated(signals: Array, floors: Array) -> dict[int, NoiseEstimate]:
    """Return the estimates for the rows whose noise is correlated, by row.

    As the stride grows, the second differences of such noise rise and then level off, whereas those
    of a signal keep growing or oscillate. So the level at a stride is accepted only if it begins a
    plateau. Any bounded signal levels off in the end, at its standard deviation; so a plateau that
    is not far below that deviation must also begin at a short stride and persist at long ones.
    """

    @cache
    def level(stride: int) -> Array:
        return clipped_rms(second_differences(signals, stride))

    found: dict[int, NoiseEstimate] = {}
    for stride in range(1, min(signals.shape[1] // 200, 4) + 1):
        if len(found) == len(signals):
            break
        middle = (3 * stride + 1) // 2
        low, high = np.sort([level(stride), level(middle), level(2 * stride)], axis=0)[::2]
        fits = (high <= _PLATEAU * low) & (level(middle) <= _PLATEAU * _floor_level(floors, middle))
        fits[list(found)] = False
        if not fits.any():
            continue
        far_low, far_high = np.sort([level(3 * stride), level(4 * stride)], axis=0)
        is_faint = high < _FAINT * signals.std(axis=1)
        is_lasting = (high < _EARLY_RISE * level(2)) & (far_high < _PLATEAU * low)
        rows = np.flatnonzero(fits & (far_low * _PLATEAU > low) & (is_faint | is_lasting))
        for row in rows[_is_steady(signals[rows], middle)]:
            sigma = float(level(middle)[row])
            found[row] = NoiseEstimate(sigma, _blurred_spectrum(level(1)[row] / sigma))
    return found


def _is_steady(signals: Array, stride: int) -> Array:
    """Tell in which rows the roughness is constant along the signal, as it is for noise."""
    residuals = second_differences(signals, stride)
    stretches = residuals.shape[1] // 100
    levels = clipped_rms(residuals[:, : 100 * stretches].reshape(-1, 100))
    low, high = np.quantile(levels.reshape(-1, stretches), [0.1, 0.9], axis=1)
    return np.asarray(high < _STEADY * low)


def _may_rise(signals: Array) -> Array:
    """Tell cheaply in which rows the roughness correlates with the brightness."""
    roughness = np.abs(second_differences(signals))
    brightness = signals[:, :-2] + signals[:, 1:-1] + signals[:, 2:]
    brightness -= brightness.mean(axis=1, keepdims=True)
    together, apart = (np.einsum("ij,ij->i", brightness, x) for x in (roughness, brightness))
    return np.asarray(together > 0.1 * np.sqrt(apart * np.einsum("ij,ij->i", roughness, roughness)))


def _with_curve(signal: Array) -> NoiseEstimate | None:
    """Fit a variance curve if there is shot noise. Unlike noise, peaks are rougher at stride 2."""
    brightness = box_means(signal, 1, 9)[2:-2]
    order = np.argsort(brightness)
    residuals = np.stack([second_differences(signal)[1:-1], second_differences(signal, 2)])
    bins = [order[round(a * len(order)) : round(b * len(order))] for a, b in pairwise(_BIN_EDGES)]
    near, far = np.array([clipped_rms(residuals[:, part]) for part in bins]).T
    chance = 1.1 + 2 / np.sqrt([len(part) for part in bins])
    knots = np.array([brightness[part].mean() for part in bins])
    is_white = np.all(far < chance * near) and np.all(near < chance * far)
    if not (is_white and near[-1] > _CURVE_RISE * near[0] and np.all(np.diff(knots) > 0)):
        return None
    variances = np.minimum(near, far) ** 2
    mean = variances @ np.diff(_BIN_EDGES)
    return NoiseEstimate(math.sqrt(mean), curve=VarianceCurve(knots, variances / mean))


def _without_flat_runs(signal: Array) -> Array:
    """Drop padding and clipped stretches, unless they are all that the signal is made of."""
    starts = np.flatnonzero(np.diff(signal, prepend=np.nan))
    lengths = np.diff(starts, append=len(signal))
    rest = signal[np.repeat(lengths < _FLAT_RUN, lengths)]
    return rest if len(rest) > max(_FLAT_RUN, len(signal) // 20) else signal


def _blurred_spectrum(ratio: float) -> Array:
    """Return the spectrum of Gaussian-blurred noise whose level at stride 1 is `ratio` × sigma."""
    neighbour = np.linspace(0.99, 0.01, 99)
    ratios = np.sqrt(1 - 4 / 3 * neighbour + neighbour**4 / 3)
    blur_squared = -1 / (4 * math.log(np.interp(ratio, ratios, neighbour)))
    return np.asarray(np.maximum(np.exp(-blur_squared * (np.pi * FREQUENCIES) ** 2 / 2), 1e-3))
