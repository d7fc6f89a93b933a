"""What ``despike`` finds, and what it spares: ``python benchmarks/spikes.py DATA``."""

import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from common import heading, rms, row

from tvdenoise import denoise, io
from tvdenoise.arrays import Array

RNG = np.random.default_rng(26)
SHAPES = [(20_000,), (160, 160), (30, 30, 30)] * 4


def removed(data: Array) -> Array:
    """Return what `despike` takes from the data."""
    return np.asarray(data - denoise(data, 0, despike=True))


def found(height: float) -> Iterable[float]:
    """Yield the fraction found of spikes that cover 0.3 % of white noise."""
    for shape in SHAPES:
        hot = RNG.random(shape) < 0.003
        yield np.mean(removed(RNG.normal(height * hot))[hot] > 1)


def kept(width: float, height: float, ndim: int, hot: float = 0) -> Iterable[float]:
    """Yield the flux kept of Gaussian peaks in unit noise, with hot pixels between them."""
    for _ in range(12):
        apart, count = (100, 100) if ndim == 1 else (24, 7)
        centres = 12 + apart * np.indices([count] * ndim).reshape(ndim, -1, 1)
        offsets = np.arange(apart * count) - centres - RNG.random(centres.shape)
        bells = 0.5 ** ((2 * offsets / width) ** 2)
        clean = height * (bells[0].sum(0) if ndim == 1 else bells[0].T @ bells[1])
        is_peak = clean > 0.01
        data = RNG.normal(clean) + 50 * (RNG.random(clean.shape) < hot) * ~is_peak
        yield 1 - removed(data)[is_peak].sum() / clean.sum()


def lost(clean: Array, model: str, hot: float, despike: bool) -> float:
    """Return the decibels lost beside denoising the same picture with no hot or dead pixels."""
    noisy = RNG.normal(clean, 10)
    spiked = np.where(RNG.random(clean.shape) < hot, RNG.choice([0, 255], clean.shape), noisy)
    answers = denoise(spiked, model=model, despike=despike), denoise(noisy, model=model)
    return float(20 * np.log10(rms(answers[0] - clean) / rms(answers[1] - clean)))


def main(folder: Path) -> None:
    """Print the table."""

    def read(pattern: str) -> list[Array]:
        paths = sorted(folder.glob(pattern))
        return [np.asarray(io.read(path).parts[0].data, float)[:256, :256] for path in paths]

    def show(name: str, values: Iterable[float], *, high_is_bad: bool = False) -> None:
        ordered = sorted(values, reverse=high_is_bad)
        row(name, f"{np.median(ordered):.3f}", f"{ordered[0]:.3f}")

    heading("Measure", "Median", "Worst")
    for height in 5, 7, 10:
        show(f"Found, of spikes of {height} σ", found(height))
    for width, height in (1.5, 20), (2, 7), (2, 20), (2, 1000):
        show(f"Flux kept, stars {width} wide and {height} σ high", kept(width, height, 2))
    show("The same at 2 and 7 σ, among 1 % of hot pixels", kept(2, 7, 2, 0.01))
    for width in 1.5, 2, 3:
        show(f"Flux kept, a signal's peaks {width} wide and 20 σ high", kept(width, 20, 1))
    real = read("microscopy/*noisy*") + read("other_noise/*noisy*") + read("camera_noise/*real*")
    show(
        f"Flux kept, {len(real)} real noisy pictures",
        (1 - removed(x).sum() / x.sum() for x in real),
    )
    pictures = read("grey/*") + read("colour/*")
    for model in "tv", "learned":
        for hot, despike in (0, True), (0.0015, True), (0.0015, False):
            losses = (lost(clean, model, hot, despike) for clean in pictures)
            name = f"dB lost, `{model}`, {100 * hot:g} % hot and dead"
            show(name + ", without `despike`" * (not despike), losses, high_is_bad=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
