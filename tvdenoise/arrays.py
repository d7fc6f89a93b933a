"""Names for the arrays that the layers hand to each other."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)


def item_sums(values: Array) -> Array:
    """Sum over all axes but the first, in float64."""
    return np.asarray(values.sum(axis=tuple(range(1, values.ndim)), dtype=np.float64))


def per_item(values: Array, ndim: int) -> Array:
    """Shape one value an item so that it broadcasts against `ndim` axes."""
    return values.reshape((-1,) + (1,) * (ndim - 1))


def take(values: Array, items: Array) -> Array:
    """Keep some items of an array that has a row for each item, or one row for all."""
    return values if len(values) == 1 else values[items]
