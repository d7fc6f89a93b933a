"""From the features of a picture's patches to its noise, by a small trained network.

Fine texture looks much like correlated noise in any one patch. So the network works in rounds: it
describes each patch, pools all of them by attention, and describes each again beside the others.
Each patch then votes for its own corrected reading of the spectrum. ``training/noise.py`` fits it.
"""

from functools import cache
from importlib import resources

import numpy as np

from tvdenoise.arrays import Array, load_npz, quiet_product
from tvdenoise.noise.features import PER_PLANE, Features, bin_means
from tvdenoise.noise.level_map import LevelMap
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate, VarianceCurve, rms_of

FORMAT = 1
BANDS, ROUNDS, HEADS, MAP_WIDTH = len(FREQUENCIES), 4, 4, 16

# A spectrum, curve or map whose logarithm has a smaller deviation than this is taken to be flat.
# These and the next were chosen by judgement.
_FLAT_SPECTRUM, _FLAT_CURVE, _FLAT_MAP = 0.05, 0.05, 0.08
# A level below this fraction of the features' unit is none.
_NONE = 0.006
# The factor on the level, against the doubt. On held-out simulated pictures these are the best for
# small doubts, and cost the learned model little for large ones. Doubtful white noise may be the
# subject's own grain, as in some pictures of Set12; lowering it costs a quarter of a decibel.
_DOUBTS = 0.01, 0.03, 0.05, 0.15, 0.25, 0.5, 0.8
_USUAL, _GRAINY = (1, 1.03, 1.05, 1.05, 0.8, 0.5, 0.3), (1, 1, 0.85, 0.85, 0.8, 0.5, 0.3)
_ENOUGH_PATCHES = 64  # With fewer, chance alone causes such a doubt.
_HIDDEN = "lowered, since fine detail hides it"


def estimates_of(features: Features) -> list[NoiseEstimate]:
    """Estimate the noise of each plane of a picture."""
    spectra, outputs, blocks = _run(features.rows)
    bins = features.bins().ravel()
    counts = np.bincount(bins)
    knots, first = np.unique(bin_means(bins, features.brightness), return_index=True)
    shares, estimates = counts[counts > 0] / len(bins), []
    for plane, is_varying in enumerate(features.is_varying):
        doubts, spread, bias, output = np.split(outputs[plane], np.cumsum([BANDS, 1, MAP_WIDTH]))
        logs, doubt = spectra[plane].astype(float), float(np.exp(doubts[2:6] - 2).mean())
        if logs[1:].std() < _FLAT_SPECTRUM:
            spectrum, level = None, float(np.exp(logs[3:].mean()))
        else:
            spectrum, level = np.exp(logs - logs.max()), rms_of(np.exp(logs))
        if level < _NONE or not is_varying:
            estimates.append(NoiseEstimate(0.0))
            continue
        curve = level_map = None
        variances = bin_means(bins, np.exp(2 * blocks[:, plane].clip(max=5)))
        variances /= variances @ shares
        if len(knots) > 2 and np.log(variances) ** 2 @ shares > (2 * _FLAT_CURVE) ** 2:
            curve = VarianceCurve(knots, variances[first])
        if spread > _FLAT_MAP:
            hidden, shift = _layers()["map"]
            level_map = LevelMap(features.unit * level, hidden.T, bias + shift, output)
        may_be_grain = spectrum is None and len(features.rows) >= _ENOUGH_PATCHES
        factor = float(np.interp(doubt, _DOUBTS, _GRAINY if may_be_grain else _USUAL))
        sigma, caveat = features.unit * level * factor, _HIDDEN if factor < 0.8 else ""
        estimates.append(NoiseEstimate(sigma, spectrum, curve, level_map, doubt, caveat))
    return estimates


def _run(rows: Array) -> tuple[Array, Array, Array]:
    """Return the log spectra, the other outputs of each plane, and the blocks' log levels."""
    hidden = _dense("first", rows)
    context = np.zeros_like(hidden[0])
    for n in range(ROUNDS):
        wide = _dense(f"wide {n}", hidden, _dense(f"gate {n}", context))
        hidden += _dense(f"narrow {n}", np.maximum(wide, 0, out=wide))
        means = _softmax(_dense(f"attention {n}", hidden)).T @ hidden
        heads = np.einsum("hhk->hk", means.reshape(HEADS, HEADS, -1)).ravel()
        pooled = _dense(f"pooled {n}", np.concatenate([heads, hidden.mean(axis=0), context]))
        context += _dense(f"context {n}", np.maximum(pooled, 0))
    by_patch = _dense("patch", hidden).reshape(len(rows), 3, -1)
    votes, corrections, blocks = np.split(by_patch, [BANDS, 2 * BANDS], axis=2)
    votes, readings = _softmax(votes), rows[:, : 3 * PER_PLANE].reshape(len(rows), 3, -1)
    direct = np.sum(votes * readings[..., :BANDS], axis=0)
    spectra = direct + np.sum(votes * corrections, axis=0)
    summary = _dense("summary", np.concatenate([context, direct.ravel(), spectra.ravel()]))
    outputs = _dense("picture", np.maximum(summary, 0)).reshape(3, -1)
    return spectra + outputs[:, :BANDS], outputs[:, BANDS:], blocks


def _softmax(logits: Array) -> Array:
    powers = np.exp(np.maximum(logits - logits.max(axis=0), -50))
    return np.asarray(powers / powers.sum(axis=0))


def _dense(name: str, values: Array, shift: Array | float = 0) -> Array:
    matrix, bias = _layers()[name]
    product = quiet_product(values, matrix)
    product += bias + shift
    return product


@cache
def _layers() -> dict[str, tuple[Array, Array]]:
    stored = load_npz(resources.files(__package__) / "network.npz")
    if stored.pop("format") != FORMAT:
        raise ValueError("The noise estimator is of another release; reinstall tvdenoise.")
    names = {name.partition(".")[0] for name in stored}
    return {
        name: (stored[f"{name}.weight"].T.astype("f4", "C"), stored[f"{name}.bias"].astype("f4"))
        for name in names
    }
