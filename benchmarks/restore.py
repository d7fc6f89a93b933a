"""Deblurring and filling against scikit-image: ``python benchmarks/restore.py DATA``.

DATA is a folder with ``grey`` (Set12) and ``blur`` (the kernels of Levin et al.). Any of ``blur``,
``speed`` and ``fill`` may follow it. Each picture gets one of the eight kernels, or with ``--all``
each. Times are processor time on one thread.
"""

import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import duration, heading, rms, row
from PIL import Image
from scipy import signal
from skimage import restoration

import tvdenoise
from tvdenoise.arrays import Array

DATA = Path(sys.argv[1] if sys.argv[1:] else sys.exit(__doc__))
BLUR_NOISE, FILL_NOISE, MISSING = 2.55, 10, 0.3


def pictures() -> Iterator[Array]:
    """Yield the grey test pictures."""
    for path in sorted((DATA / "grey").glob("*.png")):
        yield np.asarray(Image.open(path).convert("L"), float)


def kernels() -> list[Array]:
    """Return the kernels of camera shake."""
    return [psf / psf.sum() for psf in map(np.load, sorted((DATA / "blur").glob("*.npy")))]


def psnr(answer: Array, clean: Array) -> float:
    """Score the whole picture, border included."""
    return float(20 * np.log10(255 / rms(answer.clip(0, 255) - clean)))


def timed(call: Callable[[], Array]) -> tuple[Array, float]:
    """Return a call's answer and its processor time."""
    began = time.process_time()
    return call(), time.process_time() - began


def blurred(scene: Array, psf: Array) -> tuple[Array, Array]:
    """Return the part of a scene that its own samples blur, and what a camera makes of it."""
    data = signal.convolve(scene, psf, "valid")
    window = tuple(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, data.shape, strict=True))
    return scene[window], np.random.default_rng(0).normal(data, BLUR_NOISE)


def best_peer(data: Array, psf: Array, clean: Array, margin: int) -> float:
    """Return the best score of either peer at any setting, on data that fades over a margin."""
    padded = np.pad(data / 255, margin, "linear_ramp", end_values=data.mean() / 255)
    padded, psf = padded.clip(1e-3).astype(np.float32), psf.astype(np.float32)
    window = tuple(slice(margin, margin + n) for n in data.shape)
    best = -np.inf
    for peer, settings in (
        (restoration.wiener, np.geomspace(1e-3, 2, 14)),
        (restoration.richardson_lucy, (5, 10, 20, 35, 60, 100)),
    ):
        last = -np.inf
        for setting in settings:
            if (score := psnr(255 * peer(padded, psf, setting)[window], clean)) < last:
                break
            last, best = score, max(best, score)
    return best


def table(scores: dict[str, list[float]], peers: list[str]) -> None:
    """Print each mean score, and its gain over each peer: mean, median and worst."""
    heading("Method", "PSNR", *(f"Over {peer}" for peer in peers))
    for name, own in scores.items():
        gains = [np.subtract(own, scores[peer]) for peer in peers]
        cells = [f"{g.mean():+.2f}, {np.median(g):+.2f}, {g.min():+.2f}" for g in gains]
        row(name, f"{np.mean(own):.2f}", *(cells if name not in peers else [""] * len(peers)))


def blur() -> None:
    """Deblur with no weight given. The peers get their best setting for each picture."""
    scores: dict[str, list[float]] = {"peers": [], "padded peers": [], "tv": [], "learned": []}
    shakes = kernels()
    for number, scene in enumerate(pictures()):
        for psf in shakes if "--all" in sys.argv else [shakes[number % len(shakes)]]:
            clean, data = blurred(scene, psf)
            scores["peers"].append(best_peer(data, psf, clean, 0))
            scores["padded peers"].append(best_peer(data, psf, clean, 32))
            for model in ("tv", "learned"):
                answer = tvdenoise.denoise(data, psf=psf, model=model, workers=1)
                scores[model].append(psnr(answer, clean))
            print(*(f"{own[-1]:.2f}" for own in scores.values()), file=sys.stderr)  # progress
    table(scores, ["peers", "padded peers"])


def speed() -> None:
    """Deblur 512² at a given weight, against 50 iterations of Richardson–Lucy."""
    scene = next(picture for picture in pictures() if picture.shape == (512, 512))
    ratios = []
    tvdenoise.denoise(scene[:64, :64], 0.2, psf=[[1]])  # This does the imports.
    for psf in kernels()[:: 1 if "--all" in sys.argv else 3]:
        data = blurred(np.pad(scene, len(psf) // 2, "reflect"), psf)[1]
        ours = timed(partial(tvdenoise.denoise, data, 0.2, psf=psf, workers=1))[1]
        inputs = [(real(data / 255), real(psf)) for real in (np.float64, np.float32)]
        peers = [timed(partial(restoration.richardson_lucy, *pair, 50))[1] for pair in inputs]
        ratios.append([ours, ours / peers[0], ours / peers[1]])
    heading("", "Time", "Of the peer's in float64", "In float32")
    for name, pick in ("Median", np.median), ("Worst", np.max):
        seconds, *shares = pick(ratios, axis=0)
        row(name, duration(seconds), *(f"{share:.2f}" for share in shares))


def fill() -> None:
    """Fill and denoise, against biharmonic inpainting and then Chambolle's total variation."""
    scores: dict[str, list[float]] = {"peer": [], "tuned peer": [], "tv": [], "learned": []}
    times: dict[str, list[float]] = {"tv": [], "tv at weight 5": [], "learned": []}
    for number, clean in enumerate(pictures()):
        rng = np.random.default_rng(number)
        holes = rng.random(clean.shape) < MISSING
        data = np.where(holes, np.nan, rng.normal(clean, FILL_NOISE))
        inpaint = partial(restoration.inpaint_biharmonic, np.nan_to_num(data) / 255, holes)
        whole, first = timed(inpaint)
        answer, second = timed(partial(restoration.denoise_tv_chambolle, whole))
        scores["peer"].append(psnr(255 * answer, clean))
        tuned = (restoration.denoise_tv_chambolle(whole, w) for w in np.geomspace(0.015, 0.06, 5))
        scores["tuned peer"].append(max(psnr(255 * answer, clean) for answer in tuned))
        for model in ("tv", "learned"):
            call = partial(tvdenoise.denoise, fill=True, model=model, workers=1)
            if not number:
                call(data[:64, :64])  # This loads the kernels.
            answer, seconds = timed(partial(call, data))
            scores[model].append(psnr(answer, clean))
            times[model].append(seconds / (first + second))
        seconds = timed(partial(tvdenoise.denoise, data, 5, fill=True, workers=1))[1]
        times["tv at weight 5"].append(seconds / (first + second))
    table(scores, ["peer", "tuned peer"])
    heading("Time, of the peer's", "Median", "Worst")
    for model, shares in times.items():
        row(model, f"{np.median(shares):.2f}", f"{max(shares):.2f}")


if __name__ == "__main__":
    parts = {"blur": blur, "speed": speed, "fill": fill}
    for name in [word for word in sys.argv[2:] if word != "--all"] or parts:
        parts[name]()
