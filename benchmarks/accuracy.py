"""The part of ``speed.py`` that races the peers to the same true error."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
from common import duration, heading, picture, race, rms, row, volume
from skimage.restoration import denoise_tv_chambolle

from tvdenoise import denoise, solve
from tvdenoise.arrays import Array
from tvdenoise.figures.style import REFERENCE, figure

try:
    import prox_tv
except ImportError:
    prox_tv = None

Peer = Callable[[Array, float, int], Array]


def scikit_image(image: Array, weight: float, iterations: int) -> Array:
    """Run scikit-image for just so many iterations."""
    return denoise_tv_chambolle(image, weight, eps=0, max_num_iter=iterations)


def proxtv(image: Array, weight: float, iterations: int, threads: int = 1) -> Array:
    """Run proxTV's default method for just so many iterations."""
    return prox_tv.tv1_2d(image, weight, n_threads=threads, max_iters=iterations)


def ladder(run: Callable[[int], Array], exact: Array, error: float) -> Array:
    """Return rows of iterations, seconds and error, doubling until `error` is reached."""
    rungs: list[tuple[int, float, float]] = []
    while not rungs or rungs[-1][2] > error:
        iterations, times = 2 ** (len(rungs) + 1), []
        while sum(times) < 1 and len(times) < 5:
            began = time.perf_counter()
            answer = run(iterations)
            times.append(time.perf_counter() - began)
        rungs.append((iterations, min(times), rms(answer - exact)))
    return np.array(rungs)


def peers() -> None:
    """Print the table, and draw true error against time."""
    cases: list[tuple[str, Array, float, str, Peer]] = [
        ("512², weight 0.1", picture(512), 0.1, "scikit-image", scikit_image),
        ("512², weight 0.3", picture(512), 0.3, "scikit-image", scikit_image),
        ("128³, weight 0.1", volume(128), 0.1, "scikit-image", scikit_image),
    ]
    if prox_tv:
        for name, peer in {
            "proxTV": proxtv,
            "proxTV, 2 threads": partial(proxtv, threads=2),
        }.items():
            cases.append(("512² anisotropic, weight 0.1", picture(512), 0.1, name, peer))
    heading("Work", "True error", "Bound", "Ours", "Peer", "Its iterations", "Its time", "Ratio")
    Path("out").mkdir(exist_ok=True)
    with figure("out/speed.png", (2.8 * len(cases), 3.3)) as canvas:
        panels = canvas.subplots(1, len(cases), sharex=True, sharey=True)
        for axes, (work, image, weight, name, peer) in zip(panels, cases, strict=True):
            ours = partial(solve, image, weight, isotropic=peer is scikit_image)
            exact = denoise(image.astype(float), weight, tol=5e-5, **ours.keywords)
            result = ours()
            error = rms(result.data - exact)
            rungs = ladder(partial(peer, image, weight), exact, error)
            # Between two rungs, the peer gets just what it needs, rounded in its favour.
            logs = np.log(rungs[::-1])
            iterations = int(np.exp(np.interp(np.log(error), logs[:, 2], logs[:, 0])))
            rounds = int(np.clip(30 / rungs[-1, 1], 2, 60))
            # Ours is timed in tens, since one short call could slip between two busy spells.
            needed, seconds = race(
                partial(peer, image, weight, iterations),
                partial(timeit, ours, number=10),
                rounds=rounds,
            )
            seconds /= 10
            row(
                work, f"{error:.1e}", f"{result.error_bound:.1e}", duration(seconds), name,
                iterations, duration(needed), f"{needed / seconds:.3g}×",
            )  # fmt: skip

            runs = [partial(ours, tol=result.error_bound * k) for k in (4, 2, 1, 0.5, 0.25)]
            errors = [rms(run().data - exact) for run in runs]
            axes.loglog(race(*runs, rounds=3), errors, "o-", label="tvdenoise", markersize=3)
            axes.loglog(rungs[:, 1], rungs[:, 2], "s-", label=name, markersize=3)
            axes.loglog(seconds, error, "*", color=REFERENCE, label="our default tol")
            axes.set(title=work, xlabel="seconds")
            axes.legend(loc="upper right", fontsize="small")
        panels[0].set(ylabel="RMS distance to the minimiser", ylim=(None, 1))
