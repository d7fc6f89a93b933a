"""Stein's unbiased estimate of the squared error that a weight leaves.

For noise of covariance C and a denoiser u(f) with Jacobian J, the expected squared distance to
the clean data is ‖u − f‖² + 2·tr(JC) − tr(C). The trace is found by adding a little more noise
of the same kind and seeing how much of it comes through (S. Ramani, T. Blu and M. Unser,
"Monte-Carlo SURE").
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item, take
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.profile import Noise
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.run import Outcome, minimise
from tvdenoise.solvers.stopping import DEFAULT_RTOL, Criterion
from tvdenoise.tuning.outliers import bridged, without_outliers

# In noise deviations. A larger probe is biased, but evens out a signal's jagged risk.
_SIGNAL_PROBE, _PICTURE_PROBE = 0.2, 0.05
_PROBED_SAMPLES, _MOST_PROBES = 20_000, 8
# Trial solves are loose: their true error is still only some 2 % of what they remove.
_TRIAL_RTOL, _TRIAL = 0.1, SolverOptions(max_iter=5000, is_trial=True)
# A smaller jump, in noise deviations, is rounding.
_TIE = 1e-6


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
    closeness : ndarray or None
        That of the prepared data, for uneven signals.
    """

    patches: Array
    target: Array
    present: Array
    spacing: tuple[float, ...]
    closeness: Array | None

    @classmethod
    def of(cls, prepared: Prepared, robust: bool) -> "Sample":
        """Take all of a small item, and a spread of patches from a large one."""
        data, grid = prepared.data, prepared.grid
        budget = min(max(1 << 17, grid.size // 16), 1 << 20)
        size = grid.size if grid.size <= budget else max(4096, 20**grid.ndim)
        patch = grid.shape if size == grid.size else patch_shape(grid.shape, min(size, 1 << 14))
        corners = patch_corners(grid.shape, patch, max(1, budget // math.prod(patch)))
        patches = cut_patches(data, patch, corners)
        if grid.present is None:
            present = np.ones((1, 1, *patches.shape[2:]), bool)
        else:
            present = cut_patches(grid.present, patch, corners)
        target = without_outliers(bridged(patches, present), grid.ndim) if robust else patches
        closeness = (
            None if prepared.closeness is None else cut_patches(prepared.closeness, patch, corners)
        )
        return cls(patches, target, present, grid.spacing, closeness)

    def select(self, items: Array) -> "Sample":
        """Keep some of the items."""
        closeness = None if self.closeness is None else take(self.closeness, items)
        present = take(self.present, items)
        return Sample(self.patches[items], self.target[items], present, self.spacing, closeness)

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

    def __init__(self, sample: Sample, noise: Noise, threads: Threads) -> None:
        self._sample, self._noise, self._threads = sample, noise, threads
        _, channels, count, *space = sample.patches.shape
        probes = min(-(-_PROBED_SAMPLES // sample.patches[0].size), _MOST_PROBES)
        self._nudge = _SIGNAL_PROBE if len(space) == 1 else _PICTURE_PROBE
        self._shape = (channels, 1 + probes, count, space[0] + 1, *space[1:])
        self._present = np.broadcast_to(
            sample.present, (len(noise.sigma), *sample.present.shape[1:])
        )
        self._counts = np.maximum(item_sums(self._present) * channels, 1)
        self._sigma = np.where(noise.sigma > 0, noise.sigma, 1)

    @cached_property
    def _probe(self) -> Array:
        """Noise like the data's in all but its level, shaped (items, channels, probes, ...)."""
        patches, ndim = self._sample.patches, len(self._sample.spacing)
        probe = self._noise.draw((patches.shape[1], self._shape[1] - 1, *patches.shape[2:]), ndim)
        probe *= self._noise.unevenness(patches, ndim)[:, :, None]
        return probe

    @cached_property
    def _mosaic(self) -> tuple[Array, Grid]:
        base = self._sample.patches[:, :, None]
        nudges = per_item(self._nudge * self._noise.sigma, base.ndim).astype(base.dtype)
        copies = np.concatenate([base, base + nudges * self._probe], axis=2)
        return self._sample.mosaic(copies.reshape(*base.shape[:2], -1, *base.shape[4:]))

    def __call__(self, model: Model, weights: Array, items: Array) -> Array:
        """Return the risk of the chosen items at their `weights`."""
        data, grid = self._mosaic
        return self._risk(self._solve(model, data, grid, weights, items).samples, items)

    def quickest(self, model: Model, weights: Array, items: Array) -> Array:
        """Return the risk with no probe where that can be done, for a search within one model.

        Under white noise, tr J of total variation on a signal is the number of its flat pieces
        (R. Tibshirani and J. Taylor, "Degrees of Freedom in Lasso Problems").
        """
        sample = self._sample
        is_tv = {Trait.NORM, Trait.GRADIENT} <= model.offers and model.data_term is Squares
        if not is_tv or (len(sample.spacing), self._shape[0]) != (1, 1):
            return self(model, weights, items)
        is_white, risks = self._is_white[items], np.empty(len(items))
        if not is_white.all():
            probed, risk = self._probed
            places = np.searchsorted(probed, items[~is_white])
            risks[~is_white] = risk(model, weights[~is_white], places)
        if is_white.any():
            items, (data, grid) = items[is_white], self._plain_mosaic
            outcome = self._solve(model, data, grid, weights[is_white], items)
            rises = np.diff(outcome.samples)
            jumps = np.abs(rises, out=rises) > _TIE * per_item(self._sigma[items], 3)
            pieces = item_sums(jumps & take(grid.edge_mask(0), items)[..., :-1]) + self._shape[2]
            misfit = outcome.certificate.removed / self._sigma[items] ** 2
            risks[is_white] = (misfit + 2 * pieces) / self._counts[items] - 1
        return risks

    @cached_property
    def _is_white(self) -> Array:
        return np.array([own.spectrum is None and not own.curve for own in self._noise.readings])

    @cached_property
    def _probed(self) -> tuple[Array, "Risk"]:
        """The items that need a probe, with the planes that go with them, and their own risk."""
        noise = self._noise
        is_white = self._is_white.reshape(-1, noise.planes).all(axis=1)
        items = np.flatnonzero(~is_white.repeat(noise.planes))
        return items, Risk(self._sample.select(items), noise.select(items), self._threads)

    @cached_property
    def _plain_mosaic(self) -> tuple[Array, Grid]:
        sample = self._sample
        if sample.present.shape[2] == 1 and sample.present.all():
            signals = np.asarray(sample.patches[:, :, 0], float)  # As the exact solver takes them.
            return signals, Grid(signals.shape[2:], sample.spacing)
        return sample.mosaic(sample.patches)

    def _solve(
        self, model: Model, data: Array, grid: Grid, weights: Array, items: Array
    ) -> Outcome:
        noise = self._noise
        if len(items) < len(data):
            data, grid, noise = data[items], grid.select(items), noise.select(items)
        weight = per_item(weights, data.ndim)
        if (closeness := self._sample.closeness) is not None:
            closeness = np.pad(take(closeness, items), [(0, 0)] * 3 + [(0, 1)], "edge")
            row = closeness.reshape(len(closeness), 1, -1)
            weight = weight * row[..., np.arange(grid.size) % row.shape[2]] ** model.exponent
        observed = Energy.denoising(model.data_term(data), grid)
        energy = model.energy(observed, weight, noise, self._threads)
        # A model whose weight needs no search is solved only once, and so in full.
        rtol = _TRIAL_RTOL if model.known_weights(noise) is None else DEFAULT_RTOL
        return minimise(Criterion(energy, rtol=rtol), _TRIAL, self._threads)

    def _risk(self, answer: Array, items: Array) -> Array:
        answer = answer.reshape(-1, *self._shape)[:, :, :, :, :-1]
        base, probed = answer[:, :, :1], answer[:, :, 1:]
        present, sigma = self._present[items][:, :, None], self._sigma[items]
        misfit = item_sums(np.square((base - self._sample.target[items][:, :, None]) * present))
        response = probed - base
        response *= self._probe[items] * present
        passed = item_sums(response) / probed.shape[2]
        risks = misfit / sigma**2 + 2 * passed / (self._nudge * sigma)
        return np.asarray(risks / self._counts[items] - 1)
