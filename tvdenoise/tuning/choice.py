"""The choice of ``model="auto"``. The constants were set by judgement, after trials."""

import numpy as np

from tvdenoise.discretization.data_terms import Absolute
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.profile import Noise
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.tuning.search import search_weights
from tvdenoise.tuning.trials import Sample, Trials

# The trials take this many values in all, from at least this many frames or channels.
_VALUES, _FRAMES = 1 << 13, 4
# What a rival must gain, in noise variances. It exceeds all that the learned model leaves of pure
# noise, so that a wide blank does not outvote the faint feature within it.
_SIGNAL_MARGIN, _PICTURE_MARGIN = 0.003, 0.08
# On pictures a rival wins only among dense edges, where it leaves more of the noise than this.
# Elsewhere the first model's trial, which is the slow one, is spared.
_DENSE = 0.35
# A search biases the risk low by about this many noise variances, over all samples together.
_SEARCH_BIAS = 4


def choose_model(prepared: Prepared, models: list[Model], noise: Noise, threads: Threads) -> Model:
    """Return the first model, unless another has a clearly lower risk on a sample of the data."""
    is_signal, planes = prepared.grid.ndim == 1, noise.planes
    # The later rivals are slow on larger data, and gain next to nothing there.
    models = models if is_signal and prepared.data.size <= _VALUES else models[:2]
    frames = np.flatnonzero(noise.sigma.reshape(-1, planes).any(axis=1))
    # Stein's estimate does not hold among outliers.
    if len(models) == 1 or not frames.size or models[0].data_term is Absolute:
        return models[0]
    count = max(_VALUES // (planes * prepared.data[0].size), _FRAMES)
    frames = frames[np.unique(np.linspace(0, len(frames) - 1, count).round().astype(int))]
    items = (planes * frames[:, None] + np.arange(planes)).ravel()
    budget = _VALUES // (len(items) * prepared.data.shape[1])
    sample = Sample.of(prepared, False, (budget, budget * len(frames) // 8)).select(items)
    trials = Trials(sample, noise := noise.select(items), threads, budget // 2)

    def risk(model: Model) -> float:
        if (known := model.known_weights(noise)) is None:
            risks = search_weights(trials, model, prepared, noise)[1]
            risks += _SEARCH_BIAS / sample.patches[0].size
        else:
            risks = trials(model, known, np.arange(len(items)))
        return float(risks[noise.sigma > 0].mean())

    first, *rivals = models
    least, rival = min(((risk(model), model) for model in rivals), key=lambda pair: pair[0])
    if not is_signal and least < _DENSE:
        return first
    margin = _SIGNAL_MARGIN if is_signal else _PICTURE_MARGIN
    return rival if least + margin < risk(first) else first
