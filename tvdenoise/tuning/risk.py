"""Stein's unbiased estimate of the squared error that a weight leaves.

For noise of covariance C and a denoiser u(f) with Jacobian J, the expected squared distance to
the clean data is ‖u − f‖² + 2·tr(JC) − tr(C). The trace is found by adding a little more noise
of the same kind and seeing how much of it comes through (S. Ramani, T. Blu and M. Unser,
"Monte-Carlo SURE").
"""

import math
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.grid import Grid
from tvdenoise.routes.choice import Route
from tvdenoise.routes.goal import Goal, Units
from tvdenoise.routes.run import minimise
from tvdenoise.staging.models import Model
from tvdenoise.tuning.outliers import without_outliers
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.tuning.spectrum import Noise

# In noise deviations. A larger probe is biased, but evens out a signal's jagged risk.
_SIGNAL_PROBE, _PICTURE_PROBE = 0.2, 0.05
_PROBED_SAMPLES, _MOST_PROBES = 20_000, 8
# Trial solves are loose: their true error is still only some 2 % of what they remove.
_TRIAL_SHARE, _TRIAL_ITERATIONS = 0.1, 5000


@dataclass(frozen=True, eq=False)
class Sample:
    """Patches of each item, shaped (items, channels, patches, *space).

    Attributes
    ----------
    patches, target : ndarray
        The data, and the same without its outliers if the noise is impulsive.
    present : ndarray of bool
        False at missing samples; it has one channel.
    spacing : tuple of float
        That of the grid.
    """

    patches: Array
    target: Array
    present: Array
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, data: Array, grid: Grid, robust: bool) -> "Sample":
        """Take all of a small item, and a spread of patches from a large one."""
        budget = min(max(1 << 17, grid.size // 16), 1 << 20)
        size = grid.size if grid.size <= budget else max(4096, 20**grid.ndim)
        patch = grid.shape if size == grid.size else patch_shape(grid.shape, min(size, 1 << 14))
        corners = patch_corners(grid.shape, patch, max(1, budget // math.prod(patch)))
        patches = cut_patches(data, patch, corners)
        if grid.present is None:
            present = np.ones((1, 1, *patches.shape[2:]), bool)
        else:
            present = cut_patches(grid.present, patch, corners)
        target = without_outliers(patches, grid.ndim) if robust else patches
        return cls(patches, target, present, grid.spacing)

    def mosaic(self, patches: Array) -> tuple[Array, Grid]:
        """Lay patches end to end along the first axis, parted by missing samples."""
        repeats = patches.shape[2] // self.present.shape[2]
        present = np.concatenate([self.present] * repeats, axis=2)
        border = [(0, 0)] * 3 + [(0, 1)] + [(0, 0)] * (patches.ndim - 4)
        data, present = (
            array.reshape(*array.shape[:2], -1, *array.shape[4:])
            for array in (np.pad(patches, border, "edge"), np.pad(present, border))
        )
        present = np.broadcast_to(present, (len(data), *present.shape[1:]))
        return data, Grid(data.shape[2:], self.spacing, present)


class Risk:
    """The estimated mean squared error of each item, in units of its noise's variance.

    The patches and their probed copies are solved as one item, so that both get the same
    iterations and the solver's own error cancels in their difference.
    """

    def __init__(self, sample: Sample, noise: Noise, workers: int) -> None:
        self._sample, self._noise, self._workers = sample, noise, workers
        items, channels, count, *space = sample.patches.shape
        probes = min(-(-_PROBED_SAMPLES // sample.patches[0].size), _MOST_PROBES)
        self._probe = noise.draw((channels, probes, count, *space), len(space))
        self._nudge = _SIGNAL_PROBE if len(space) == 1 else _PICTURE_PROBE
        base = sample.patches[:, :, None]
        nudges = per_item(self._nudge * noise.sigma, base.ndim).astype(base.dtype)
        probed = base + nudges * self._probe
        copies = np.concatenate([base, probed], axis=2)
        self._data, self._grid = sample.mosaic(copies.reshape(items, channels, -1, *space))
        self._shape = (channels, 1 + probes, count, space[0] + 1, *space[1:])

    def __call__(self, model: Model, weights: Array, items: Array) -> Array:
        """Return the risk of the chosen items at their `weights`."""
        sample, sigma = self._sample, self._noise.sigma[items]
        weight = per_item(weights, self._data.ndim)
        energy = model.energy(self._data[items], self._grid.select(items), weight, sigma)
        goal = Goal(energy, Units.plain(), share=_TRIAL_SHARE)
        answer = minimise(goal, Route(plain=True), _TRIAL_ITERATIONS, self._workers).samples
        answer = answer.reshape(-1, *self._shape)[:, :, :, :, :-1]
        base, probed = answer[:, :, :1], answer[:, :, 1:]
        present = np.broadcast_to(sample.present, (len(self._data), *sample.present.shape[1:]))
        present = present[items][:, :, None]
        misfit = item_sums(np.square((base - sample.target[items][:, :, None]) * present))
        passed = item_sums((probed - base) * self._probe[items] * present) / probed.shape[2]
        sigma, counts = (
            np.where(sigma > 0, sigma, 1),
            np.maximum(item_sums(present) * self._shape[0], 1),
        )
        return np.asarray((misfit / sigma**2 + 2 * passed / (self._nudge * sigma)) / counts - 1)
