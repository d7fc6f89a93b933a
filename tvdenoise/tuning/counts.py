"""How noise grows with the level: as in counts, or as speckle. Thresholds are by judgement."""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, rms
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.noise.measure import measure
from tvdenoise.options import Options
from tvdenoise.preprocessing.description.speckle import speckle_floor
from tvdenoise.preprocessing.intake import refuse_unusable
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import warn

# Counts have a variance equal to their mean. A mismatch by this factor gives a warning.
_MISMATCH = 3.0
_FEWEST = 200
# Read noise is cut off at this quantile, or this many counts below the level of no variance.
# The latter biases the unbiased inverse least: by about 0.03 counts, by numerical integration.
_TAIL, _FOOT = 0.02, 0.33


def calibrated(array: Array, options: Options) -> Options:
    """Return the options with all that a `Stabiliser` needs. A given weight infers nothing."""
    found = options.description
    if options.noise == "poisson" and not found.keeps_mean:
        return _as_counts(array, options)
    is_open = _may_infer(options) and options.sigma is None and options.psf is None
    if options.noise != "gaussian" or not is_open or found.keeps_mean or any(found.circles):
        return options
    floor = speckle_floor(array, Layout.of(array.shape, options), found.kinds)
    if not floor or _is_cut(array, options, 0):
        return options
    found = replace(found, is_speckle=True, floor=floor, keeps_mean=True)
    return replace(options, description=found)


def _may_infer(options: Options) -> bool:
    """Tell whether the weight is automatic, and the values are not to be taken as they are."""
    return options.is_automatic and bool(options.description.kinds)


def _is_cut(array: Array, options: Options, dark: float) -> bool:
    """Tell whether the bounds exclude readings above `dark`, so that the mean is not to be kept."""
    if options.bounds is None:
        return False
    low, high = options.limits
    return bool(high < np.fmax.reduce(array, None) or low > max(np.fmin.reduce(array, None), dark))


def _as_counts(array: Array, options: Options) -> Options:
    """Measure `gain` and `offset` or warn if they do not fit, and allow for read noise."""
    separate = Options(channel_axis=options.channel_axis, axes=options.axes, coupling="separate")
    prepared = Prepared(array, separate)
    if options.are_counts:
        refuse_unusable(array, are_counts=True)
    profile = profile_of(prepared, measure(prepared.data, prepared.grid))
    values = array.ravel()[:: 1 + array.size // 100_003].astype(float)
    values = values[~np.isnan(values)]
    if "auto" in (options.gain, options.offset):
        gain, offset = fit_counts(profile, values, options.gain, options.offset)
    else:
        gain, offset = float(options.gain), float(options.offset)
        if len(values) >= _FEWEST and (offset != 0 or values.min() >= 0):
            _check(profile, values, gain, offset)
    found = options.description
    if _may_infer(options):
        found = replace(found, keeps_mean=not _is_cut(array, options, offset))
    if (_may_infer(options) or options.offset == "auto") and (values < offset).any():
        # Only read noise reaches below the offset, but for dead pixels, against which it is capped.
        depth = min(rms(values[values < offset] - offset), float(np.max(profile.sigma)))
        # The root is so steep at its foot that the tail of that noise would stay as black dots.
        tail = min(float(np.quantile(values, _TAIL)), offset)
        floor = max(offset - depth**2 / gain - _FOOT * gain, tail)
        found = replace(found, read_noise=depth, floor=floor)
    return replace(options, gain=gain, offset=offset, description=found)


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
