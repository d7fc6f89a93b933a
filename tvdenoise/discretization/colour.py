"""Luma and chroma."""

from collections.abc import Callable

import numpy as np

from tvdenoise.arrays import Array

# Orthonormal, so that white noise stays white and distances are those of RGB.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def mixed(matrix: Array, items: Array, planes: int) -> Array:
    """Multiply each three items in a row by a matrix, if they are the planes of a picture."""
    if planes == 1:
        return items
    rows = items.reshape(len(items) // planes, planes, -1)
    product: Array = np.einsum("jk,ikn->ijn", matrix.astype(items.dtype), rows)
    return product.reshape(items.shape)


def pooled(values: Array, planes: int, how: Callable[..., Array] = np.mean) -> Array:
    """Give the planes of each colour picture one value, the mean of theirs by default."""
    return values if planes == 1 else np.repeat(how(values.reshape(-1, planes), axis=1), planes)
