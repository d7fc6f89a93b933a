"""Symmetric padding, and its adjoint."""

from collections.abc import Sequence

import numpy as np

from tvdenoise.arrays import Array

Widths = Sequence[tuple[int, int]]


def mirror(samples: Array, widths: Widths) -> Array:
    """Pad the last axes, repeating the sample on the border."""
    return np.pad(samples, [(0, 0)] * (samples.ndim - len(widths)) + list(widths), "symmetric")


def fold(padded: Array, widths: Widths) -> Array:
    """Add each mirror image to its original, in place, and return a view of the originals."""
    for axis, (before, after) in enumerate(widths, padded.ndim - len(widths)):
        rows = padded.swapaxes(0, axis)
        core = rows[before : len(rows) - after]
        for images, originals in (
            (rows[:before][::-1], core),
            (rows[len(rows) - after :], core[::-1]),
        ):
            for start in range(0, len(images), len(core)):
                image = images[start : start + len(core)]
                originals[: len(image)] += image
                originals = originals[::-1]
        padded = core.swapaxes(0, axis)
    return padded
