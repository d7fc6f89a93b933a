"""Real noise, measured against known: ``python benchmarks/real_noise.py DATA``.

`datasets` describes DATA. "Told the truth" gives the same model the level, curve and spectrum of
noisy − clean.
"""

import sys
from pathlib import Path

import numpy as np
from common import duration, heading, picture, race, row
from datasets import mean, other_pairs, psnr, real_sets

sys.path.append(str(Path(__file__).parents[1]))

from training.truth import true_estimate
from tvdenoise import denoise, measure_noise
from tvdenoise.arrays import Array
from tvdenoise.in_memory import Cached, solve_in_memory
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.solvers.warm_start import WarmStart
from tvdenoise.tuning.settings import settle_options


def told_the_truth(noisy: Array, clean: Array) -> Array:
    """Run the learned model with the true profile."""
    options = Options(model="learned")
    prepared = Prepared(noisy, options)
    data, errors = prepared.data[:, 0], (prepared.data - prepared.as_items(clean))[:, 0]
    noise = Noise([true_estimate(error, data[0]) for error in errors], (0, 1), len(data))
    settings = settle_options(prepared, options, lambda: noise)
    cached = Cached(prepared.scaling, settings, WarmStart())
    return solve_in_memory(noisy, options, cached=cached).data


def real_noise(folder: Path) -> None:
    """Print the scores, and the time that measuring takes."""
    heading("Set", "As shot", "TV", "Ours", "Told the truth", "Our median gain", "Least")
    sets = real_sets(folder) | {name: [pair] for name, pair in other_pairs(folder).items()}
    for name, pairs in sets.items():
        scores = np.array(
            [
                [psnr(answer, c) for answer in (n, tv, ours, told_the_truth(n, c))]
                for n, c in pairs
                for tv, ours in [(denoise(n, model="tv"), denoise(n))]
            ]
        )
        gains = scores[:, 2] - scores[:, 0]
        row(name, *map(mean, scores.T), f"{np.median(gains):+.2f}", f"{gains.min():+.2f}")
    grey, colour = picture(512), np.float32(sets["Camera JPEG"][0][0])
    heading("Measuring 512²", "Grey", "Colour")
    times = race(lambda: measure_noise(grey), lambda: measure_noise(colour))
    row("`measure_noise`", *map(duration, times))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    real_noise(Path(sys.argv[1]))
