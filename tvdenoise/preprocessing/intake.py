"""Checking the caller's data."""

import os
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array


def output_type(dtype: np.dtype[Any]) -> type:
    """Return the float type of the answer to data of this type, or refuse the type."""
    if dtype.kind == "c":
        raise TypeError(
            "The data is complex, which only a solve in memory takes; give a part that fits there, "
            "or the magnitude."
        )
    if dtype.kind not in "biuf":
        raise TypeError(f"The data is not numeric (its type is {dtype}); convert it to numbers.")
    return np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse data that has no axis or no sample."""
    if not shape:
        raise ValueError("The data is a single number; give a signal, a picture or a volume.")
    if 0 in shape:
        raise ValueError(f"The data is empty (its shape is {shape}); give at least one sample.")


def real_array(data: ArrayLike) -> Array:
    """Return the data as an array of its output type, with NaN where it is masked.

    The result may be the caller's own array, and must not be written to.
    """
    if isinstance(data, str | os.PathLike):
        raise TypeError("The data is a path; use tvdenoise.io.read, or the tvdenoise command.")
    if hasattr(data, "getpalette") and getattr(data, "mode", None) in ("P", "PA"):
        raise TypeError("The picture holds palette indices; give picture.convert('RGB').")
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(
            "The data is ragged; give rows of equal length, padded with NaN."
        ) from error
    real = output_type(array.dtype)
    check_shape(array.shape)
    array = np.asarray(array, dtype=real)
    if isinstance(data, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(data), real(np.nan), array)
    return array


def is_complex(data: Any) -> bool:
    """Tell whether the data is complex. Whatever is no array is left to `real_array` to refuse."""
    with suppress(ValueError):
        return np.iscomplexobj(data)
    return False


def masked_like(data: Any, answer: Array) -> Array:
    """Mask what is still missing, over its old values, if the data is a masked array."""
    if not isinstance(data, np.ma.MaskedArray):
        return answer
    mask = np.ma.getmaskarray(data) & np.isnan(answer)
    return np.ma.MaskedArray(np.where(mask, data.data, answer).astype(answer.dtype), mask)


def refuse_unusable(array: Array, *, are_counts: bool = False, corner: ArrayLike = 0) -> None:
    """Name the first infinite sample, or negative count, of an array that begins at `corner`."""
    bad, fault = np.isinf(array), "infinite"
    remedy = "replace such samples with NaN to mark them missing"
    if are_counts and not bad.any():
        bad, fault, remedy = array < 0, "negative", "noise='poisson' needs counts; give the offset"
    if bad.any():
        place = np.add(np.unravel_index(bad.argmax(), bad.shape), corner).tolist()
        raise ValueError(
            f"The data is {fault} at index {tuple(place) if place[1:] else place[0]}; {remedy}."
        )


def has_missing(array: Array) -> bool:
    """Tell whether any sample is missing, and refuse infinite ones."""
    if np.isfinite(array.min()) and np.isfinite(array.max()):  # Either is NaN if any sample is.
        return False
    refuse_unusable(array)
    return True
