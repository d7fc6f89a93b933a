"""Noticing a weight that was meant for data on another scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.options import Options
from tvdenoise.result import Result
from tvdenoise.staging import intake
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.settings import settle_options

_NEGLIGIBLE = 0.05


def weight_advice(data: ArrayLike, result: Result, **options: Any) -> str | None:
    """Suggest a weight if the one that gave `result` was far too small to matter.

    Parameters
    ----------
    data : array_like
        The noisy data.
    result : Result
        What a given weight made of it.
    **options
        Those that say how to read the data, such as `channel_axis` and `noise`.

    Returns
    -------
    str or None
        One sentence, or None if the weight is sensible or is 0.
    """
    given = float(np.max(result.weight))
    if given == 0 or result.model == "power":
        return None
    array = intake.real_array(data)
    # A cheap look first: most weights change the data by a fair part of its roughness.
    changes = np.abs(
        np.ravel(result.data)[:: 1 + array.size // 9973] - array.ravel()[:: 1 + array.size // 9973]
    )
    steps = np.abs(np.diff(array.ravel()[: 1 << 20]))
    if np.nansum(changes) / changes.size >= 2 * _NEGLIGIBLE * np.nansum(steps) / max(steps.size, 1):
        return None
    automatic = replace(Options(**options), model=result.model, weight=None, alpha=None)
    stage = Stage(array, Layout.of(array.shape, automatic), automatic)
    suited = float(np.max(settle_options(stage, automatic).weight))
    if given > _NEGLIGIBLE * suited:
        return None
    return (
        f"A weight of {given:g} changes next to nothing, since weights are in the data's own "
        f"units; try about {suited:.3g}, or give none to have it chosen."
    )
