"""Data before and after denoising."""

import math
import os
from collections.abc import Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.reports.figures.style import COLORS, NOISY, figure

MOST_SIGNALS = 6

_LONGEST_SIDE = 1500  # pixels; a panel has far fewer
_MOST_POINTS = 20_000


def draw_signals(
    path: str | os.PathLike[str],
    noisy: Array,
    denoised: Array,
    *,
    names: Sequence[str] = (),
    axis: tuple[str, Array] | None = None,
) -> None:
    """Draw each denoised signal over its noisy input.

    Parameters
    ----------
    path : path-like
        The figure's file.
    noisy, denoised : ndarray, shape (samples, signals)
        NaN breaks the line. Only the first `MOST_SIGNALS` are drawn.
    names : sequence of str
        Labels for the signals.
    axis : (str, ndarray), optional
        The label and the values of the horizontal axis. By default, the samples are counted.
    """
    label, positions = axis or ("sample", np.arange(len(noisy)))
    count = min(noisy.shape[1], MOST_SIGNALS)
    with figure(path, (10, 1.6 + 1.6 * count)) as canvas:
        panels = canvas.subplots(count, sharex=True, squeeze=False)[:, 0]
        for index, panel in enumerate(panels):
            points = _thinned(positions, noisy[:, index])
            panel.plot(*points, color=NOISY, linewidth=0.7, label="input")
            panel.plot(*_thinned(positions, denoised[:, index]), color=COLORS[0], label="denoised")
            panel.margins(x=0)
            if names and not names[index].isdecimal():
                panel.set_title(names[index], loc="left", parse_math=False)
        label = f"column {label}" if label.isdecimal() else label
        if count < noisy.shape[1]:
            label += f" (the first {count} of {noisy.shape[1]} signals)"
        panels[-1].set_xlabel(label, parse_math=False)
        canvas.legend(handles=panels[0].lines, loc="outside upper right", ncols=2)


def draw_pictures(
    path: str | os.PathLike[str],
    noisy: Array,
    denoised: Array,
    *,
    limits: tuple[float, float] | None = None,
    inverse: bool = False,
) -> None:
    """Draw a picture before and after, and what was removed.

    Parameters
    ----------
    path : path-like
        The figure's file.
    noisy, denoised : ndarray, shape (H, W) or (H, W, 3)
        In floating point. NaN is left blank.
    limits : (float, float), optional
        The values shown as black and white. By default, percentiles 0.1 and 99.9 of `denoised`.
    inverse : bool
        Whether low values are white.
    """
    # Shrinking would average the noise away, so a large picture shows its middle instead.
    middle = tuple(_middle(size) for size in noisy.shape[:2])
    cropped = " (the middle)" if noisy[middle].shape != noisy.shape else ""
    noisy, denoised = noisy[middle], denoised[middle]
    known = np.isfinite(denoised)
    removed = noisy - denoised
    low, high = limits or (np.percentile(denoised[known], [0.1, 99.9]) if known.any() else (0, 1))
    rms = math.sqrt(np.mean(removed[known] ** 2)) if known.any() else 0.0
    black, white = (high, low) if inverse else (low, high)
    views = {
        f"input{cropped}": (noisy - black) / (white - black or 1),
        "denoised": (denoised - black) / (white - black or 1),
        f"removed (RMS {rms:.3g})": 0.5 + removed / (6 * rms or 1),
    }
    aspect = min(max(noisy.shape[0] / noisy.shape[1], 0.2), 1.6)
    with figure(path, (12, 3.9 * aspect + 0.45)) as canvas:
        for panel, (title, view) in zip(canvas.subplots(1, 3), views.items(), strict=True):
            panel.imshow(view.clip(0, 1), vmin=0, vmax=1, interpolation="nearest")
            panel.set_title(title)
            panel.set_axis_off()


def _middle(size: int) -> slice:
    start = max(size - _LONGEST_SIDE, 0) // 2
    return slice(start, start + _LONGEST_SIDE)


def _thinned(positions: Array, signal: Array) -> tuple[Array, Array]:
    """Return the points to draw; for a long signal, the minimum and maximum of each bin."""
    step = 2 * len(signal) // _MOST_POINTS
    if step <= 2:
        return positions, signal
    starts = np.arange(0, len(signal), step)
    extremes = [np.fmin.reduceat(signal, starts), np.fmax.reduceat(signal, starts)]
    return positions[starts].repeat(2), np.stack(extremes, axis=1).ravel()
