"""Speed and memory beside scikit-image and proxTV: ``python benchmarks/speed.py [PART...]``.

The parts are peers, signals, batches, scaling, memory, command and variants; all run by default.
Rows that need proxTV are left out if it is not installed. The plot goes to ``out/speed.png``.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from accuracy import peers, prox_tv
from common import duration, heading, noisy, peak_bytes, picture, race, row
from PIL import Image
from scipy.ndimage import gaussian_filter1d
from skimage import data
from skimage.restoration import denoise_tv_chambolle

from tvdenoise import denoise, solve

PEER_SCRIPT = """\
from skimage import io, restoration, util
clean = restoration.denoise_tv_chambolle(io.imread("in.png"))
io.imsave("peer.png", util.img_as_ubyte(clean.clip(0, 1)))
"""


def compared(work: str, first: float, second: float) -> None:
    """Print two times and their ratio."""
    row(work, duration(first), duration(second), f"{first / second:.2f}")


def signals() -> None:
    """Time the exact solver."""
    n, rng = 10**6, np.random.default_rng(0)
    steps = rng.normal(np.repeat(rng.random(n // 1000), 1000), 0.1)
    ramp = 4 * (np.arange(n) - 1) / ((n - 2) * (n - 3))
    ramp[0], ramp[-1] = -2, ramp[-1] + 2
    heading("1e6 samples: A against B", "A", "B", "A/B")
    for weight in (0.1, 1) if prox_tv else ():
        times = race(partial(prox_tv.tv1_1d, steps, weight), partial(denoise, steps, weight))
        compared(f"proxTV against ours, weight {weight}", *times)
    times = race(lambda: denoise(ramp, 1), lambda: denoise(steps, 1))
    compared("The worst-case ramp against an ordinary signal", *times)


def batches() -> None:
    """Time the choice of a weight for each of many signals."""
    steps = np.repeat(np.random.default_rng(1).random((1000, 8)), 32, axis=1)
    heading("1,000 signals of 256", "No options", "TV", "TV at a given weight")
    for name, rows in {
        "Rows of the cameraman": picture(512).reshape(-1, 256)[:1000],
        "Steps": noisy(steps),
        "Steps, with correlated noise": steps + gaussian_filter1d(noisy(0 * steps), 0.8),
    }.items():
        run = partial(denoise, rows, axes=1)
        row(name, *map(duration, race(run, partial(run, model="tv"), partial(run, 0.1), rounds=3)))


def scaling() -> None:
    """Time large pictures, threads, and the choice of the weight."""
    small, middling, large = picture(512), picture(2048), picture(4096)
    heading("Scaling: A against B", "A", "B", "A/B")
    for workers in (1, 2):
        calls = (partial(denoise, image, 0.1, workers=workers) for image in (large, small))
        first, second = race(*calls, rounds=5)
        compared(f"4096² against 64 times 512², {workers} thread(s)", first, 64 * second)
    run = partial(denoise, middling, 0.1)
    with ThreadPoolExecutor(2) as pool:
        one, two, pair = race(
            lambda: run(workers=1),
            lambda: run(workers=2),
            lambda: list(pool.map(lambda _: run(workers=1), range(2))),
        )
    compared("2048², one thread against two", one, two)
    compared("2048², two solves in turn against side by side", 2 * one, pair)
    for image in (small, large):
        run = partial(solve, image, model="tv")
        whole, fixed = race(run, partial(run, weight=run().weight), rounds=5)
        compared(f"{len(image)}², choosing the weight against using it", whole - fixed, fixed)


def memory() -> None:
    """Measure the peak memory at 6144²."""
    heading("6144²", "Peak bytes a pixel beyond the input")
    for name, function in {
        "scikit-image": partial(denoise_tv_chambolle, max_num_iter=3),
        "tvdenoise, weight 0.1": partial(denoise, weight=0.1),
        "tvdenoise, TV at the automatic weight": partial(denoise, model="tv"),
    }.items():
        row(name, f"{peak_bytes(function, 6144):.1f}")


def command() -> None:
    """Time whole processes, beginning with an empty cache of compiled code."""
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(np.uint8(255 * picture(512).clip(0, 1))).save(Path(folder, "in.png"))
        variables = {**os.environ, "NUMBA_CACHE_DIR": folder}
        run = partial(subprocess.run, cwd=folder, env=variables, check=True)
        words = [sys.executable, "-m", "tvdenoise", "denoise", "in.png", "--quiet"]
        ours, script = partial(run, words), partial(run, [sys.executable, "-c", PEER_SCRIPT])
        heading("The command on a 512² PNG: A against B", "A", "B", "A/B")
        (first,) = race(ours, rounds=1)
        peer, later = race(script, ours)
        compared("A scikit-image script against ours", peer, later)
        compared(
            "The same against `--model tv`", *race(script, partial(run, [*words, "--model", "tv"]))
        )
        compared("Our first run against later ones", first, later)


def variants() -> None:
    """Time other inputs and models against the plain case, to show up any slow path."""
    plain, colour = picture(512), noisy(data.astronaut() / 255)
    speckled = np.where(np.random.default_rng(1).random(plain.shape) < 0.1, 1, data.camera() / 255)
    cases = {
        "float32": (plain, 0.1, {}),
        "float64": (plain.astype(float), 0.1, {}),
        "8-bit": (np.uint8(255 * plain.clip(0, 1)), 25.5, {}),
        "With missing samples": (np.where(plain > 1.1, np.nan, plain), 0.1, {}),
        "Colour, luma and chroma": (colour, 0.1, {}),
        "Colour, joint": (colour, 0.1, {"coupling": "joint"}),
        "Tikhonov": (plain, 1, {"model": "tikhonov"}),
        "Huber": (plain, 0.1, {"model": "huber"}),
        "TGV": (plain, 0.1, {"model": "tgv"}),
        "β = 1.5": (plain, 0.3, {"beta": 1.5}),
        "Poisson": (np.random.default_rng(1).poisson(data.camera() / 25), 2, {"noise": "poisson"}),
        "Impulse": (np.float32(speckled), 0.6, {"noise": "impulse"}),
        "1,000 signals of 256": (plain.reshape(-1, 256)[:1000], 0.1, {"axes": 1}),
    }
    heading("512²", "Method", "Iterations", "Time", "Against float32")
    for name, (values, weight, options) in cases.items():
        call = partial(solve, values, weight, **options)
        result = call()
        own, usual = race(call, partial(denoise, plain, 0.1), rounds=5)
        row(name, result.method, result.iterations, duration(own), f"{own / usual:.1f}")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (peers, signals, batches, scaling, memory, command, variants)
    }
    if not set(sys.argv[1:]) <= set(parts):
        raise SystemExit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
