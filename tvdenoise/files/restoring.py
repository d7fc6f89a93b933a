"""Reading the blur kernel and the mask from files, and making Gaussian kernels."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise import io
from tvdenoise.arrays import Array
from tvdenoise.io.registry import SUFFIXES, TEXT
from tvdenoise.preprocessing.description import Description

# A Gaussian is truncated at 4σ, or sooner on a short axis. One that would not reach 2σ is refused.
_TRUNCATION, _MIN_TRUNCATION = 4, 2


def read_array(path: Path, flag: str) -> Array:
    """Read the one array of a file, with one value for each pixel of a colour picture."""
    try:
        if SUFFIXES.get(path.suffix.lower()) is TEXT:
            # Skip the table reader, which would take some columns for axes or markers.
            for delimiter in (None, ",", ";"):
                for header in (0, 1) if flag == "--mask" else (0,):
                    with suppress(ValueError):
                        return np.loadtxt(path, delimiter=delimiter, skiprows=header, ndmin=1)
        part, *others = io.read(path).parts
    except OSError as error:
        reason = str(error.strerror or "no such file").lower()
        raise ValueError(f"cannot read {flag} {path} ({reason}); check its name") from error
    except io.FileError as error:
        raise ValueError(f"{flag} {path}: {error}") from error
    if others:
        raise ValueError(f"{flag} {path} holds {1 + len(others)} arrays; give a file of one")
    values = np.ma.getdata(part.data)
    if "S" not in part.axes or part.color == "unknown":
        return values
    axis = part.axes.index("S")
    if flag == "--psf" and (values != values.take([0], axis)).any():
        raise ValueError(f"--psf {path} is in colour; give one grey kernel for all channels")
    return np.asarray(values.max(axis))


def gaussian(widths: Sequence[float], shape: tuple[int, ...], axes: Sequence[int]) -> Array:
    """Return a kernel with the data's dimensions and standard deviations `widths` on `axes`."""
    if len(widths) not in (1, len(axes)):
        raise ValueError(
            f"--blur has {len(widths)} values for {len(axes)} smoothed axes; give one for each, "
            "or one for all"
        )
    factors = [np.ones(1)] * len(shape)
    for axis, width in zip(axes, np.broadcast_to(widths, len(axes)), strict=True):
        if width == 0 or shape[axis] == 1:
            continue
        radius = int(min(_TRUNCATION * width + 0.5, (shape[axis] - 1) // 2))
        if radius + 0.5 < _MIN_TRUNCATION * width:
            raise ValueError(
                f"--blur {width:g} is too wide for an axis of {shape[axis]} samples; give the "
                "standard deviation in samples, or 0 for an axis that is sharp"
            )
        bell = np.exp(-0.5 * (np.arange(-radius, radius + 1) / max(width, 1e-3)) ** 2)
        factors[axis] = bell / bell.sum()
    return np.asarray(reduce(np.multiply.outer, factors))


def restoration_phrases(
    part: io.Part, options: Mapping[str, Any], mask: Array | None, found: Description
) -> list[str]:
    """Return phrases for what is done to a part besides denoising: deblurring and filling."""
    done = ["deblurred"] if "psf" in options else []
    if options.get("fill"):
        has_holes = (
            any(found.flags)
            or np.ma.is_masked(data := part.data)
            or np.isnan(data).any()
            or (mask is not None and mask.any())
        )
        done.append("holes filled" if has_holes else "no hole found (see --missing and --mask)")
    return done


def masked(data: Array, mask: Array, axes: Sequence[int]) -> Array:
    """Mask the data where `mask` is not 0. A mask of just the smoothed axes is broadcast."""
    smoothed = [n if axis in axes else 1 for axis, n in enumerate(data.shape)]
    last_two = [n if axis in sorted(axes)[-2:] else 1 for axis, n in enumerate(data.shape)]
    for shape in (data.shape, smoothed, last_two):
        if [n for n in shape if n > 1] == [n for n in mask.shape if n > 1]:
            is_missing = np.ma.getmaskarray(data) | (mask != 0).reshape(shape)
            return np.ma.MaskedArray(np.ma.getdata(data), is_missing)
    sizes = ("×".join(map(str, array.shape)) for array in (mask, data))
    raise ValueError("--mask is {}, and the data {}; give a mask of the same size".format(*sizes))
