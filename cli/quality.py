"""``--reference``: how near a result comes to the clean file."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tvdenoise import io
from tvdenoise.arrays import Array
from tvdenoise.io.samples import sample_range

from .console import explain
from .flags import Flags

_WINDOW = 7  # the side of scikit-image's default SSIM window


def read_reference(noisy: io.Document, flags: Flags) -> tuple[io.Part, ...]:
    """Read the clean file, if one was named, and check that it matches `noisy` part for part."""
    if flags.reference is None:
        return ()
    try:
        clean = io.read(flags.reference, **flags.hints)
    except (io.FileError, OSError) as error:
        raise ValueError(f"the reference {flags.reference}: {explain(error)}") from error
    ours, theirs = ([part.data.shape for part in file.parts] for file in (noisy, clean))
    if ours != theirs:
        raise ValueError(
            f"its shape is {', '.join(map(str, ours))} and that of the reference is "
            f"{', '.join(map(str, theirs))}; give --reference the same data without noise"
        )
    return clean.parts


def scores(
    before: io.Part, after: io.Part, clean: io.Part, options: Mapping[str, Any]
) -> dict[str, float]:
    """Return the PSNR and SSIM of what was written, and of the input.

    The peak is the range of the clean file's integer type, or else the range of its values.
    Complex data is judged by its magnitude.
    """
    truth = _floats(clean)
    if clean.samples.dtype.kind in "fc":
        peak = float(np.nanmax(truth) - np.nanmin(truth)) or 1.0
    else:
        low, high = sample_range(clean.samples.dtype, clean.bits)
        peak = high - low
    found = {}
    for prefix, part in (("", after), ("input_", before)):
        values = _floats(part)
        error = float(np.nanmean((values - truth) ** 2))
        found[f"{prefix}psnr"] = 10 * math.log10(peak**2 / error) if error else math.inf
        found[f"{prefix}ssim"] = _ssim(values, truth, peak, options["axes"])
    return found


def _floats(part: io.Part) -> Array:
    data = abs(part.data) if part.samples.dtype.kind == "c" else part.data
    return np.asarray(np.ma.filled(data.astype(float), np.nan))


def _ssim(values: Array, truth: Array, peak: float, axes: tuple[int, ...]) -> float:
    """Average SSIM over channels and frames; NaN if no window fits or a sample is missing."""
    from skimage.metrics import structural_similarity

    long = [axis for axis in axes if truth.shape[axis] >= _WINDOW]
    if not long:
        return math.nan
    shape = [truth.shape[axis] for axis in long]
    first, second = (
        np.moveaxis(array, long, range(len(long))).reshape(*shape, -1) for array in (values, truth)
    )
    return float(structural_similarity(first, second, data_range=peak, channel_axis=-1))
