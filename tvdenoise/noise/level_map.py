"""How the noise varies from place to place, beyond what the brightness explains.

The map is a rule that reads the data nearby, and not a stored array. So a patch, a block or a
preview's box gets the same map as the whole. It avoids BLAS, whose rounding depends on position.
"""

from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.discretization.patches import phases

CELL = 8
"""The side of the squares in which the level is read. Windows begin at its multiples."""

REACH = 4 * CELL
"""The distance over which a sample affects the map."""

MOST_LOG_FACTOR = 1.2


@dataclass(frozen=True, eq=False)
class LevelMap:
    """A perceptron with one hidden layer, which the estimator's network sets for one plane.

    Attributes
    ----------
    unit : float
        The noise's level as it was measured.
    hidden, bias, output : ndarray
        The parameters. The last entry of `output` is a constant.
    """

    unit: float
    hidden: Array
    bias: Array
    output: Array

    def __call__(self, planes: Array, variance: Array) -> Array:
        """Return a factor for the deviation, in the last two axes. `variance` is the curve's."""
        features = local_features(planes / self.unit, variance)
        logs = np.full(features.shape[1:], self.output[-1], np.float32)
        for row, bias, weight in zip(self.hidden, self.bias, self.output, strict=False):
            logs += weight * np.maximum(sum(map(np.multiply, row, features), bias), 0)
        factors = np.exp(logs.clip(-MOST_LOG_FACTOR, MOST_LOG_FACTOR))
        for length in planes.shape[:-3:-1]:
            places = np.maximum((np.arange(length, dtype=np.float32) + 0.5) / CELL - 0.5, 0)
            parts, before = np.modf(places)
            rises = np.diff(factors, append=factors[..., -1:])
            index = before.astype(np.intp)
            factors = (factors[..., index] + parts * rises[..., index]).swapaxes(-1, -2)
        return np.asarray(factors)


def cell_means(values: Array) -> Array:
    """Average over cells."""
    values = _whole_cells(values)
    for _ in range(3):
        values = _halved(values)
    return values


def local_features(planes: Array, variance: Array) -> Array:
    """Return the log amplitudes of Haar's details in each cell, and their means around it."""
    means = _whole_cells(planes.astype(np.float32, copy=False))
    powers: list[Array] = []
    for scale in range(3):
        a, b, c, d = phases(means, 2)
        top, bottom, upper, lower = a + b, c + d, a - b, c - d
        powers = [*map(_halved, powers)]
        diagonal = np.square(upper - lower) / 4
        straight = (np.square(top - bottom) + np.square(upper + lower)) / 8
        powers += [diagonal, straight] if scale < 2 else [(diagonal + 2 * straight) / 3]
        means = (top + bottom) / 2
    logs = np.log(np.array(powers) / cell_means(variance) + 1e-3).clip(max=8) / 2
    near = box_means(logs, 2, 3)
    return np.concatenate([logs, near, box_means(near, 2, 3)], dtype=np.float32)


def _whole_cells(values: Array) -> Array:
    border = [(0, 0)] * (values.ndim - 2) + [(0, -n % CELL) for n in values.shape[-2:]]
    return np.pad(values, border, "symmetric") if np.any(border) else values


def _halved(values: Array) -> Array:
    pairs = values[..., ::2, :] + values[..., 1::2, :]
    return np.asarray((pairs[..., ::2] + pairs[..., 1::2]) / 4)
