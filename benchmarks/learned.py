"""The default beside BM3D: ``python benchmarks/learned.py DATA [--bm3d]``.

`datasets` describes DATA. The ``bm3d`` package is for non-commercial use, and is optional. If it
is installed it is timed; with ``--bm3d`` it is scored too, which takes five minutes more.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from common import duration, heading, peak_bytes, picture, race, rms, row
from datasets import clean_signals, clean_volume, gain, mean, picture_sets, psnr

from tvdenoise import denoise, solve
from tvdenoise.arrays import Array

try:
    import bm3d
except ImportError:
    bm3d = None

tv = partial(denoise, model="tv")


def peer(noisy: Array, clean: Array) -> Array:
    """Run BM3D, told the true level of the noise."""
    run = bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d
    return 255 * run(noisy / 255, rms(noisy - clean) / 255)


def quality(folder: Path, with_peer: bool) -> None:
    """Score pictures, a volume and signals, with the noise not given."""
    heading("Set", "Ours", "TV", "Gain over TV: median", "Least", *["BM3D"] * with_peer)
    sets, brain = picture_sets(folder), clean_volume(folder)
    sets["Brain, noise 15"] = [(np.random.default_rng(0).normal(brain, 15), brain)]
    for name, pairs in sets.items():
        ours, other = (np.array([psnr(run(n), c) for n, c in pairs]) for run in (denoise, tv))
        gains = ours - other
        cells = [mean(ours), mean(other), f"{np.median(gains):+.2f}", f"{min(gains):+.2f}"]
        if with_peer:
            cells += ["" if "Brain" in name else mean(psnr(peer(n, c), c) for n, c in pairs)]
        row(name, *cells)

    heading("Signal", "`auto`: median gain", "Least", "Its models", "Learned", "TV")
    for name, clean in clean_signals(folder).items():
        draws = [np.random.default_rng(k).normal(clean, clean.std() / 10**0.5) for k in range(5)]
        results = [[solve(n, model=model) for n in draws] for model in ("auto", "learned", "tv")]
        auto, *others = (
            [gain(r.data, n, clean) for r, n in zip(own, draws, strict=True)] for own in results
        )
        chosen = ", ".join(sorted({result.model for result in results[0]}))
        medians = [f"{np.median(own):.2f}" for own in (auto, *others)]
        row(name, medians[0], f"{min(auto):.2f}", chosen, *medians[1:])


def faint_spots() -> None:
    """Measure what is left of unit noise, and of a spot in it, over 20 draws."""
    shape = np.exp(-(np.hypot(*np.mgrid[-48:48, -48:48]) ** 2) / (2 * 1.5**2))
    draws = np.random.default_rng(0).normal(size=(20, *shape.shape))
    heights = 1, 2, 3, 5, 10
    heading("Model", "Pure noise: RMS left", "Highest bump", *(f"Spot of {h}" for h in heights))
    for model in ("tv", "auto"):
        run = partial(denoise, model=model, axes=(1, 2))
        kept = [np.median(run(draws + height * shape)[:, 48, 48]) / height for height in heights]
        left = run(draws)
        row(model, f"{rms(left):.3f}", f"{np.abs(left).max():.2f}", *(f"{k:.0%}" for k in kept))


def faint_stars() -> None:
    """Measure the flux that 49 stars keep within 2.5 widths, over the sky around them."""
    radius = np.hypot(*np.mgrid[-18:18, -18:18])
    heading("Stars of width 1.5", *(f"Peak of {h}" for h in (2, 3, 5, 10)))
    aperture = (radius <= 3.75) - (radius >= 9) * np.sum(radius <= 3.75) / np.sum(radius >= 9)
    for model in ("tv", "auto"):
        cells = []
        for height in (2, 3, 5, 10):
            star = height * np.exp(-(radius**2) / (2 * 1.5**2))
            answer = denoise(np.random.default_rng(0).normal(np.tile(star, (7, 7))), model=model)
            fluxes = np.einsum("iajb,ab->ij", answer.reshape(7, 36, 7, 36), aperture)
            cells.append(f"{np.median(fluxes) / np.sum(star * aperture):.2f}")
        row(model, *cells)


def speed() -> None:
    """Time the whole call, and measure its memory."""
    small, large = picture(512), picture(4096)
    heading("A against B", "A", "B", "A/B")
    ours = partial(denoise, small)
    calls = {
        "Ours against TV, 512²": (ours, partial(tv, small)),
        "Ours against the learned model by name": (ours, partial(ours, model="learned")),
    }
    if bm3d:
        calls["BM3D against ours, 512²"] = partial(bm3d.bm3d, small, 0.1), ours
    calls["4096² against 64 times 512²"] = (
        partial(denoise, large),
        lambda: [ours() for _ in range(64)],
    )
    for name, both in calls.items():
        first, second = race(*both, rounds=2 if "4096" in name else 4)
        row(name, duration(first), duration(second), f"{first / second:.3g}")
    print(
        f"\nPeak memory at 4096²: {peak_bytes(denoise, 4096):.1f} bytes a pixel beyond the input."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--bm3d", action="store_true", help="score BM3D too")
    given = parser.parse_args()
    if given.bm3d and not bm3d:
        parser.error("--bm3d needs the bm3d package; install it, or leave the flag out")
    quality(given.data, given.bm3d)
    faint_spots()
    faint_stars()
    speed()
