"""What the caller left open, filled in: the model, the weight and the noise level."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.options import Options, amounts
from tvdenoise.result import warn
from tvdenoise.staging import models
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.search import choose, noise_of


class Settings(NamedTuple):
    """A model, its weight and sigma in the caller's units, and each item's staged sigma."""

    model: Model
    weight: float | Array
    sigma: float | Array | None
    staged_sigma: Array | None


def settle_options(stage: Stage, options: Options) -> Settings:
    """Estimate whatever the options do not give, and nothing that the solve does not need."""
    model = Model.of(options)
    sigma = staged_sigma = noise = None
    if options.is_automatic or (model.name == "huber" and options.sigma is None):
        planes = 3 if stage.layout.coupling == "color" else 1
        noise = noise_of(stage.data, stage.grid, model.robust, planes)
        # The chroma of a grey picture is nothing but rounding.
        noise = replace(
            noise, sigma=noise.sigma * (noise.sigma * stage.scale > stage.rounding / 16)
        )
        sigma, staged_sigma = models.reported_sigma(stage, noise.sigma), noise.sigma
    if options.sigma is not None:
        sigma = _plain(amounts("sigma", options.sigma))
        staged_sigma = models.staged_sigma(stage, np.asarray(sigma))
    if noise is None or staged_sigma is None or not options.is_automatic:
        return Settings(model, _given_weight(stage, model, options), sigma, staged_sigma)

    noise = replace(noise, sigma=staged_sigma)
    choice = choose(stage.data, stage.grid, _candidates(stage, options), noise, options.threads)
    weights = options.strength * choice.weights * choice.model.weight_unit(stage)
    table = stage.from_items(weights)
    if stage.layout.coupling == "joint":
        table[:] = table[:, :1]
    return Settings(choice.model, stage.layout.report(table), sigma, staged_sigma)


def _candidates(stage: Stage, options: Options) -> list[Model]:
    if options.model != "auto":
        return [Model.of(options)]
    is_even = stage.closeness is None
    names = ["tv", "huber"] if is_even else ["tv"]
    names += ["tikhonov"] if options.noise != "impulse" else []
    names += ["tgv"] if stage.grid.ndim <= 2 and is_even else []
    return [Model.of(options, name) for name in names]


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
