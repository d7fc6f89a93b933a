"""Fitting real numbers into a file's sample type."""

from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io import rounding


def sample_range(dtype: np.dtype[Any], bits: int | None = None) -> tuple[int, int]:
    """Return the least and greatest value of an integer type, of which `bits` are in use.

    >>> sample_range(np.dtype("uint16"), 12), sample_range(np.dtype("int8"))
    ((0, 4095), (-128, 127))
    """
    bits = 1 if dtype.kind == "b" else bits or 8 * dtype.itemsize
    low = -(1 << (bits - 1)) if dtype.kind == "i" else 0
    return low, low + (1 << bits) - 1


def quantize(
    values: Array, old: Array, bits: int | None, reserved: tuple[float, ...], axes: str = ""
) -> Array:
    """Round and clip `values` to the type of the samples `old` that they replace.

    Each value goes to the nearest integer, unless that would shift local sums; see `rounding`.

    Parameters
    ----------
    values, old : ndarray
        The new and the old samples, of one shape.
    bits : int or None
        The depth in use, if less than the type's.
    reserved : tuple of float
        Values that mean "no data". A sample that lands on one steps back towards its old value.
    axes : str
        The letters of `Part.axes`. Without them, the last two axes are the picture.

    Returns
    -------
    ndarray
        A new array of the type of `old`.
    """
    if old.dtype.kind == "c":
        return values.astype(old.dtype)
    if values.dtype.kind == "c":
        raise ValueError("complex data cannot replace real samples")
    if old.dtype.kind == "f":
        limit = np.finfo(old.dtype).max
        new = np.clip(values, -limit, limit).astype(old.dtype)
        if reserved:
            landed = np.isin(new, reserved)
            new[landed] = np.nextafter(new[landed], old[landed])
        return new

    low, high = sample_range(old.dtype, bits)
    rounded = _rounded(values, old, low, high, axes)
    np.copyto(rounded, old, where=np.isnan(rounded))
    if reserved:
        landed = np.isin(rounded.clip(low, high), reserved)
        on_marker = rounded[landed].clip(low, high)
        rounded[landed] = on_marker + np.sign(old[landed] - on_marker)
    # float64 rounds the top of a 64-bit range up, which would wrap around.
    top = high if float(high) <= high else np.nextafter(float(high), 0)
    new = rounded.clip(low, top, out=rounded).astype(old.dtype)
    if old.dtype.itemsize == 8:
        np.copyto(new, old, where=values == old.astype(np.float64))
    return new


def _rounded(values: Array, old: Array, low: int, high: int, axes: str) -> Array:
    real = np.float32 if old.dtype.itemsize <= 2 else np.float64
    order = sorted(range(old.ndim), key=lambda axis: "YX".find(axes[axis : axis + 1] or "?"))
    moved = values.transpose(order)
    # A 1-bit picture is a black-and-white drawing, so its sums need not be kept.
    may_shift = high > 1 and values.size and values.dtype.kind == "f"
    if may_shift and rounding.shifts_sums(moved, old.transpose(order)):
        is_signal = "X" in axes and "Y" not in axes
        planes = moved[..., None, :] if is_signal else moved
        diffused = rounding.diffused(np.asarray(planes, real), low, high).reshape(moved.shape)
        return np.ascontiguousarray(diffused.transpose(np.argsort(order)))
    return np.asarray(np.rint(values, dtype=real))
