"""The pilot solve of a sample, which sets the weight and the first round, and is saved."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.blocks.plan import LONGEST_ROUND
from tvdenoise.blocks.store import BlockStore
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.run import minimise
from tvdenoise.solvers.stopping import Criterion
from tvdenoise.tuning.search import noise_of
from tvdenoise.tuning.settings import Settings, settle_options

# A second round costs far more than a few iterations too many in the first.
_CAUTION = 1.25
# Keys of format 1. The last is sigma in the scaled units.
_CHOSEN = "weight", "sigma", "staged_sigma"


class Pilot(NamedTuple):
    """The settings, the iterations of the first round, and whether it is the hybrid method's."""

    settings: Settings
    iterations: int = 1
    is_hybrid: bool = False


def pilot_solve(sample: Prepared, options: Options, store: BlockStore) -> Pilot:
    """Solve the sample, unless the outcome is saved: another run could round to another weight."""
    if "model" in (recalled := store.recall("choice") or {}):
        (model,) = replace(options, model=recalled["model"]).candidates(sample.grid.ndim)
        values: list[Any] = [
            np.array(recalled[name]) if isinstance(recalled[name], list) else recalled[name]
            for name in _CHOSEN
        ]
        weight, sigma, levels = values
        noise = None if levels is None else Noise.white(levels, sample.layout.planes)
        noise = noise_of(sample).with_sigma(levels) if options.is_automatic else noise
        settings = Settings(model, weight, sigma, noise, options.is_automatic)
        return Pilot(settings, recalled["iterations"], recalled.get("is_hybrid", False))
    settings = settle_options(sample, options)
    model = settings.model
    if model.needs_noise == "profile":  # The energy then depends on more than is saved.
        return Pilot(settings)
    pilot = Pilot(
        settings, _expected_iterations(sample, settings, options), Trait.NORM in model.offers
    )
    values = [settings.weight, settings.sigma, settings.noise and settings.noise.sigma]
    chosen = {key: np.asarray(value).tolist() for key, value in zip(_CHOSEN, values, strict=True)}
    plan = {"iterations": pilot.iterations, "is_hybrid": pilot.is_hybrid}
    store.remember("choice", {"model": model.name, **chosen, **plan})
    return pilot


def _expected_iterations(sample: Prepared, settings: Settings, options: Options) -> int:
    """Solve the sample, to learn how long one round should be for the whole."""
    with Threads(options.threads) as threads:
        model, real = settings.model, sample.data.dtype
        weight = model.scaled_weight(sample, settings.weight)
        energy = model.energy(sample.observed(), weight, settings.noise, threads)
        criterion = Criterion(energy, sample.scaling.units(real, real), options.tol)
        offers = energy.offers
        if {Trait.NORM, Trait.SIGNAL} <= offers:
            return 1
        most = min(options.max_iter or LONGEST_ROUND, LONGEST_ROUND)
        solver = SolverOptions(max_iter=most, may_shortcut=False)
        if Trait.NORM not in offers:
            solver = solver._replace(formulation="dual", is_trial=True)
        outcome = minimise(criterion, solver, threads)
    # The sample's last check may have come well after its criterion was met.
    slack = math.sqrt(min(max(float(criterion.excess(outcome.certificate).max()), 0.6), 1))
    return int(_CAUTION * slack * outcome.history[-1].iteration) + 1
