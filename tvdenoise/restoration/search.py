"""The weight under holes or a blur, from Stein's estimate of the error in the predicted data."""

import math
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.patches import cut_patches, patch_corners, patch_shape
from tvdenoise.noise.measure import measure
from tvdenoise.noise.profile import Noise, Reading
from tvdenoise.options import Options, amounts
from tvdenoise.restoration.admm import Admm
from tvdenoise.restoration.observation import Observation
from tvdenoise.restoration.problem import mixed
from tvdenoise.restoration.start import interpolated
from tvdenoise.restoration.terms import Box, Counts
from tvdenoise.staging import models
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.staging.transforms import OPPONENT
from tvdenoise.tuning.search import descend, first_guess, noise_of
from tvdenoise.tuning.settings import Settings, settle_options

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


def settle_restored(plain: Stage, stage: Stage, seen: Observation, options: Options) -> Settings:
    """Do as `tuning.settings.settle_options` does, for data with holes to fill or with a blur."""
    model = Model.of(options)
    if model.robust or not (options.is_automatic or model.name in ("huber", "learned")):
        settings = settle_options(plain, options)
        if settings.staged_sigma is None:
            return settings
        return settings._replace(staged_sigma=settings.staged_sigma * plain.scale / stage.scale)
    noise = _noise(plain, stage, seen, options)
    sigma = models.reported_sigma(stage, noise.sigma)
    if options.sigma is not None:
        given = amounts("sigma", options.sigma)
        noise = noise.with_sigma(models.staged_sigma(stage, given))
        sigma = given.copy() if given.ndim else float(given)
    if not options.is_automatic:
        weight = settle_options(plain, replace(options, model=None)).weight
        return Settings(model, weight, sigma, noise.sigma, noise)

    floored = noise.with_sigma(np.maximum(noise.sigma, _LEAST_NOISE * seen.roughness()))
    weights = floored.sigma if model.name == "learned" else _best_weights(seen, model, floored)
    table = stage.from_items(weights * options.strength * model.weight_unit(stage))
    if stage.layout.coupling == "joint":
        table[:] = table[:, :1]
    return Settings(model, stage.layout.report(table), sigma, noise.sigma, noise)


def _noise(plain: Stage, stage: Stage, seen: Observation, options: Options) -> Noise:
    """Measure the noise where there are samples. Counts tell their own."""
    if isinstance(seen.term, Counts):
        variances = seen.term.level.ravel() * float(options.gain) / stage.scale
        return Noise([Reading(own) for own in np.sqrt(variances).tolist()], (0,), stage.planes)
    shifts = stage.to_items(plain.centres - stage.centres)[:, 0] / stage.scale
    shifts = mixed(OPPONENT, shifts, stage.planes)
    noise = noise_of(plain).in_units(plain.scale / stage.scale, shifts)
    if seen.grid.ndim == 1 or seen.known.all() or not any(own.doubt for own in noise.readings):
        return noise

    # No block is whole. So the holes are patched, and noise of 1 shows what that does to a reading.
    def patched(samples: Array) -> Noise:
        planes = mixed(OPPONENT, interpolated(samples, seen.known), stage.planes)
        return measure(planes, seen.grid, stage.planes)

    found = patched(seen.term.data.astype(np.float32))
    unit = patched(np.random.default_rng(0).standard_normal(seen.known.shape, np.float32))
    levels = found.sigma / np.maximum(unit.sigma, _LEAST_READING)
    whitened = [replace(own, spectrum=None) for own in found.readings]
    return replace(found, readings=whitened).with_sigma(levels)


def _best_weights(seen: Observation, model: Model, noise: Noise) -> Array:
    kernel = seen.blur.kernel
    guesses, ratio = first_guess(model, seen.grid, noise, seen.start.shape[1])
    if kernel is not None:
        guesses, ratio = guesses * (np.linalg.norm(kernel) / 2) ** model.beta, ratio**2
    risk, steps = _Risk(seen, model, noise), np.zeros(len(guesses))

    def risk_at(tried: Array, among: Array) -> Array:
        steps[among] = np.maximum(tried, _DEEPEST)
        return risk(guesses * ratio**steps)[among]

    best, _ = descend(risk_at, len(guesses))
    factor = _FILL_FACTOR if kernel is None else _BLUR_FACTOR
    return np.asarray(guesses * ratio ** np.maximum(best, _DEEPEST) * factor**model.beta)


class _Risk:
    """The estimated error of Hu at the known samples, in units of the noise's variance.

    A few patches are solved beside copies with a little more noise, as in `tuning.risk`. Each
    weight starts from the answer to the last.
    """

    def __init__(self, seen: Observation, model: Model, noise: Noise) -> None:
        self._model, self._items = model, len(seen.start)
        self._sigma = np.where(noise.sigma > 0, noise.sigma, 1)
        shape, corners = _patches(seen)
        term, ndim = seen.term, len(shape)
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

        data, self._known = cut(term.data), cut(seen.known)
        draws = noise.draw((probes, len(corners), data.shape[2], *shape), ndim)
        draws = np.moveaxis(draws, 0, 2) * per_item(self._sigma, ndim + 2)
        if isinstance(term, Counts):
            # The draw is the same for each plane, and the channels of counts are independent.
            draws = np.random.default_rng(0).standard_normal(draws.shape)
            draws *= per_item(self._sigma, ndim + 2)
            draws *= np.sqrt(np.maximum(data - term.dark, 0) / term.level)
        else:
            planes = mixed(OPPONENT, seen.start[seen.blur.window], seen.planes)
            uneven = noise.unevenness(planes, ndim)
            draws *= uneven if uneven[0].size == 1 else cut(uneven)
            draws = mixed(OPPONENT.T, draws.reshape(-1, *draws.shape[3:]), seen.planes)
        self._probe = draws.reshape(probes, *data.shape)
        copies = np.concatenate([data[None], data + self._nudge * self._probe])
        term = replace(term, data=repeated(copies), mass=repeated(self._known.astype(float)))
        if isinstance(term, Counts):
            term = replace(term, dark=repeated(term.dark), level=repeated(term.level))
        self._seen = Observation(
            term,
            replace(seen.blur, shape=shape),
            Box(repeated(seen.box.low), repeated(seen.box.high)),
            Grid(shape, seen.grid.spacing),
            seen.planes,
        )
        self._solver: Admm | None = None

    def __call__(self, weights: Array) -> Array:
        seen, repeats = self._seen, math.prod(self._copies)
        weight = per_item(np.tile(weights, repeats), seen.start.ndim)
        sigma = np.tile(self._sigma, repeats)
        problem = seen.problem(self._model.energy(seen.start, seen.grid, weight, sigma).penalty)
        # Holes in a picture settle in one short stretch, even from the answer to another weight.
        is_quick = seen.blur.kernel is None and seen.grid.ndim > 1
        steps = 7 if is_quick else 24 if seen.grid.ndim == 1 else 10
        if self._solver is None:
            self._solver = Admm(problem, seen.start)
            self._solver.settle(steps)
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
        data = seen.term.data.reshape(image.shape)[0]
        misfit = self._sums(image[0] - data, image[0] - data)
        passed = self._sums(image[1:] - image[0], self._probe) / len(self._probe) / self._nudge
        counts = np.maximum(item_sums(self._known.swapaxes(0, 1)), 1)
        return np.asarray((misfit + 2 * passed) / (counts * self._sigma**2) - 1)

    def _sums(self, first: Array, second: Array) -> Array:
        """Return the inner product over the known samples, for each plane."""
        flat = (-1, *self._known.shape[2:])
        first, second = (
            mixed(OPPONENT, (own * self._known).reshape(flat), self._seen.planes)
            for own in (first, second)
        )
        return np.asarray(item_sums(first * second).reshape(-1, self._items).sum(axis=0))


def _patches(seen: Observation) -> tuple[tuple[int, ...], Array]:
    """Choose tiles in proportion to their contrast, so that a sparse scene is not missed."""
    whole = seen.grid.shape
    budget = _BUDGET if seen.blur.kernel is not None else _BUDGET // 4
    if seen.grid.size <= budget:
        return whole, np.zeros((1, len(whole)), int)
    least = patch_shape(whole, 1 << 12 if seen.blur.kernel is not None else 1 << 10)
    triples = zip(whole, least, seen.blur.margins, strict=True)
    shape = tuple(min(n, max(side, 3 * sum(margin))) for n, side, margin in triples)
    corners = patch_corners(whole, shape, 256)
    tiles = cut_patches(seen.start[seen.blur.window], shape, corners)
    contrast = tiles.std(axis=tuple(range(3, tiles.ndim))).mean(axis=(0, 1))
    order, count = np.argsort(contrast, kind="stable"), max(budget // math.prod(shape), 1)
    shares = np.cumsum(contrast[order])
    chosen = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
    return shape, corners[order[np.unique(chosen)]]
