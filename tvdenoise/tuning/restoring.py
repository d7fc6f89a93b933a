"""The weight under holes or a blur, from Stein's estimate of the error in the predicted data."""

import math
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.data_terms import Box, Poisson
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.interpolation import interpolated
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.measure import measure
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.restoring import started
from tvdenoise.solvers.admm.iteration import Admm
from tvdenoise.tuning.search import descend, noise_of
from tvdenoise.tuning.settings import Settings, settle_noise, settle_options

_BUDGET = 1 << 15
# The error in the scene is least at these multiples of the weight that best predicts the data,
# on the training photographs.
_BLUR_FACTOR, _FILL_FACTOR = 1.1, 0.95
_PROBED_SAMPLES, _MOST_PROBES = 8000, 8
# Steps below the first guess. A kernel that fits the data never asks for so many.
_DEEPEST = -4
# No data is taken to be cleaner than this share of its roughness.
_LEAST_NOISE = 0.01
# Where patching leaves less than this of the noise, a reading is mostly detail.
_LEAST_READING = 0.25
# A trial goes on until a stretch of iterations changes its risk by less than this.
_STEADY, _MOST_STRETCHES = 0.004, 8


def settle_restored(array: Array, whole: Prepared, seen: Energy, options: Options) -> Settings:
    """Do as `tuning.settings.settle_options` does, for data with holes to fill or with a blur."""

    def with_holes() -> Prepared:
        return Prepared(array, options, whole.scaling) if seen.fidelity.has_holes else whole

    if options.noise == "impulse":
        return settle_options(with_holes(), options)
    (model,) = options.candidates(whole.grid.ndim)
    settings = settle_noise(whole, options, model, lambda: _noise(with_holes(), seen, options))
    if (noise := settings.noise) is None or not options.is_automatic:
        return settings
    floored = noise.with_sigma(np.maximum(noise.sigma, _LEAST_NOISE * seen.roughness()))
    if (weights := model.known_weights(floored)) is None:
        weights = _best_weights(seen, model, floored)
    table = whole.layout.from_items(weights * options.strength * model.weight_unit(whole))
    return settings._replace(weight=whole.layout.report(table))


def _noise(prepared: Prepared, seen: Energy, options: Options) -> Noise:
    """Measure the noise where there are samples. Counts tell their own."""
    if isinstance(seen.fidelity, Poisson):
        variances = seen.fidelity.level.ravel() * float(options.gain) / prepared.scaling.unit
        return Noise.white(np.sqrt(variances), seen.planes)
    noise = noise_of(prepared)
    if (
        seen.grid.ndim == 1
        or seen.fidelity.known.all()
        or not any(own.doubt for own in noise.readings)
    ):
        return noise

    # No block is whole. So the holes are patched, and noise of 1 shows what that does to a reading.
    def patched(samples: Array) -> Noise:
        planes = seen.to_planes(interpolated(samples, seen.fidelity.known))
        return measure(planes, seen.grid, seen.planes)

    found = patched(seen.fidelity.data.astype(np.float32))
    unit = patched(np.random.default_rng(0).standard_normal(seen.fidelity.known.shape, np.float32))
    levels = found.sigma / np.maximum(unit.sigma, _LEAST_READING)
    whitened = [replace(own, spectrum=None) for own in found.readings]
    return replace(found, readings=whitened).with_sigma(levels)


def _best_weights(seen: Energy, model: Model, noise: Noise) -> Array:
    kernel = seen.blur.kernel
    guesses, ratio = model.first_guess(seen.grid, noise, seen.data.shape[1])
    if kernel is not None:
        guesses, ratio = guesses * (np.linalg.norm(kernel) / 2) ** model.exponent, ratio**2
    risk, steps = _Risk(seen, model, noise), np.zeros(len(guesses))

    def risk_at(tried: Array, among: Array) -> Array:
        steps[among] = np.maximum(tried, _DEEPEST)
        return risk(guesses * ratio**steps)[among]

    best, _ = descend(risk_at, len(guesses))
    factor = _FILL_FACTOR if kernel is None else _BLUR_FACTOR
    return np.asarray(guesses * ratio ** np.maximum(best, _DEEPEST) * factor**model.exponent)


class _Risk:
    """The estimated error of Hu at the known samples, in units of the noise's variance.

    A few patches are solved beside copies with a little more noise, as in `tuning.risk`. Each
    weight starts from the answer to the last.
    """

    def __init__(self, seen: Energy, model: Model, noise: Noise) -> None:
        self._model, self._items = model, seen.items
        self._sigma = np.where(noise.sigma > 0, noise.sigma, 1)
        shape, corners = _patches(seen)
        term, ndim = seen.fidelity, len(shape)
        probes = min(-(-_PROBED_SAMPLES // (len(corners) * math.prod(shape))), _MOST_PROBES)
        self._copies, self._nudge = (1 + probes, len(corners)), 0.2 if ndim == 1 else 0.1

        def cut(samples: Array) -> Array:
            """Return (patches, items, channels, *space)."""
            return np.moveaxis(cut_patches(samples, shape, corners), 2, 0)

        def repeated(values: Array) -> Array:
            whole = np.broadcast_to(
                values, (*self._copies, self._items, *values.shape[-ndim - 1 :])
            )
            return whole.reshape(-1, *whole.shape[3:])

        data, self._known = cut(term.data), cut(seen.fidelity.known)
        draws = noise.draw((probes, len(corners), data.shape[2], *shape), ndim)
        draws = np.moveaxis(draws, 0, 2) * per_item(self._sigma, ndim + 2)
        if isinstance(term, Poisson):
            # The draw is the same for each plane, and the channels of counts are independent.
            draws = np.random.default_rng(0).standard_normal(draws.shape)
            draws *= per_item(self._sigma, ndim + 2)
            draws *= np.sqrt(np.maximum(data - term.dark, 0) / term.level)
        else:
            planes = seen.to_planes(np.asarray(seen.start)[seen.blur.window])
            uneven = noise.unevenness(planes, ndim)
            draws *= uneven if uneven[0].size == 1 else cut(uneven)
            draws = seen.to_channels(draws.reshape(-1, *draws.shape[3:]))
        self._probe = draws.reshape(probes, *data.shape)
        copies = np.concatenate([data[None], data + self._nudge * self._probe])
        term = replace(term, data=repeated(copies), mass=repeated(self._known.astype(float)))
        if isinstance(term, Poisson):
            term = replace(term, dark=repeated(term.dark), level=repeated(term.level))
        bounds = Box(repeated(seen.bounds.low), repeated(seen.bounds.high))
        data_term = Term(term, replace(seen.blur, shape=shape))
        self._seen = started(
            Energy(data_term, Grid(shape, seen.grid.spacing), (), bounds, seen.planes)
        )
        self._noise = noise.with_sigma(self._sigma).select(np.arange(self._seen.items) % seen.items)
        self._solver: Admm | None = None

    def __call__(self, weights: Array) -> Array:
        seen, repeats = self._seen, math.prod(self._copies)
        weight = per_item(np.tile(weights, repeats), seen.data.ndim)
        problem = self._model.energy(seen, weight, self._noise, Threads(1))
        # Holes in a picture settle in one short stretch, even from the answer to another weight.
        is_quick = seen.blur.kernel is None and seen.grid.ndim > 1
        steps = 7 if is_quick else 24 if seen.grid.ndim == 1 else 10
        if self._solver is None:
            self._solver = Admm(problem, np.asarray(seen.start))
            self._solver.warm_up(steps)
        risks = np.full(self._items, np.inf)
        for _ in range(1 if is_quick else _MOST_STRETCHES):
            self._solver.retune(problem)
            self._solver.run(steps)
            before, risks = risks, self._of(self._solver.scene())
            if np.abs(risks - before).mean() < _STEADY:
                break
        return risks

    def _of(self, scene: Array) -> Array:
        seen = self._seen
        image = seen.blur.apply(scene.astype(float))
        image = image.reshape(*self._copies, self._items, *image.shape[1:])
        data = seen.fidelity.data.reshape(image.shape)[0]
        misfit = self._sums(image[0] - data, image[0] - data)
        passed = self._sums(image[1:] - image[0], self._probe) / len(self._probe) / self._nudge
        counts = np.maximum(item_sums(self._known.swapaxes(0, 1)), 1)
        return np.asarray((misfit + 2 * passed) / (counts * self._sigma**2) - 1)

    def _sums(self, first: Array, second: Array) -> Array:
        """Return the inner product over the known samples, for each plane."""
        flat = (-1, *self._known.shape[2:])
        first, second = (
            self._seen.to_planes((own * self._known).reshape(flat)) for own in (first, second)
        )
        return np.asarray(item_sums(first * second).reshape(-1, self._items).sum(axis=0))


def _patches(seen: Energy) -> tuple[tuple[int, ...], Array]:
    """Choose tiles in proportion to their contrast, so that a sparse scene is not missed."""
    whole = seen.grid.shape
    budget = _BUDGET if seen.blur.kernel is not None else _BUDGET // 4
    if seen.grid.size <= budget:
        return whole, np.zeros((1, len(whole)), int)
    least = patch_shape(whole, 1 << 12 if seen.blur.kernel is not None else 1 << 10)
    triples = zip(whole, least, seen.blur.margins, strict=True)
    shape = tuple(min(n, max(side, 3 * sum(margin))) for n, side, margin in triples)
    corners = patch_corners(whole, shape, 256)
    tiles = cut_patches(np.asarray(seen.start)[seen.blur.window], shape, corners)
    contrast = tiles.std(axis=tuple(range(3, tiles.ndim))).mean(axis=(0, 1))
    order, count = np.argsort(contrast, kind="stable"), max(budget // math.prod(shape), 1)
    shares = np.cumsum(contrast[order])
    chosen = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
    return shape, corners[order[np.unique(chosen)]]
