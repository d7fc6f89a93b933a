"""Simulate pictures for the noise estimator: ``python -m training.noise_examples DATA``."""

import argparse
from pathlib import Path

import numpy as np
from numpy.random import Generator

from training import pictures
from training.examples import to_planes
from training.truth import true_spectrum
from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.noise.features import bin_means, blocks_of, features_of
from tvdenoise.noise.level_map import cell_means, local_features
from tvdenoise.noise.measure import whole_patches
from tvdenoise.noise.profile import VarianceCurve, rms_of

_PICTURES, _CELLS = 1000, 32
_SIDES = {24: 2, 32: 3, 48: 4, 64: 6, 96: 18, 128: 32, 160: 14, 192: 11, 256: 9, 384: 1}
# Noise below this fraction of the features' unit counts as none.
_FAINTEST = 0.003


def example(rng: Generator, sources: pictures.Sources) -> dict[str, Array] | None:
    """Return the features of one picture and the truth about its noise, for three planes."""
    side = int(rng.choice(list(_SIDES), p=np.divide(list(_SIDES.values()), 100)))
    noisy, expected = pictures.pair(rng, sources, side, 3 if rng.random() < 0.42 else 1)
    noise, noisy = to_planes(noisy - expected), to_planes(pictures.spoiled(rng, noisy))
    grid = Grid((side, side), (1.0, 1.0))
    if (features := features_of(whole_patches(noisy[:, None], grid))) is None:
        return None
    noise = noise / features.unit + _FAINTEST * rng.standard_normal(noise.shape, np.float32)
    blocks = blocks_of(whole_patches(noise[:, None], grid)[:, features.kept])
    variances = np.take_along_axis(np.mean(blocks**2, axis=3), features.order[None], axis=2)
    totals, bins = variances.mean(axis=(1, 2)), features.bins()
    variances /= totals[:, None, None]
    brightness = box_means(noisy[0], 2, 5)
    found = {
        "rows": features.rows,
        "bins": bins,
        "blocks": np.zeros((len(bins), 3, 4)),
        "present": np.zeros(3),
        "spectra": np.zeros((3, 8)),
        "spreads": np.zeros(3),
        "cells": np.zeros((3, _CELLS, 16)),
    }
    knots = bin_means(bins, features.brightness)
    for k in np.flatnonzero(features.is_varying):
        curve = VarianceCurve(knots + 1e-6 * np.arange(len(knots)), bin_means(bins, variances[k]))
        predicted = np.float32(np.maximum(curve(brightness), 1e-3))
        ratios = cell_means(noise[k] ** 2 / totals[k]) / cell_means(predicted)
        local = local_features(noisy[k] / (features.unit * totals[k] ** 0.5), predicted)
        smooth = np.log((2 * box_means(ratios, 2, 3) + ratios) / 3 + 1e-3) / 2
        cells = np.concatenate([local, smooth[None]]).reshape(len(local) + 1, -1)
        found["cells"][k] = cells[:, rng.integers(cells.shape[1], size=_CELLS)].T
        # Chance is not shared by neighbouring cells, so their covariance is the true variation.
        logs = np.log(ratios.clip(0.1, 10)) / 2
        logs -= logs.mean()
        shared = (np.mean(logs[1:] * logs[:-1]) + np.mean(logs[:, 1:] * logs[:, :-1])) / 2
        spectrum = true_spectrum(noise[k] / np.sqrt(predicted + 0.3))
        amplitudes = totals[k] ** 0.5 * spectrum / rms_of(spectrum)
        found["spectra"][k] = np.log(np.maximum(amplitudes, 0.02 * amplitudes.max()))
        found["blocks"][:, k] = np.log(variances[k] + 1e-3) / 2
        found["present"][k], found["spreads"][k] = 1, max(shared, 0) ** 0.5
    return found if all(np.isfinite(part).all() for part in found.values()) else None


def simulate(sources: pictures.Sources, seed: int, path: Path) -> None:
    """Save a thousand examples, end to end."""
    rng = np.random.default_rng(seed)
    found = [each for _ in range(_PICTURES) if (each := example(rng, sources))]
    joined = {name: np.concatenate([e[name] for e in found], dtype=np.float16) for name in found[0]}
    np.savez(
        draft := path.with_suffix(".draft.npz"), counts=[len(e["rows"]) for e in found], **joined
    )
    draft.rename(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with `photos` and `micrographs`")
    parser.add_argument(
        "--seeds", type=int, nargs=2, default=(0, 300), help="the first and the end"
    )
    parser.add_argument("--folder", type=Path, default=Path("build"), help="where to keep them")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    sources = pictures.Sources.load(given.data)
    for seed in range(*given.seeds):
        if not (path := given.folder / f"noise-{seed:04}.npz").exists():
            simulate(sources, seed, path)
