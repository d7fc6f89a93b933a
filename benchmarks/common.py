"""Inputs, timing and printing that the benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import psutil
from skimage import data

from tvdenoise.arrays import Array


def picture(side: int) -> Array:
    """Return scikit-image's cameraman in [0, 1], tiled to a square, with noise 0.1."""
    tiles = -(-side // 512)
    return noisy(np.tile(np.float32(data.camera() / 255), (tiles, tiles))[:side, :side])


def volume(side: int) -> Array:
    """Return a cube of blobs with noise 0.1."""
    return noisy(0.2 + 0.6 * data.binary_blobs(side, n_dim=3, rng=0))


def noisy(clean: Array) -> Array:
    """Add seeded noise of 0.1, in float32."""
    values = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    values *= 0.1
    values += clean
    return values


def rms(values: Array) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(np.square(values, dtype=float))))


def race(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """Return each call's best time. They take turns, so that a busy spell hits all alike."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


def peak_bytes(function: Callable[[Array], object], side: int) -> float:
    """Return the peak resident bytes a pixel beyond the input."""
    # From a server, because a process inherits the peak of the one that started it.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_peak_bytes, function, side).result()


def _peak_bytes(function: Callable[[Array], object], side: int) -> float:
    function(picture(64))
    image = picture(side)
    before = psutil.Process().memory_info().rss
    function(image)
    unit = 1 if sys.platform == "darwin" else 1024
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before) / image.size


def heading(*cells: str) -> None:
    """Begin a Markdown table."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def duration(seconds: float) -> str:
    """Spell a time to three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
