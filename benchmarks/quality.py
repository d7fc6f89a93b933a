"""Mean PSNR with no option turned, beside peers: ``python benchmarks/quality.py DATA``.

`datasets` describes DATA.
"""

import sys
from pathlib import Path

import numpy as np
from common import heading, rms, row
from datasets import Pair, load, mean, picture_sets, psnr, with_noise
from harm import harm
from real_noise import real_noise
from scipy import ndimage, optimize
from skimage import restoration

from tvdenoise import denoise, solve
from tvdenoise.arrays import Array
from tvdenoise.reports.experiments.signal import noisy_paper_signal, paper_signal

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]).T / np.sqrt([3, 2, 6])


def best_tv(noisy: Array, clean: Array) -> Array:
    """Return TV at the weight that an oracle would choose, in luma and chroma for colour."""
    if noisy.ndim == 3:
        planes = zip((noisy @ OPPONENT).T, (clean @ OPPONENT).T, strict=True)
        return np.array([best_tv(*pair) for pair in planes]).T @ OPPONENT.T
    level = rms(noisy - clean)
    found = optimize.minimize_scalar(
        lambda x: rms(denoise(noisy, level * np.exp(x)) - clean),
        bounds=(-2.5, 2.5),
        options={"xatol": 0.03},
    )
    return denoise(noisy, level * np.exp(found.x))


def non_local_means(noisy: Array) -> Array:
    """Run scikit-image's non-local means, with its own noise estimate and advised strength."""
    axis = -1 if noisy.ndim == 3 else None
    sigma = restoration.estimate_sigma(noisy, average_sigmas=True, channel_axis=axis)
    return restoration.denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=axis)


def default_tv(noisy: Array) -> Array:
    """Run scikit-image's TV as it comes."""
    axis = -1 if noisy.ndim == 3 else None
    return 255 * restoration.denoise_tv_chambolle(noisy / 255, channel_axis=axis)


def gaussian_row(name: str, pairs: list[Pair]) -> None:
    """Print the scores of every method on one set."""
    scores = np.array(
        [
            [psnr(answer, clean) for answer in answers]
            for noisy, clean in pairs
            for answers in [
                (
                    noisy,
                    denoise(noisy),
                    denoise(noisy, model="tv"),
                    default_tv(noisy),
                    best_tv(noisy, clean),
                    non_local_means(noisy),
                )
            ]
        ]
    )
    gains = scores[:, 1] - scores[:, 0]
    row(name, *map(mean, scores.T), f"{np.median(gains):+.2f}", f"{gains.min():+.2f}")


def main(folder: Path) -> None:
    """Print the tables."""
    heading(
        "Set", "Noisy", "Ours", "Our TV", "scikit-image TV", "Best TV", "NL-means",
        "Our median gain", "Least",
    )  # fmt: skip
    for name, pairs in picture_sets(folder).items():
        gaussian_row(name, pairs)
    real_noise(folder)
    harm(folder)

    grey = load(folder / "grey")
    heading("Set", "Ours", "Beside", "Its score")
    row(
        "Grey, no noise added", mean(psnr(denoise(clean), clean) for clean in grey),
        "scikit-image TV", mean(psnr(default_tv(clean), clean) for clean in grey),
    )  # fmt: skip
    pairs = with_noise(
        grey,
        lambda rng, clean: np.where(
            rng.random(clean.shape) < 0.2, rng.choice([0, 255], clean.shape), clean
        ),
    )
    row(
        'Grey, 20 % salt and pepper, `noise="impulse"`',
        mean(psnr(denoise(noisy, noise="impulse"), clean) for noisy, clean in pairs),
        "3×3 median", mean(psnr(ndimage.median_filter(noisy, 3), clean) for noisy, clean in pairs),
    )  # fmt: skip
    pairs = with_noise([10 * clean / clean.max() for clean in grey], np.random.Generator.poisson)
    poisson, gaussian = (
        mean(psnr(denoise(counts, noise=noise), clean, 10) for counts, clean in pairs)
        for noise in ("poisson", "gaussian")
    )
    row('Grey, counts with peak 10, `noise="poisson"`', poisson, '`noise="gaussian"`', gaussian)
    signals, clean = [noisy_paper_signal(500, seed) for seed in range(40)], paper_signal(500)[1]
    auto, tv = (
        [rms(solve(signal, model=model).data - clean) for signal in signals]
        for model in ("auto", "tv")
    )
    row(
        "Walkington's signal: RMS error in 40 draws",
        f"{np.mean(auto):.4f} ({min(auto):.4f} to {max(auto):.4f})", "TV", f"{np.mean(tv):.4f}",
    )  # fmt: skip


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]))
