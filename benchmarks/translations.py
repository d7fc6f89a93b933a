"""Run each translation in ``docs/migrating.md``: ``python benchmarks/translations.py``.

Each peer is run to convergence, and set beside our call and beside the same with twice the
weight. A translation holds if the first distance is a small part of the second.
"""

from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np
import prox_tv
from common import heading, picture, rms, row, volume
from skimage.restoration import denoise_tv_bregman, denoise_tv_chambolle

from tvdenoise import denoise
from tvdenoise.arrays import Array

Case = tuple[str, Array, Callable[[Array | float], Array], Array | float]


def cases() -> Iterator[Case]:
    """Yield a peer's call, its answer, our call, and our weight."""
    image, cube = picture(256)[100:196, 150:246].astype(float), volume(16).astype(float)
    signal, grey = image.ravel()[:500], np.uint8(255 * image.clip(0, 1))
    colour = np.stack([image, image.T, image[::-1]], axis=-1)
    ours = partial(denoise, tol=1e-4)

    chambolle = partial(denoise_tv_chambolle, eps=0, max_num_iter=5000)
    yield "denoise_tv_chambolle", chambolle(image, 0.1), partial(ours, image), 0.1
    yield (
        "denoise_tv_chambolle, uint8",
        255 * chambolle(grey, 0.1),
        partial(ours, grey, tol=0.02),
        25.5,
    )
    apart = partial(ours, colour, coupling="separate")
    yield "denoise_tv_chambolle, colour", chambolle(colour, 0.1, channel_axis=-1), apart, 0.1
    padded = np.pad(image, 16, constant_values=0.5)  # The two treat the border differently.
    for isotropic in (True, False):
        theirs = denoise_tv_bregman(padded, 10, 5000, 1e-9, isotropic)
        call = partial(ours, padded, isotropic=isotropic)
        yield f"denoise_tv_bregman, isotropic={isotropic}", theirs, call, 1 / 10

    weights = np.random.default_rng(0).uniform(0, 0.3, len(signal) - 1)
    yield "tv1_1d", prox_tv.tv1_1d(signal, 0.2), partial(ours, signal), 0.2
    yield "tv1w_1d", prox_tv.tv1w_1d(signal, weights), partial(ours, signal), np.append(weights, 0)
    axiswise = partial(ours, isotropic=False)
    yield "tv1_2d", prox_tv.tv1_2d(image, 0.1, max_iters=2000), partial(axiswise, image), 0.1
    theirs = prox_tv.tvgen(cube, [0.1, 0.05, 0.2], [1, 2, 3], [1, 1, 1], max_iters=5000)
    yield "tvgen", theirs, partial(axiswise, cube, spacing=[10, 20, 5]), 1

    theirs = np.empty_like(grey)
    cv2.denoise_TVL1([grey], theirs, 1.5, 5000)
    yield "denoise_TVL1", theirs, partial(denoise, grey, noise="impulse"), 1 / 1.5


if __name__ == "__main__":
    heading("Peer", "RMS distance to ours", "To ours at twice the weight")
    for name, answer, call, weight in cases():
        row(name, *(f"{rms(call(k * weight) - answer):.1e}" for k in (1, 2)))
