"""The weight under holes or a blur, from Stein's estimate of the error in the predicted data."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.data_terms import BoxConstraint, Poisson
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.interpolation import interpolated
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.differences import FEW_BLOCKS, FEW_SAMPLES
from tvdenoise.noise.measure import measure
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.restoring import started
from tvdenoise.solvers.admm.iteration import Admm
from tvdenoise.tuning.choice import choose_model
from tvdenoise.tuning.risk import Sure, probe_shape
from tvdenoise.tuning.search import noise_of, search_minimum
from tvdenoise.tuning.settings import Settings, settle_noise, settle_options

_BUDGET = 1 << 15
# The error in the scene is least at these multiples of the weight that best predicts the data,
# on the training photographs. The other constants here were chosen by judgement.
_BLUR_FACTOR, _FILL_FACTOR = 1.1, 0.95
# A probe's size in deviations of the noise, and the least number of values to probe.
_SIGNAL_PROBE, _PICTURE_PROBE, _PROBED_SAMPLES = 0.2, 0.1, 8000
# The search's lowest step from the first guess. A kernel that fits the data never needs it.
_LOWEST_STEP = -4
# The noise level is taken to be at least this fraction of the data's roughness.
_LEAST_NOISE = 0.01
# If interpolating holes leaves less than this fraction of the noise, an estimate is mostly detail.
_LEAST_RESPONSE = 0.25
# A trial goes on until a round of iterations changes its risk by less than this.
_STEADY, _MOST_ROUNDS = 0.004, 8


def settle_restored(array: Array, whole: Prepared, observed: Energy, options: Options) -> Settings:
    """Do as `tuning.settings.settle_options` does, for data with holes to fill or with a blur."""

    @cache
    def with_holes() -> Prepared:
        return Prepared(array, options, whole.scaling) if observed.fidelity.has_holes else whole

    if options.noise == "impulse":
        return settle_options(with_holes(), options)
    models = options.candidates(whole.grid.ndim)
    settings = settle_noise(
        whole, options, models[0], lambda: _noise(with_holes(), observed, options)
    )
    if (noise := settings.noise) is None or not options.is_automatic:
        return settings
    with Threads(options.threads) as threads:
        model = choose_model(with_holes(), models, noise, threads)
    floored = noise.with_sigma(np.maximum(noise.sigma, _LEAST_NOISE * observed.roughness()))
    if (weights := model.known_weights(floored)) is None:
        weights = _best_weights(observed, model, floored)
    table = whole.layout.from_items(weights * options.strength * model.weight_unit(whole))
    return settings._replace(model=model, weight=whole.layout.report(table))


def _noise(prepared: Prepared, observed: Energy, options: Options) -> Noise:
    """Measure the noise at the known samples. For counts, derive it from their mean."""
    if isinstance(observed.fidelity, Poisson):
        variances = observed.fidelity.level.ravel() * float(options.gain) / prepared.scaling.unit
        return Noise.white(np.sqrt(variances), observed.planes)
    noise, known = noise_of(prepared), observed.fidelity.known
    is_rough = any(e.caveat in (FEW_BLOCKS, FEW_SAMPLES) for e in noise.estimates)
    if observed.grid.ndim == 1 or known.all() or not is_rough:
        return noise

    # No block is complete, so interpolate the holes, and correct for that by measuring unit noise.
    def measure_filled(samples: Array) -> Noise:
        planes = observed.to_planes(interpolated(samples, known))
        return measure(planes, observed.grid, observed.planes)

    found = measure_filled(observed.fidelity.data.astype(np.float32))
    unit = measure_filled(np.random.default_rng(0).standard_normal(known.shape, np.float32))
    levels = found.sigma / np.maximum(unit.sigma, _LEAST_RESPONSE)
    whitened = [replace(e, spectrum=None) for e in found.estimates]
    return replace(found, estimates=whitened).with_sigma(levels)


def _best_weights(observed: Energy, model: Model, noise: Noise) -> Array:
    kernel = observed.blur.kernel
    guesses, ratio = model.first_guess(observed.grid, noise, observed.data.shape[1])
    if kernel is not None:
        guesses, ratio = guesses * (np.linalg.norm(kernel) / 2) ** model.exponent, ratio**2
    trials, steps = _RestoringTrials(observed, model, noise), np.zeros(len(guesses))

    def risk_at(tried: Array, among: Array) -> Array:
        steps[among] = np.maximum(tried, _LOWEST_STEP)
        return trials(guesses * ratio**steps)[among]

    best, _ = search_minimum(risk_at, len(guesses))
    factor = _FILL_FACTOR if kernel is None else _BLUR_FACTOR
    return np.asarray(guesses * ratio ** np.maximum(best, _LOWEST_STEP) * factor**model.exponent)


class _RestoringTrials:
    """The risk of Hu at the known samples. Each trial starts from the last one's answer.

    A blur would leak from one patch into the next, so each copy of a patch is an item.
    """

    def __init__(self, observed: Energy, model: Model, noise: Noise) -> None:
        shape, corners = _patches(observed)
        term, noise = observed.fidelity, noise.with_sigma(np.where(noise.sigma > 0, noise.sigma, 1))
        data, known = (cut_patches(part, shape, corners) for part in (term.data, term.known))
        probe = _probe(observed, noise, shape, corners, data)
        probe = observed.to_planes(probe * known[:, :, None])
        self._sure = Sure(
            observed.to_planes(data),
            observed.to_planes(data * known),
            probe / per_item(noise.sigma, probe.ndim),
            _SIGNAL_PROBE if len(shape) == 1 else _PICTURE_PROBE,
            noise.sigma,
            np.maximum(item_sums(known), 1),
        )
        copies = observed.to_channels(self._sure.copies)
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
        constraint = BoxConstraint(repeated(observed.bounds.low), repeated(observed.bounds.high))
        data_term = Term(term, replace(observed.blur, shape=shape))
        self._observed = started(
            Energy(data_term, Grid(shape, observed.grid.spacing), (), constraint, observed.planes)
        )
        self._noise = noise.select(np.arange(self._observed.items) % observed.items)
        self._model = model
        self._solver: Admm | None = None

    def __call__(self, weights: Array) -> Array:
        observed, items = self._observed, np.arange(len(weights))
        weight = per_item(np.resize(weights, observed.items), observed.data.ndim)
        energy = self._model.energy(observed, weight, self._noise, Threads(1))
        # Holes in a picture settle in one short round, even from the answer to another weight.
        is_quick = observed.blur.kernel is None and observed.grid.ndim > 1
        steps = 7 if is_quick else 24 if observed.grid.ndim == 1 else 10
        if self._solver is None:
            self._solver = Admm(energy, np.asarray(observed.start))
            self._solver.warm_up(steps)
        risks = np.full(len(items), np.inf)
        for _ in range(1 if is_quick else _MOST_ROUNDS):
            self._solver.retune(energy)
            self._solver.run(steps)
            scene = self._solver.scene().astype(float)
            image = observed.blur.apply(scene) * observed.fidelity.known
            image = observed.to_planes(image).reshape(*self._shape, len(items), *image.shape[1:])
            before, risks = risks, self._sure.risk(np.moveaxis(image, (2, 3), (0, 1)), items)
            if np.abs(risks - before).mean() < _STEADY:
                break
        return risks


def _probe(
    observed: Energy, noise: Noise, shape: tuple[int, ...], corners: Array, patches: Array
) -> Array:
    """Draw noise like that of the patches, in the channels of the data term."""
    term, sides = observed.fidelity, probe_shape(patches, _PROBED_SAMPLES)
    sigma = per_item(noise.sigma, patches.ndim + 1)
    if isinstance(term, Poisson):  # Channels need independent draws, unlike those of `Noise.draw`.
        deviations = np.sqrt(cut_patches(term.light / term.level, shape, corners))[:, :, None]
        white = np.random.default_rng(0).standard_normal((observed.items, *sides))
        return white * sigma * deviations
    planes = observed.to_planes(np.asarray(observed.start)[observed.blur.window])
    deviations = np.broadcast_to(noise.relative_deviation(planes, len(shape)), planes.shape)
    deviations = cut_patches(deviations, shape, corners)[:, :, None]
    return observed.to_channels(noise.draw(sides, len(shape)) * sigma * deviations)


def _patches(observed: Energy) -> tuple[tuple[int, ...], Array]:
    """Choose tiles in proportion to their contrast, so that a sparse scene is not missed."""
    whole = observed.grid.shape
    budget = _BUDGET if observed.blur.kernel is not None else _BUDGET // 4
    if observed.grid.size <= budget:
        return whole, np.zeros((1, len(whole)), int)
    least = patch_shape(whole, 1 << 12 if observed.blur.kernel is not None else 1 << 10)
    triples = zip(whole, least, observed.blur.margins, strict=True)
    shape = tuple(min(n, max(side, 3 * sum(margin))) for n, side, margin in triples)
    corners = patch_corners(whole, shape, 256)
    tiles = cut_patches(np.asarray(observed.start)[observed.blur.window], shape, corners)
    contrast = tiles.std(axis=tuple(range(3, tiles.ndim))).mean(axis=(0, 1))
    order, count = np.argsort(contrast, kind="stable"), max(budget // math.prod(shape), 1)
    totals = np.cumsum(contrast[order])
    chosen = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    return shape, corners[order[np.unique(chosen)]]
