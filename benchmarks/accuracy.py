"""Racing the peers to the same true error: ``python benchmarks/accuracy.py DATA``.

That runs on real pictures, which `datasets` describes. ``speed.py`` runs the rest.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
from common import duration, heading, noisy, picture, race, rms, row, volume
from datasets import load
from skimage.restoration import denoise_tv_chambolle

from tvdenoise import denoise, solve
from tvdenoise.arrays import Array
from tvdenoise.reports.figures.style import REFERENCE, figure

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


def ladder(run: Callable[[int], Array], exact: Array, error: float, repeats: int = 5) -> Array:
    """Return rows of iterations, seconds and error, doubling until `error` is reached."""
    rungs: list[tuple[int, float, float]] = []
    while not rungs or rungs[-1][2] > error:
        iterations, times = 2 ** (len(rungs) + 1), []
        while sum(times) < 1 and len(times) < repeats:
            began = time.perf_counter()
            answer = run(iterations)
            times.append(time.perf_counter() - began)
        rungs.append((iterations, min(times), rms(answer - exact)))
    return np.array(rungs)


def matched_iterations(rungs: Array, error: float) -> int:
    """Return just what a peer needs between two rungs, rounded in its favour."""
    logs = np.log(rungs[::-1])
    return int(np.exp(np.interp(np.log(error), logs[:, 2], logs[:, 0])))


def real_pictures(folder: Path) -> list[Array]:
    """Return the first six large photographs, and four micrographs, with noise 0.1."""
    photos = [own[:512, :512] for own in load(folder / "photos") if min(own.shape[:2]) >= 512]
    cleans = [np.atleast_3d(own).mean(axis=2) for own in photos[:6]]
    cleans += load(folder / "microscopy", "*_clean.png")[1:5]
    return [noisy(clean / 255) for clean in cleans]


def pictures(images: list[Array]) -> None:
    """Race scikit-image."""
    ratios = []
    heading("512², weight 0.1", "True error", "Ours", "Its iterations", "Its time", "Ratio")
    for number, image in enumerate(images, 1):
        ours, peer = partial(denoise, image, 0.1), partial(scikit_image, image, 0.1)
        exact = denoise(image.astype(float), 0.1, tol=5e-5)
        error = rms(ours() - exact)
        iterations = matched_iterations(ladder(peer, exact, error, repeats=1), error)
        needed, seconds = race(
            partial(peer, iterations), partial(timeit, ours, number=10), rounds=5
        )
        ratios.append(10 * needed / seconds)
        times = duration(seconds / 10), iterations, duration(needed)
        row(number, f"{error:.1e}", *times, f"{ratios[-1]:.3g}×")
    print(f"\nThe median is {np.median(ratios):.3g}, and the least {min(ratios):.3g}.")


def models(images: list[Array]) -> None:
    """Time the dearer models against total variation."""
    cases = {"TGV": {"weight": 0.1, "model": "tgv"}, "β = 1.5": {"weight": 0.3, "beta": 1.5}}
    heading("Over the time of TV", "Median", "Most")
    for name, options in cases.items():
        times = [
            race(partial(denoise, image, **options), partial(denoise, image, 0.1))
            for image in images
        ]
        ratios = [own / usual for own, usual in times]
        row(name, f"{np.median(ratios):.1f}", f"{max(ratios):.1f}")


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
            iterations = matched_iterations(rungs, error)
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


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    noisy_pictures = real_pictures(Path(sys.argv[1]))
    pictures(noisy_pictures)
    models(noisy_pictures)
