"""Array types and small array helpers that all layers use."""

import datetime
import math
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tvdenoise.machine import hold_during_fork

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable

Array = NDArray[Any]
Shape = tuple[int, ...]
#: A rectangular part of an array.
Box = tuple[slice, ...]

EPSILON = float(np.finfo(np.float64).eps)

#: Hold this while NumPy reads the header of an NPY or NPZ file. It does so with `ast.parse`, which
#: in some releases of Python 3.11 and 3.12 raises SystemError if two threads are in it at once.
NPY_HEADER_LOCK = threading.Lock()
hold_during_fork(NPY_HEADER_LOCK)


def load_npz(source: "Traversable") -> dict[str, Array]:
    """Read every array of an NPZ file that ships with the package."""
    with source.open("rb") as file, NPY_HEADER_LOCK:
        return dict(np.load(file))


def times_as_seconds(values: Any) -> Array:
    """Return times, dates or periods as seconds from the first, and anything else as an array."""
    is_timed = getattr(getattr(values, "dtype", None), "tz", None)  # pandas would box each one
    array = np.asarray(values, "M8[ns]" if is_timed else None)
    if array.dtype == object and array.size:
        starts = [getattr(value, "start_time", value) for value in array.flat]
        if all(isinstance(start, datetime.date) for start in starts):
            return np.reshape(
                [(start - starts[0]).total_seconds() for start in starts], array.shape
            )
    if array.dtype.kind == "M":  # months and years have no fixed length
        array = array.astype(np.promote_types(array.dtype, "M8[s]"))
    if array.dtype.kind in "mM" and array.size:
        return np.asarray((array - array.flat[0]) / np.timedelta64(1, "s"))
    return array


def item_sums(values: Array) -> Array:
    """Sum over all axes but the first, in float64."""
    return np.asarray(values.sum(axis=tuple(range(1, values.ndim)), dtype=np.float64))


def rms(values: Array) -> float:
    """Return the root mean square of what is not NaN, or 0."""
    present = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(present**2))) if present.size else 0.0


def per_item(values: Array, ndim: int) -> Array:
    """Reshape a vector with one value per item so that it broadcasts against `ndim` axes."""
    return values.reshape((-1,) + (1,) * (ndim - 1))


def leading(values: Array, ndim: int) -> Array:
    """Add axes of length 1 at the end, so that `values` broadcasts against `ndim` axes."""
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


def per_item_like(values: Array, like: Array) -> Array:
    """Reshape and cast one value per item, so that a product with `like` keeps its dtype."""
    return per_item(values, like.ndim).astype(like.dtype)


def flat_strides(shape: tuple[int, ...]) -> Array:
    """Return the distance between neighbours along each axis, in the flattened array."""
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


def lower_envelope(values: Array, positions: Array) -> Array:
    """Return the greatest function below `values` that is 1-Lipschitz in `positions`.

    Both arrays run along the last axis, and `positions` must be non-decreasing.
    """
    onward = np.minimum.accumulate(values - positions, axis=-1) + positions
    backward = (
        np.minimum.accumulate((values + positions)[..., ::-1], axis=-1)[..., ::-1] - positions
    )
    return np.asarray(np.minimum(onward, backward))


def take(values: Array, items: Array) -> Array:
    """Keep some items of an array that has a row for each item, or one row for all."""
    return values if len(values) == 1 else values[items]


def stack(arrays: Sequence[Array]) -> Array:
    """Stack arrays along a new first axis. A single one is not copied."""
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)


def quiet_product(rows: Array, matrix: Array) -> Array:
    """Return ``rows @ matrix``, in pieces too small to wake the threads of BLAS.

    Once woken they spin for a tenth of a second, on the cores that the solve needs.
    """
    if rows.ndim == 1:
        return np.asarray(rows @ matrix)
    step = max((1 << 18) // matrix.size, 1)
    whole, out = len(rows) - len(rows) % step, np.empty((len(rows), matrix.shape[1]), rows.dtype)
    np.matmul(
        rows[:whole].reshape(-1, step, len(matrix)),
        matrix,
        out=out[:whole].reshape(-1, step, out.shape[1]),
    )
    out[whole:] = rows[whole:] @ matrix
    return out
