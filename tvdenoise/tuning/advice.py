"""Advice on a given weight that is far too small to matter, or so large that it does harm."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.models import MODELS
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import Result
from tvdenoise.tuning.counts import calibrated
from tvdenoise.tuning.residual import fault_in_removed
from tvdenoise.tuning.search import noise_of
from tvdenoise.tuning.settings import settle_options

# A weight below this fraction of the automatic one gets advice. Chosen by judgement.
_NEGLIGIBLE = 0.05


def weight_advice(data: ArrayLike, result: Result, **options: Any) -> str | None:
    """Return a sentence that suggests another weight, or None if the given one is sensible or 0.

    `result` is the solve of `data` under the given weight and `options`. The suggestion is for the
    same options.
    """
    given = float(np.max(result.weight))
    if given == 0 or result.description.needs_whole or not MODELS[result.model].growth:
        return None
    array = intake.real_array(data)
    automatic = replace(Options(**options), weight=None, strength=1.0, model=result.model)
    # A cheap test first: most weights change the data by a fair part of its roughness.
    steps = np.abs(np.diff(array.ravel()[: 1 << 20]))
    is_slight = result.removed < 2 * _NEGLIGIBLE * np.nansum(steps) / max(steps.size, 1)
    if not is_slight and automatic.noise != "gaussian":
        return None
    if "auto" in (automatic.gain, automatic.offset):
        automatic = calibrated(array, automatic)
    prepared = Prepared(array, automatic)
    if not is_slight:
        noise = noise_of(prepared)
        fault = fault_in_removed(prepared, prepared.as_items(intake.real_array(result.data)), noise)
        # Data with no noise at all is being smoothed on purpose.
        is_harm = fault and noise.sigma.any()
        return f"{fault}; lower the weight, or give none to have it chosen." if is_harm else None
    suited = float(np.max(settle_options(prepared, automatic).weight))
    if given > _NEGLIGIBLE * suited:
        return None
    return (
        f"A weight of {given:g} changes next to nothing, since weights are in the data's own "
        f"units; try about {suited:.3g}, or give none to have it chosen."
    )
