"""What the caller left open, filled in: the model, the weight and the noise level."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.profile import Noise, NoiseEstimate
from tvdenoise.options import Options
from tvdenoise.preprocessing.options import amounts
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import warn
from tvdenoise.tuning.outliers import spike_weights
from tvdenoise.tuning.search import noise_of, select_model

# The weight's factor rises from `_CAUTION` to 1 as the noise goes between these fractions of the
# data's deviation. The values were chosen by judgement, after one picture of Set12 was harmed.
_FAINT, _CAUTION = (0.09, 0.16), 0.7
_MOST_GROWTH = 9  # The greatest ratio of variances in a curve that counts as roughly uniform.


class Settings(NamedTuple):
    """A model, its weight and sigma in the caller's units, and the noise in scaled units.

    Noise that was given, and not measured, is taken to be white.
    """

    model: Model
    weight: float | Array
    sigma: float | Array | None
    noise: Noise | None = None
    is_measured: bool = False


def settle_options(
    prepared: Prepared, options: Options, measure: Callable[[], Noise] | None = None
) -> Settings:
    """Estimate whatever the options do not give, and nothing that the solve does not need."""
    candidates = options.candidates(prepared.grid.ndim)
    settings = settle_noise(prepared, options, candidates[0], measure)
    if settings.noise is None or not options.is_automatic:
        return settings
    noise = settings.noise
    with Threads(options.threads) as threads:
        model, weights, _ = select_model(prepared, candidates, noise, threads)
    unit = options.strength * model.weight_unit(prepared)
    if options.sigma is None and options.noise == "gaussian" and prepared.grid.ndim > 1:
        unit = unit * _caution(prepared, noise) ** (1 / model.removal_exponent)
    is_signal = prepared.data.shape[1:] == (1, prepared.grid.size)
    if options.noise == "impulse" and is_signal and Trait.GRADIENT in model.offers:
        maps = spike_weights(prepared.data, weights)
        if np.ptp(maps, axis=2).any():
            return settings._replace(model=model, weight=prepared.as_map(maps * per_item(unit, 3)))
    layout = prepared.layout
    return settings._replace(model=model, weight=layout.report(layout.from_items(weights * unit)))


def settle_noise(
    prepared: Prepared, options: Options, model: Model, measure: Callable[[], Noise] | None = None
) -> Settings:
    """Return the settings with the noise as far as it is needed, and any weight that was given."""
    scaling, sigma, noise = prepared.scaling, None, None
    lacks_level = model.needs_noise == "level" and options.sigma is None
    if is_measured := options.is_automatic or lacks_level or model.needs_noise == "profile":
        noise = measure() if measure else noise_of(prepared, options.noise == "impulse")
        sigma = scaling.reported_sigma(noise.sigma)
    if options.sigma is not None:
        sigma = _float_or_copy(amounts("sigma", options.sigma))
        levels = scaling.scaled_sigma(sigma)
        noise = noise.with_sigma(levels) if noise else Noise.white(levels, prepared.layout.planes)
    weight = 0.0 if options.is_automatic else _given_weight(prepared, model, options)
    return Settings(model, weight, sigma, noise, is_measured)


def _caution(prepared: Prepared, noise: Noise) -> Array:
    """Return a factor for each item's weight, which is below 1 where white noise is faint.

    Such noise may be the grain of the subject itself. Leaving a little of it costs a fifth of a
    decibel at most, and taking all of it for noise can cost several.
    """
    rows = prepared.data.reshape(len(prepared.data), -1)[:: prepared.layout.planes]
    contrasts = rows[:, :: 1 + rows.shape[1] // 4099].std(axis=1).repeat(prepared.layout.planes)
    factors = np.interp(noise.sigma / (contrasts + 1e-30), _FAINT, (_CAUTION, 1))
    return np.where([_may_be_grain(estimate) for estimate in noise.estimates], factors, 1)


def _may_be_grain(estimate: NoiseEstimate) -> bool:
    """Tell whether noise is white and roughly uniform, unlike camera noise or low-count noise."""
    variances = estimate.curve.variance if estimate.curve else np.ones(1)
    return bool(estimate.spectrum is None and variances.max() < _MOST_GROWTH * variances.min())


def _given_weight(prepared: Prepared, model: Model, options: Options) -> float | Array:
    # `weight` may come with `alpha` or `strength`, since a result's weight can be passed back.
    if options.alpha is not None:
        weight = options.alpha / prepared.grid.mesh_width**model.exponent
        if options.weight is not None and not np.allclose(options.weight, weight, 1e-12, 0):
            raise ValueError("weight and alpha contradict each other; give one of them.")
        return float(weight)
    if options.strength != 1:
        warn("strength scales only the automatic weight; the given weight is used as it is.")
    assert options.weight is not None
    return _float_or_copy(amounts("weight", options.weight))


def _float_or_copy(values: Array) -> float | Array:
    return float(values) if values.ndim == 0 else values.copy()
