"""``--plot``: choosing what to show of a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io import Document, Part
from tvdenoise.io.images.picture import upright
from tvdenoise.io.samples import sample_range
from tvdenoise.preprocessing.description import Circle, Description
from tvdenoise.reports.figures.before_after import draw_pictures, draw_signals


def plot(
    path: Path, source: Document, result: Document, options: Mapping[str, Any], found: Description
) -> None:
    """Draw the signals, the picture, or the middle plane of a stack, of a file's first part."""
    before, after = _comparable(source.parts[0], result.parts[0], options, found)
    axes = sorted(options["axes"])
    if len(axes) == 1:
        noisy, denoised = _floats(before.data), _floats(after.data)
        length = noisy.shape[axes[0]]
        signals = (np.moveaxis(data, axes[0], 0).reshape(length, -1) for data in (noisy, denoised))
        names = [f"{name} ({group})" for group in before.groups for name in before.names]
        names = names or list(before.names) * (len(before.names) == noisy.size // length)
        draw_signals(path, *signals, names=names, axis=before.positions)
        return
    if axes == [0, 1]:
        before, after = (upright(replace(source, parts=(one,))).parts[0] for one in (before, after))
    has_colors = before.axes.find("S") not in (-1, *axes)
    has_colors &= before.color in ("rgb", "cmyk", "unknown")
    plane = [before.axes.find(letter) for letter in "YX"]
    plane = plane if set(plane) <= set(axes) else axes[-2:]
    shown = plane + ([before.axes.index("S")] if has_colors else [])
    noisy, denoised = (_middle(part.data, shown) for part in (before, after))
    limits = None
    if before.samples.dtype == np.uint8:
        limits = sample_range(before.samples.dtype, before.bits)
    is_cmyk = has_colors and before.color == "cmyk"
    if is_cmyk:  # approximate CMY, by adding black to each of the other inks
        noisy, denoised = (inks[..., :3] + inks[..., 3:] for inks in (noisy, denoised))
    elif has_colors:
        noisy, denoised = noisy[..., :3], denoised[..., :3]
    draw_pictures(
        path, noisy, denoised, limits=limits, inverse=is_cmyk or before.color == "inverse"
    )


def _comparable(
    before: Part, after: Part, options: Mapping[str, Any], found: Description
) -> tuple[Part, Part]:
    """Leave out flags and labels, and bring angles to one side of their seam."""
    flags = found.all_flags  # They would set the scale, and hide all else.
    before, after = (replace(part, missing=part.missing + flags) for part in (before, after))
    if "label" in found.kinds and found.kinds[1:] and not found.is_all_labels:
        kept = [k for k, kind in enumerate(found.kinds) if kind != "label"]
        axis = before.channel_axis if options["channel_axis"] == "auto" else options["channel_axis"]
        before, after = (
            replace(
                one,
                samples=one.data.take(kept, axis),
                alpha=(),
                names=tuple(one.names[k] for k in kept if one.names[1:]),
            )
            for one in (before, after)
        )
    if len(set(found.circles)) == 1 and (circle := found.circles[0]):
        # Show each angle on its answer's side of the seam, so that no whole turn looks removed.
        change = _floats(before.data) - (answer := _floats(after.data))
        before = replace(
            before,
            samples=answer + Circle(-circle.period / 2, circle.period).wrap(change),
            alpha=(),
        )
    return before, after


def _middle(data: Array, shown: list[int]) -> Array:
    """Put the axes `shown` first, and cut through the middle of all the others."""
    data = data.transpose(*shown, *(axis for axis in range(data.ndim) if axis not in shown))
    return _floats(data[(..., *(size // 2 for size in data.shape[len(shown) :]))])


def _floats(data: Array) -> Array:
    data = abs(data) if data.dtype.kind == "c" else data
    return np.asarray(np.ma.filled(data.astype(np.promote_types(data.dtype, "f4")), np.nan))
