"""The weight under holes or a blur, from Stein's estimate of the error in the predicted data."""

import math
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.data_terms import BoxConstraint, Poisson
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
from tvdenoise.tuning.risk import Sure, probe_shape
from tvdenoise.tuning.search import descend, noise_of
from tvdenoise.tuning.settings import Settings, settle_noise, settle_options

_BUDGET = 1 << 15
# The error in the scene is least at these multiples of the weight that best predicts the data,
# on the training photographs.
_BLUR_FACTOR, _FILL_FACTOR = 1.1, 0.95
# A probe's size in deviations of the noise, and the values that are probed at the least.
_SIGNAL_PROBE, _PICTURE_PROBE, _PROBED_SAMPLES = 0.2, 0.1, 8000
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
        or not any(own.caveat for own in noise.estimates)
    ):
        return noise

    # No block is whole. So the holes are patched, and noise of 1 shows what that does to a reading.
    def patched(samples: Array) -> Noise:
        planes = seen.to_planes(interpolated(samples, seen.fidelity.known))
        return measure(planes, seen.grid, seen.planes)

    found = patched(seen.fidelity.data.astype(np.float32))
    unit = patched(np.random.default_rng(0).standard_normal(seen.fidelity.known.shape, np.float32))
    levels = found.sigma / np.maximum(unit.sigma, _LEAST_READING)
    whitened = [replace(own, spectrum=None) for own in found.estimates]
    return replace(found, estimates=whitened).with_sigma(levels)


def _best_weights(seen: Energy, model: Model, noise: Noise) -> Array:
    kernel = seen.blur.kernel
    guesses, ratio = model.first_guess(seen.grid, noise, seen.data.shape[1])
    if kernel is not None:
        guesses, ratio = guesses * (np.linalg.norm(kernel) / 2) ** model.exponent, ratio**2
    trials, steps = _RestoringTrials(seen, model, noise), np.zeros(len(guesses))

    def risk_at(tried: Array, among: Array) -> Array:
        steps[among] = np.maximum(tried, _DEEPEST)
        return trials(guesses * ratio**steps)[among]

    best, _ = descend(risk_at, len(guesses))
    factor = _FILL_FACTOR if kernel is None else _BLUR_FACTOR
    return np.asarray(guesses * ratio ** np.maximum(best, _DEEPEST) * factor**model.exponent)


class _RestoringTrials:
    """The risk of Hu at the known samples. Each weight starts from the answer to the last.

    A blur would reach from one patch into the next, so each copy of a patch is an item.
    """

    def __init__(self, seen: Energy, model: Model, noise: Noise) -> None:
        shape, corners = _patches(seen)
        term, noise = seen.fidelity, noise.with_sigma(np.where(noise.sigma > 0, noise.sigma, 1))
        data, known = (cut_patches(part, shape, corners) for part in (term.data, term.known))
        probe = seen.to_planes(_probe(seen, noise, shape, corners, data) * known[:, :, None])
        self._sure = Sure(
            seen.to_planes(data),
            seen.to_planes(data * known),
            probe / per_item(noise.sigma, probe.ndim),
            _SIGNAL_PROBE if len(shape) == 1 else _PICTURE_PROBE,
            noise.sigma,
            np.maximum(item_sums(known), 1),
        )
        copies = seen.to_channels(self._sure.copies)
        self._shape = copies.shape[2:4]

        def as_items(values: Array) -> Array:
            """Turn (items, channels, copies, patches, *space) into (items, channels, *space)."""
            values = np.broadcast_to(values, copies.shape[:4] + values.shape[4:])
            return np.moveaxis(values, (0, 1), (2, 3)).reshape(-1, data.shape[1], *values.shape[4:])

        def repeated(values: Array) -> Array:
            return as_items(values[:, :, None, None])

        term = replace(term, data=as_items(copies), mass=as_items(known[:, :, None].astype(float)))
        if isinstance(term, Poisson):
            term = replace(term, dark=repeated(term.dark), level=repeated(term.level))
        bounds = BoxConstraint(repeated(seen.bounds.low), repeated(seen.bounds.high))
        data_term = Term(term, replace(seen.blur, shape=shape))
        self._seen = started(
            Energy(data_term, Grid(shape, seen.grid.spacing), (), bounds, seen.planes)
        )
        self._model, self._noise = model, noise.select(np.arange(self._seen.items) % seen.items)
        self._solver: Admm | None = None

    def __call__(self, weights: Array) -> Array:
        seen, items = self._seen, np.arange(len(weights))
        weight = per_item(np.resize(weights, seen.items), seen.data.ndim)
        energy = self._model.energy(seen, weight, self._noise, Threads(1))
        # Holes in a picture settle in one short stretch, even from the answer to another weight.
        is_quick = seen.blur.kernel is None and seen.grid.ndim > 1
        steps = 7 if is_quick else 24 if seen.grid.ndim == 1 else 10
        if self._solver is None:
            self._solver = Admm(energy, np.asarray(seen.start))
            self._solver.warm_up(steps)
        risks = np.full(len(items), np.inf)
        for _ in range(1 if is_quick else _MOST_STRETCHES):
            self._solver.retune(energy)
            self._solver.run(steps)
            image = seen.blur.apply(self._solver.scene().astype(float)) * seen.fidelity.known
            image = seen.to_planes(image).reshape(*self._shape, len(items), *image.shape[1:])
            before, risks = risks, self._sure.risk(np.moveaxis(image, (2, 3), (0, 1)), items)
            if np.abs(risks - before).mean() < _STEADY:
                break
        return risks


def _probe(
    seen: Energy, noise: Noise, shape: tuple[int, ...], corners: Array, patches: Array
) -> Array:
    """Draw noise like that of the patches, in the channels of the data term."""
    term, sides = seen.fidelity, probe_shape(patches, _PROBED_SAMPLES)
    sigma = per_item(noise.sigma, patches.ndim + 1)
    if isinstance(term, Poisson):  # `Noise.draw` is the same for each channel, and counts are not.
        deviations = np.sqrt(cut_patches(term.light / term.level, shape, corners))[:, :, None]
        return np.random.default_rng(0).standard_normal((seen.items, *sides)) * sigma * deviations
    planes = seen.to_planes(np.asarray(seen.start)[seen.blur.window])
    deviations = np.broadcast_to(noise.relative_deviation(planes, len(shape)), planes.shape)
    deviations = cut_patches(deviations, shape, corners)[:, :, None]
    return seen.to_channels(noise.draw(sides, len(shape)) * sigma * deviations)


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
