"""The weight, and the model, of least estimated risk. The constants were chosen by judgement."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.data_terms import Absolute
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.measure import measure
from tvdenoise.noise.patterns import checked
from tvdenoise.noise.profile import Noise
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.tuning.trials import Sample, Trials

_MOST_STEPS = 10
# A larger weight must lower the risk by this fraction of the noise's variance, or the search ends.
_WORTHWHILE = 2e-4
# A search biases the risk low by about this many noise variances, over all samples together.
_SEARCH_BIAS = 4


class Selection(NamedTuple):
    """A model, with the weight and the estimated risk of each item."""

    model: Model
    weights: Array
    risks: Array


def noise_of(prepared: Prepared, has_outliers: bool = False) -> Noise:
    """Measure the noise of each item; with `has_outliers`, after replacing the outliers."""
    data, grid = prepared.data, prepared.grid
    if has_outliers:
        sample = Sample.of(prepared, has_outliers)
        data, grid = sample.mosaic(sample.target)
    noise = measure(data, grid, prepared.layout.planes, has_outliers=has_outliers)
    noise = checked(noise, data, grid)
    # The chroma of a grey picture is nothing but rounding.
    return noise.with_sigma(noise.sigma * (noise.sigma > prepared.rounding / 16))


def select_model(
    prepared: Prepared, models: list[Model], noise: Noise, threads: Threads
) -> Selection:
    """Find each model's best weights, and return the best model.

    The candidates must have the same data term. The first wins a tie.
    """
    data, grid, is_l1 = prepared.data, prepared.grid, models[0].data_term is Absolute
    if len(models) == 1 and (known := models[0].known_weights(noise)) is not None:
        return Selection(models[0], known, np.zeros(len(data)))
    trials = Trials(Sample.of(prepared, is_l1), noise, threads)
    noisy = np.flatnonzero((noise.sigma > 0) | is_l1)

    def best_for(model: Model) -> Selection:
        weights, risks = np.zeros((2, len(data)))
        if (known := model.known_weights(noise)) is not None:
            everyone = trials(model, known, np.arange(len(data)))
            risks[noisy] = everyone[noisy] - _SEARCH_BIAS / grid.size
            return Selection(model, known, risks)
        guesses, ratio = model.first_guess(grid, noise, data.shape[1])
        estimate = trials if len(models) > 1 else trials.fast_risk

        def risk_at(steps: Array, among: Array) -> Array:
            return estimate(model, guesses[noisy[among]] * ratio**steps, noisy[among])

        if noisy.size:
            steps, risks[noisy] = search_minimum(risk_at, len(noisy))
            weights[noisy] = guesses[noisy] * ratio**steps
        return Selection(model, weights, risks)

    return min(map(best_for, models), key=lambda selection: selection.risks.sum())


def estimated_errors(
    prepared: Prepared, answers: list[tuple[Model, float | Array]], threads: Threads
) -> list[float]:
    """Estimate the RMS error of some models, each at a weight in the caller's units."""
    noise, items = noise_of(prepared), np.arange(len(prepared.data))
    variances, squares = (noise.sigma * prepared.scaling.unit) ** 2, []
    trials = Trials(Sample.of(prepared, False), noise, threads)
    for model, weight in answers:
        if (weights := model.known_weights(noise)) is None:
            weights = model.scaled_weight(prepared, weight).reshape(len(items), -1)[:, 0]
        squares.append(float(np.mean(trials(model, weights, items) * variances)))
    # The estimates share an error, which can make them negative, so all are raised by one amount.
    lift = max(0.01 * float(variances.mean()) - min(squares), 0)
    return [(square + lift) ** 0.5 for square in squares]


def search_minimum(risk_at: Callable[[Array, Array], Array], items: int) -> tuple[Array, Array]:
    """Step each item downhill, and return the vertex of a parabola through its last three risks."""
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
