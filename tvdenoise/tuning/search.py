"""The weight of least estimated risk. The constants were chosen by judgement."""

from collections.abc import Callable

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


def best_weights(prepared: Prepared, model: Model, noise: Noise, threads: Threads) -> Array:
    """Return the best weight of each item, in scaled units."""
    if (known := model.known_weights(noise)) is not None:
        return known
    trials = Trials(Sample.of(prepared, model.data_term is Absolute), noise, threads)
    return search_weights(trials.fast_risk, model, prepared, noise)[0]


def search_weights(
    risk: Callable[[Model, Array, Array], Array], model: Model, prepared: Prepared, noise: Noise
) -> tuple[Array, Array]:
    """Return the weight and the least risk of each item of `noise`. One with no noise gets 0."""
    weights, risks = np.zeros((2, len(noise.sigma)))
    noisy = np.flatnonzero((noise.sigma > 0) | (model.data_term is Absolute))
    guesses, ratio = model.first_guess(prepared.grid, noise, prepared.data.shape[1])

    def risk_at(steps: Array, among: Array) -> Array:
        return risk(model, guesses[noisy[among]] * ratio**steps, noisy[among])

    if noisy.size:
        steps, risks[noisy] = search_minimum(risk_at, len(noisy))
        weights[noisy] = guesses[noisy] * ratio**steps
    return weights, risks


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
