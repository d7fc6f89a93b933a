"""What the caller left open, filled in: the model, the weight and the noise level."""

from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.noise.profile import Noise, Reading
from tvdenoise.options import Options, amounts
from tvdenoise.result import warn
from tvdenoise.staging import models
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.outliers import spike_weights
from tvdenoise.tuning.search import choose, noise_of

# Noise is faint below the first share of the data's deviation, and plain above the second.
_FAINT, _CAUTION = (0.09, 0.16), 0.7
_STEEP = 9


class Settings(NamedTuple):
    """A model, its weight and sigma in the caller's units, and each item's noise on the stage."""

    model: Model
    weight: float | Array
    sigma: float | Array | None
    staged_sigma: Array | None
    noise: Noise | None = None


def settle_options(stage: Stage, options: Options, measured: Noise | None = None) -> Settings:
    """Estimate whatever the options do not give, and nothing that the solve does not need."""
    model = Model.of(options)
    sigma = staged_sigma = noise = None
    lacks_threshold = model.name == "huber" and options.sigma is None
    if options.is_automatic or lacks_threshold or model.name == "learned":
        noise = measured or noise_of(stage, model.robust)
        sigma, staged_sigma = models.reported_sigma(stage, noise.sigma), noise.sigma
    if options.sigma is not None:
        sigma = _plain(amounts("sigma", options.sigma))
        staged_sigma = models.staged_sigma(stage, np.asarray(sigma))
        noise = noise and noise.with_sigma(staged_sigma)
    if noise is None or not options.is_automatic:
        return Settings(model, _given_weight(stage, model, options), sigma, staged_sigma, noise)

    model, weights, _ = choose(stage, _candidates(stage, options), noise, options.threads)
    unit = options.strength * model.weight_unit(stage)
    if options.sigma is None and options.noise == "gaussian" and stage.grid.ndim > 1:
        # The learned model removes about as the square of its weight.
        unit = unit * _caution(stage, noise) ** (0.5 if model.name == "learned" else 1)
    if model.robust and model.name != "tgv" and stage.data.shape[1:] == (1, stage.grid.size):
        maps = spike_weights(stage.data, weights)
        if np.ptp(maps, axis=2).any():
            weight = stage.unstaged_map(maps * per_item(unit, 3))
            return Settings(model, weight, sigma, staged_sigma, noise)
    table = stage.from_items(weights * unit)
    if stage.layout.coupling == "joint":
        table[:] = table[:, :1]
    return Settings(model, stage.layout.report(table), sigma, staged_sigma, noise)


def _caution(stage: Stage, noise: Noise) -> Array:
    """Return a factor for each item's weight, which is below 1 where white noise is faint.

    Such noise may be the grain of the subject itself. Leaving a little of it costs a fifth of a
    decibel at most, and taking all of it for noise can cost several.
    """
    rows = stage.data.reshape(len(stage.data), -1)[:: stage.planes]
    contrasts = rows[:, :: 1 + rows.shape[1] // 4099].std(axis=1).repeat(stage.planes)
    factors = np.interp(noise.sigma / (contrasts + 1e-30), _FAINT, (_CAUTION, 1))
    return np.where([_may_be_grain(reading) for reading in noise.readings], factors, 1)


def _may_be_grain(reading: Reading) -> bool:
    """Tell white noise that is roughly even from a camera's, and from that of a few photons."""
    variances = reading.curve.variance if reading.curve else np.ones(1)
    return bool(reading.spectrum is None and variances.max() < _STEEP * variances.min())


def _candidates(stage: Stage, options: Options) -> list[Model]:
    if options.model != "auto":
        return [Model.of(options)]
    is_even, is_plain = stage.closeness is None, options.noise != "impulse"
    suits_filters = options.isotropic and stage.layout.coupling != "joint" and stage.grid.ndim <= 3
    suited = {
        "tv": True,
        "huber": is_even,
        "tikhonov": is_plain,
        "tgv": is_even and stage.grid.ndim <= 2,
        "learned": is_even and is_plain and suits_filters,
    }
    return [Model.of(options, name) for name, suits in suited.items() if suits]


def _given_weight(stage: Stage, model: Model, options: Options) -> float | Array:
    # `weight` may come with `alpha` or `strength`, since a result's weight can be passed back.
    if options.alpha is not None:
        weight = options.alpha / models.mesh_width(stage) ** model.beta
        if options.weight is not None and not np.allclose(options.weight, weight, 1e-12, 0):
            raise ValueError("weight and alpha contradict each other; give one of them.")
        return float(weight)
    if options.strength != 1:
        warn("strength scales only the automatic weight; the given weight is used as it is.")
    assert options.weight is not None
    return _plain(amounts("weight", options.weight))


def _plain(values: Array) -> float | Array:
    return float(values) if values.ndim == 0 else values.copy()
