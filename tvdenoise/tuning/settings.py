"""What the caller left open, filled in: the model, the weight and the noise level."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing.options import amounts
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import warn
from tvdenoise.tuning.choice import choose_model
from tvdenoise.tuning.outliers import spike_weights
from tvdenoise.tuning.search import best_weights, noise_of

# A level that was given is taken to be as sure as a well-measured one.
_GIVEN_DOUBT = 0.02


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
        model = choose_model(prepared, candidates, noise, threads)
        weights = best_weights(prepared, model, noise, threads)
    unit = options.strength * model.weight_unit(prepared)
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
        sure = [replace(each, doubt=min(each.doubt, _GIVEN_DOUBT)) for each in noise.estimates]
        noise = replace(noise, estimates=sure)
    weight = 0.0 if options.is_automatic else _given_weight(prepared, model, options)
    return Settings(model, weight, sigma, noise, is_measured)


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
