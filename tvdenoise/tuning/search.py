"""The weight, and the model, of least estimated risk."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.noise.measure import measure
from tvdenoise.noise.profile import Noise
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.risk import Risk, Sample

_MOST_STEPS = 10
# More smoothing must gain this share of the noise's variance, or the search ends.
_WORTHWHILE = 2e-4
# The least of many estimates is too low, by about this many samples' worth of noise.
_SEARCH_BIAS = 4


class Choice(NamedTuple):
    """A model, with the weight and the estimated risk of each item."""

    model: Model
    weights: Array
    risks: Array


def noise_of(stage: Stage, robust: bool = False) -> Noise:
    """Measure the noise of each item; with impulses, that which is left without them."""
    data, grid = stage.data, stage.grid
    if robust:
        sample = Sample.of(stage, robust)
        data, grid = sample.mosaic(sample.target)
    noise = measure(data, grid, stage.planes, plain=robust)
    # The chroma of a grey picture is nothing but rounding.
    return noise.with_sigma(noise.sigma * (noise.sigma * stage.scale > stage.rounding / 16))


def choose(stage: Stage, models: list[Model], noise: Noise, workers: int) -> Choice:
    """Find each model's best weights, and return the best model.

    Parameters
    ----------
    stage : Stage
        The data.
    models : list of Model
        The candidates, which share one data term. The first wins a tie.
    noise : Noise
        The noise of each item.
    workers : int
        The most threads to use.

    Returns
    -------
    Choice
    """
    data, grid, robust = stage.data, stage.grid, models[0].robust
    if [model.name for model in models] == ["learned"]:
        return Choice(models[0], noise.sigma, np.zeros(len(data)))
    risk = Risk(Sample.of(stage, robust), noise, workers)
    noisy = np.flatnonzero((noise.sigma > 0) | robust)

    def best_for(model: Model) -> Choice:
        weights, risks = np.zeros((2, len(data)))
        if model.name == "learned":
            risks[noisy] = risk.learned(model)[noisy] - _SEARCH_BIAS / grid.size
            return Choice(model, noise.sigma, risks)
        guesses, ratio = first_guess(model, grid, noise, data.shape[1])
        estimate = risk if len(models) > 1 else risk.quickest

        def risk_at(steps: Array, among: Array) -> Array:
            return estimate(model, guesses[noisy[among]] * ratio**steps, noisy[among])

        if noisy.size:
            steps, risks[noisy] = descend(risk_at, len(noisy))
            weights[noisy] = guesses[noisy] * ratio**steps
        return Choice(model, weights, risks)

    return min(map(best_for, models), key=lambda choice: choice.risks.sum())


def first_guess(model: Model, grid: Grid, noise: Noise, channels: int) -> tuple[Array, float]:
    """Return where the search begins, and the ratio of its steps."""
    axes = sum(h**-2 for h in grid.spacing)
    reach = 1.6 / axes * (channels**0.5 if model.beta < 2 else 1)
    if model.robust:
        return np.full(len(noise.sigma), 0.65 * reach), 1.2
    return reach * noise.sigma ** (2 - model.beta), 1.4 ** min(model.beta**1.5, 6)


def descend(risk_at: Callable[[Array, Array], Array], items: int) -> tuple[Array, Array]:
    """Walk each item downhill in whole steps, then fit a parabola to its last three risks."""
    everyone = np.arange(items)
    centre = np.zeros(items)
    below, here, above = (risk_at(centre + step, everyone) for step in (-1, 0, 1))
    for _ in range(_MOST_STEPS):
        rising = (above < here - _WORTHWHILE) & (above < below)
        moving = np.flatnonzero(rising | (below < here))
        if not moving.size:
            break
        up, direction = rising[moving], np.where(rising[moving], 1, -1)
        centre[moving] += direction
        new = risk_at(centre[moving] + direction, moving)
        old = below[moving], here[moving], above[moving]
        below[moving], here[moving], above[moving] = np.where(up, (*old[1:], new), (new, *old[:2]))
    slope, curvature = (above - below) / 2, np.maximum(above + below - 2 * here, 1e-12)
    shift = np.clip(-slope / curvature, -1, 1)
    return centre + shift, here + slope * shift + curvature * shift**2 / 2
