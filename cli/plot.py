"""``--plot``: choosing what to show of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.figures.before_after import draw_pictures, draw_signals
from tvdenoise.io import Part
from tvdenoise.io.samples import sample_range


def plot(path: Path, before: Part, after: Part, options: Mapping[str, Any]) -> None:
    """Draw the signals, the picture, or the middle plane of a stack."""
    axes = sorted(options["axes"])
    noisy, denoised = (np.ma.filled(part.data.astype(float), np.nan) for part in (before, after))
    if len(axes) == 1:
        length = noisy.shape[axes[0]]
        signals = (np.moveaxis(data, axes[0], 0).reshape(length, -1) for data in (noisy, denoised))
        draw_signals(path, *signals, names=before.names)
        return
    is_rgb = before.color in ("rgb", "unknown") and before.axes.find("S") not in (-1, *axes)
    shown = axes[-2:] + ([before.axes.index("S")] if is_rgb else [])
    noisy, denoised = _middle(noisy, shown), _middle(denoised, shown)
    if is_rgb:
        noisy, denoised = noisy[..., :3], denoised[..., :3]
    limits = None
    if before.samples.dtype == np.uint8:
        limits = sample_range(before.samples.dtype, before.bits)
    draw_pictures(path, noisy, denoised, limits=limits, inverse=before.color == "inverse")


def _middle(data: Array, shown: list[int]) -> Array:
    """Put the axes `shown` first, and cut through the middle of all the others."""
    data = np.moveaxis(data, shown, range(len(shown)))
    return data[(..., *(size // 2 for size in data.shape[len(shown) :]))]
