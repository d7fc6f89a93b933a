"""The gain and offset that turn a detector's values into counts. Thresholds are by judgement."""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.noise.measure import measure
from tvdenoise.options import Options
from tvdenoise.preprocessing.intake import refuse_unusable
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import warn

# Counts have a variance equal to their mean. A mismatch by this factor gives a warning.
_MISMATCH = 3.0
_FEWEST = 200


def calibrated(array: Array, options: Options) -> Options:
    """Return the options with a number for `gain` and `offset`, and warn if they do not fit."""
    if options.noise != "poisson":
        return options
    separate = Options(channel_axis=options.channel_axis, axes=options.axes, coupling="separate")
    prepared = Prepared(array, separate)
    if options.are_counts:
        refuse_unusable(array, are_counts=True)
    profile = profile_of(prepared, measure(prepared.data, prepared.grid))
    values = array.ravel()[:: 1 + array.size // 100_003].astype(float)
    values = values[~np.isnan(values)]
    if "auto" in (options.gain, options.offset):
        gain, offset = fit_counts(profile, values, options.gain, options.offset)
        return replace(options, gain=gain, offset=offset)
    if len(values) >= _FEWEST and (options.offset != 0 or values.min() >= 0):
        _check(profile, values, float(options.gain), float(options.offset))
    return options


def fit_counts(
    profile: NoiseProfile, values: Array, gain: float | str = "auto", offset: float | str = "auto"
) -> tuple[float, float]:
    """Fit variance = gain · (brightness − offset). Read noise lowers the offset, as it should."""
    deviation, brightness = np.ravel(profile.deviation), np.ravel(profile.brightness)
    deviation, brightness = deviation[deviation > 0], brightness[deviation > 0]
    slope, step = 0.0, _lattice_step(values)
    if profile.grows:
        slope, intercept = np.polyfit(brightness, deviation**2, 1, w=1 / deviation**2)
    if not isinstance(gain, str):
        slope = gain
    elif not isinstance(offset, str) and deviation.size and values.mean() > offset:
        slope = np.mean(deviation**2) / np.mean(brightness - offset)
    if slope <= 0 or not deviation.size:
        raise ValueError(
            "The noise does not measurably grow with the brightness, so gain and offset cannot "
            "both be found; give one as a number, or use noise='gaussian'."
        )
    if isinstance(gain, str) and abs(slope - step) < 0.25 * step:
        slope = step  # Whole counts with no read noise show their gain exactly.
    if not isinstance(offset, str):
        return float(slope), offset
    offsets = brightness - deviation**2 / slope
    intercept = np.average(offsets, weights=(deviation.min() / deviation) ** 4)
    # Samples below the offset would be raised to it.
    return float(slope), float(min(intercept, np.quantile(values, 0.01)))


def _lattice_step(values: Array) -> float:
    levels = np.unique(values)
    return float(np.median(np.diff(levels))) if len(levels) > 3 else 0.0


def _check(profile: NoiseProfile, values: Array, gain: float, offset: float) -> None:
    found, counts = float(np.max(profile.sigma)), (values.mean() - offset) / gain
    expected = gain * max(counts, 0) ** 0.5
    is_fractional = (gain, offset) == (1, 0) and np.mean(values % 1 != 0) > 0.5
    is_off = found**2 > _MISMATCH * max(expected, gain) ** 2
    is_off |= _MISMATCH * found**2 < expected**2 and (counts > 3 or is_fractional)
    if is_off and found and not profile.doubt:
        warn(
            f"These are not photon counts: their noise is {found:.3g}, where counts would have "
            f"{expected:.3g}; give the detector's gain and offset, or 'auto' for each."
        )
