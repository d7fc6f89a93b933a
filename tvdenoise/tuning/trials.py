"""Trial solves on patches of the data, and their risks. The constants were chosen by judgement."""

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
from tvdenoise.tuning.outliers import without_holes, without_outliers
from tvdenoise.tuning.risk import Sure, probe_shape, stein_risk

# In noise deviations. A larger probe is biased, but evens out a signal's jagged risk.
_SIGNAL_PROBE, _PICTURE_PROBE = 0.2, 0.05
_PROBED_SAMPLES = 20_000
# Trial solves are loose: their true error is still only some 2 % of what they remove.
_TRIAL_RTOL, _TRIAL = 0.1, SolverOptions(max_iter=5000, is_trial=True)
# A smaller jump, in noise deviations, is rounding.
_TIE = 1e-6
# Neighbours tie this often under a mean of one count.
_TIED = 0.3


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
        The grid's spacing.
    closeness : ndarray or None
        Patches of `Prepared.closeness`, for unevenly sampled signals.
    """

    patches: Array
    target: Array
    present: Array
    spacing: tuple[float, ...]
    closeness: Array | None

    @classmethod
    def of(
        cls, prepared: Prepared, has_outliers: bool, sizes: tuple[int, int] | None = None
    ) -> "Sample":
        """Take all of a small item, and a spread of patches from a large one.

        `sizes` are the samples to take from each item, and those in a patch.
        """
        data, grid = prepared.data, prepared.grid
        usual = min(max(1 << 17, grid.size // 16), 1 << 20), min(max(4096, 20**grid.ndim), 1 << 14)
        budget, size = sizes or usual
        patch = grid.shape if grid.size <= budget else patch_shape(grid.shape, size)
        corners = patch_corners(grid.shape, patch, max(1, budget // math.prod(patch)))
        patches = cut_patches(data, patch, corners)
        if grid.present is None:
            present = np.ones((1, 1, *patches.shape[2:]), bool)
        else:
            present = cut_patches(grid.present, patch, corners)
        target = patches
        if has_outliers:
            target = without_outliers(without_holes(patches, present), grid.ndim)
        if (closeness := prepared.closeness) is not None:
            closeness = cut_patches(closeness, patch, corners)
        return cls(patches, target, present, grid.spacing, closeness)

    def select(self, items: Array) -> "Sample":
        """Keep some of the items."""
        closeness = None if self.closeness is None else take(self.closeness, items)
        present = take(self.present, items)
        return Sample(self.patches[items], self.target[items], present, self.spacing, closeness)

    def mosaic(self, patches: Array) -> tuple[Array, Grid]:
        """Lay patches end to end along the first axis, separated by missing samples."""
        repeats = patches.shape[2] // self.present.shape[2]
        present = np.concatenate([self.present] * repeats, axis=2)
        border = [(0, 0)] * 3 + [(0, 1)] + [(0, 0)] * (patches.ndim - 4)
        data, present = (
            array.reshape(*array.shape[:2], -1, *array.shape[4:])
            for array in (np.pad(patches, border, "edge"), np.pad(present, border))
        )
        present = np.broadcast_to(present, (len(data), *present.shape[1:]))
        return data, Grid(data.shape[2:], self.spacing, present)


class Trials:
    """The risk of a model at any weights; see `Sure.risk`.

    The patches and their probed copies are solved as one item, so that both get the same
    iterations and the solver's own error cancels in their difference.
    """

    def __init__(
        self, sample: Sample, noise: Noise, threads: Threads, probes: int = _PROBED_SAMPLES
    ) -> None:
        self._sample, self._noise, self._threads, self._probes = sample, noise, threads, probes
        counts = np.maximum(item_sums(sample.present) * sample.patches.shape[1], 1)
        self._counts = np.broadcast_to(counts, len(sample.patches))

    @cached_property
    def _sure(self) -> Sure:
        sample, noise = self._sample, self._noise
        patches, ndim = sample.patches, len(sample.spacing)
        probe = noise.draw(probe_shape(patches, self._probes), ndim)
        # Where counts are sparse, the variance lies in the samples that were hit (F. Luisier,
        # T. Blu and M. Unser, "Image Denoising in Mixed Poisson-Gaussian Noise").
        is_sparse = ndim > 1 and np.mean(np.diff(patches[..., ::4, :]) == 0) > _TIED
        is_sparse = is_sparse and all(each.spectrum is None for each in noise.estimates)
        probe *= noise.relative_deviation(patches, ndim, 1 if is_sparse else None)[:, :, None]
        step = _SIGNAL_PROBE if ndim == 1 else _PICTURE_PROBE
        return Sure(patches, sample.target, probe, step, noise.sigma, self._counts, sample.present)

    @cached_property
    def _mosaic(self) -> tuple[Array, Grid]:
        copies = self._sure.copies
        return self._sample.mosaic(copies.reshape(*copies.shape[:2], -1, *copies.shape[4:]))

    def __call__(self, model: Model, weights: Array, items: Array) -> Array:
        """Return the risk of the chosen items at their `weights`."""
        _, channels, count, length, *others = self._sample.patches.shape
        answer = self._solve(model, *self._mosaic, weights, items).samples
        answer = answer.reshape(len(items), channels, -1, count, length + 1, *others)
        return self._sure.risk(answer[:, :, :, :, :-1], items)

    def fast_risk(self, model: Model, weights: Array, items: Array) -> Array:
        """Return the risk, with no probe where tr J is known. Compare it only within one model.

        Under white noise, tr J of total variation on a signal is the number of its flat pieces
        (R. Tibshirani and J. Taylor, "Degrees of Freedom in Lasso Problems").
        """
        sample = self._sample
        is_tv = {Trait.NORM, Trait.GRADIENT} <= model.offers and model.data_term is Squares
        if not is_tv or (len(sample.spacing), sample.patches.shape[1]) != (1, 1):
            return self(model, weights, items)
        is_white, risks = self._is_white[items], np.empty(len(items))
        if not is_white.all():
            probed, trials = self._probed
            places = np.searchsorted(probed, items[~is_white])
            risks[~is_white] = trials(model, weights[~is_white], places)
        if is_white.any():
            items, (data, grid) = items[is_white], self._unprobed_mosaic
            outcome = self._solve(model, data, grid, weights[is_white], items)
            rises, sigma = np.diff(outcome.samples), self._noise.sigma[items]
            jumps = np.abs(rises, out=rises) > _TIE * per_item(sigma, 3)
            pieces = item_sums(jumps & take(grid.edge_mask(0), items)[..., :-1])
            pieces += sample.patches.shape[2]
            misfit = outcome.certificate.removed
            risks[is_white] = stein_risk(misfit, pieces, sigma, self._counts[items])
        return risks

    @cached_property
    def _is_white(self) -> Array:
        return np.array([e.spectrum is None and e.is_even for e in self._noise.estimates])

    @cached_property
    def _probed(self) -> tuple[Array, "Trials"]:
        """The items that need a probe, with the planes that go with them, and their trials."""
        noise = self._noise
        is_white = self._is_white.reshape(-1, noise.planes).all(axis=1)
        items = np.flatnonzero(~is_white.repeat(noise.planes))
        return items, Trials(self._sample.select(items), noise.select(items), self._threads)

    @cached_property
    def _unprobed_mosaic(self) -> tuple[Array, Grid]:
        sample = self._sample
        if sample.present.shape[2] == 1 and sample.present.all():
            signals = np.asarray(sample.patches[:, :, 0], float)  # The exact solver needs float64.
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
