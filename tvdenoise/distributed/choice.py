"""What a sample decides for the whole, noted on the shelf for a run that is resumed."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.distributed.plan import LONGEST_ROUND
from tvdenoise.distributed.shelf import Shelf
from tvdenoise.options import Options
from tvdenoise.pipeline import staged_goal
from tvdenoise.routes.choice import Route, is_taut_string
from tvdenoise.routes.run import minimise
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.search import noise_of
from tvdenoise.tuning.settings import Settings, settle_options

# A second round costs far more than a few iterations too many in the first.
_CAUTION = 1.25
_CHOSEN = "weight", "sigma", "staged_sigma"


class Choice(NamedTuple):
    """The settings, the iterations of the first round, and whether it is the hybrid method's."""

    settings: Settings
    iterations: int = 1
    is_hybrid: bool = False


def choose(sample: Stage, options: Options, shelf: Shelf) -> Choice:
    """Decide, or recall it: another processor or release could round to another weight."""
    if options.model == "learned":  # Its energy depends on the noise profile, which is not noted.
        return Choice(settle_options(sample, options))
    if (noted := shelf.recall("choice")) is not None:
        values: list[Any] = [
            np.array(noted[name]) if isinstance(noted[name], list) else noted[name]
            for name in _CHOSEN
        ]
        settings = Settings(Model.of(options, noted["model"]), *values)
        if options.is_automatic and settings.staged_sigma is not None:
            noise = noise_of(sample, robust=False).with_sigma(settings.staged_sigma)
            settings = settings._replace(noise=noise)
        return Choice(settings, noted["iterations"], noted.get("is_hybrid", False))
    settings = settle_options(sample, options)
    name = settings.model.name
    choice = Choice(settings, _expected_iterations(sample, settings, options), name == "tv")
    chosen = {key: np.asarray(getattr(settings, key)).tolist() for key in _CHOSEN}
    plan = {"iterations": choice.iterations, "is_hybrid": choice.is_hybrid}
    shelf.remember("choice", {"model": name, **chosen, **plan})
    return choice


def _expected_iterations(sample: Stage, settings: Settings, options: Options) -> int:
    """Solve the sample, to learn how long one round should be for the whole."""
    goal = staged_goal(sample, settings, options, options.tol)
    if is_taut_string(goal.energy):
        return 1
    most = min(options.max_iter or LONGEST_ROUND, LONGEST_ROUND)
    is_tv = settings.model.name == "tv"
    route = Route(may_flatten=False) if is_tv else Route(formulation="dual", plain=True)
    outcome = minimise(goal, route, most, options.threads)
    # The sample's last check may have come well after its goal was met.
    slack = math.sqrt(min(max(float(goal.excess(outcome.proof).max()), 0.6), 1))
    return int(_CAUTION * slack * outcome.history[-1].iteration) + 1
