"""The one step that completes a `Description` from the values."""

import math
from collections import Counter
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import cut_patches, patch_corners
from tvdenoise.preprocessing.description import Circle, Description, Kind
from tvdenoise.preprocessing.description.angles import circle_of
from tvdenoise.preprocessing.description.flags import (
    flags_in,
    is_impossible,
    may_have_flags,
    shares_flag,
)
from tvdenoise.preprocessing.description.holds import has_long_holds
from tvdenoise.preprocessing.description.labels import are_labels
from tvdenoise.preprocessing.description.speckle import speckle_floor
from tvdenoise.preprocessing.description.words import kind_of
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import DataOptions

# The samples that are looked at: in a channel, in all channels together, and in one line.
_A_CHANNEL, _IN_ALL, _A_LINE = 1 << 15, 1 << 20, 2048
_MOST_SHARED = 3  # flags that are looked for in the other channels too
_FEWEST_SITES, _MOSAIC_RATIO = 256, 0.9


@np.errstate(all="ignore")  # A step may be too large for a float.
def describe(
    array: Array,
    layout: Layout,
    options: DataOptions,
    is_automatic: bool,
    extremes: Array | None = None,
) -> Description:
    """Complete ``options.description``, with an entry for each channel.

    Parameters
    ----------
    array : ndarray
        The data or a sample of it, as floats with NaN where it is missing.
    layout : Layout
        The roles of its axes.
    options : DataOptions
        What the caller says about it.
    is_automatic : bool
        Whether the weight is automatic. If not, only what is stated or named counts.
    extremes : ndarray, optional
        For a sample, the least and the greatest value of the whole, as a row for each channel.
    """
    stated = options.description
    if stated.is_complete:
        return stated
    kinds, names = (_each(entries, layout.channels) for entries in (stated.kinds, stated.names))
    hints = [kind or (name and kind_of(name)) for kind, name in zip(kinds, names, strict=True)]
    if not (is_automatic or "angle" in hints):
        return replace(stated, kinds=()) if stated.kinds else stated

    channels, others = layout.by_channel(array), layout.channel_axis
    space = [k - (others is not None and k > others) for k in layout.space]
    by_axis = _lines(channels[: layout.used], space, _A_CHANNEL // layout.planes)
    lines = np.concatenate([each.reshape(layout.used, -1) for each in by_axis], axis=1)
    if extremes is not None:
        channels = np.hstack([channels.reshape(len(extremes), -1), extremes.astype(array.dtype)])

    flags: list[tuple[float, ...]] = [()] * layout.channels
    is_label = [False] * layout.channels
    if is_automatic:
        is_label[: layout.used] = _labels(lines, kinds, hints, layout, options)
        # Outliers are exact values too, and the caller has asked for their removal.
        if not stated.flags and options.noise != "impulse":
            flags[: layout.used] = _flags(lines, channels, is_label, layout, options)
            if _has_blank_in_speckle(array, lines, flags, layout, options):
                flags[: layout.used] = [tuple(sorted({0.0, *f})) for f in flags[: layout.used]]
    if options.fill and any(flags):
        # A machine that is off, or a lamp, is exact too, and must not be painted over.
        holes = {0} if space[1:] and not np.isnan(array).any() else set()
        flags = [tuple(f for f in each if f in holes or is_impossible(f)) for each in flags]

    circles: list[Circle | None] = [None] * layout.channels
    held = [False] * layout.channels
    may_be_held = is_automatic and not (space[1:] or options.restoring)
    for k, line in enumerate(lines if layout.planes == 1 else ()):
        if flags[k]:
            line[np.isin(line, flags[k])] = np.nan
        may_be_angle = hints[k] == "angle" or (is_automatic and not hints[k])
        if may_be_angle and not is_label[k] and options.noise != "poisson":
            circles[k] = circle_of(line, is_named=hints[k] == "angle")
        if may_be_held and not is_label[k] and layout.coupling == "separate":
            held[k] = has_long_holds(line)
    found: list[Kind] = [
        "label" if label else "angle" if circle else "measurement"
        for label, circle in zip(is_label, circles, strict=True)
    ]
    plane = [by_axis[layout.space.index(axis)] for axis in layout.rows_and_columns]
    may_be_mosaic = is_automatic and len(plane) == 2 and found == ["measurement"]
    is_mosaic = may_be_mosaic and all(map(_alternates, plane))
    return replace(
        stated,
        kinds=tuple(found),
        flags=tuple(flags),
        circles=tuple(circles),
        held=tuple(held),
        is_mosaic=stated.is_mosaic or is_mosaic,
        is_complete=True,
    )


def _each(entries: tuple[Any, ...], count: int) -> list[Any]:
    """Return an entry for each channel, or None if the caller has chosen other channels."""
    if len(entries) == count:
        return list(entries)
    return [entries[0] if len(set(entries)) == 1 else None] * count


def _lines(channels: Array, space: list[int], most: int) -> list[Array]:
    """Return evenly spread lines along each axis, as (channels, lines, samples and a NaN)."""
    shape, found = channels.shape[1:], []
    room = min(most, _IN_ALL // len(channels)) // len(space)
    for axis in space:
        length = shape[axis] // math.ceil(shape[axis] / min(_A_LINE, max(room, 256)))
        patch = tuple(length if k == axis else 1 for k in range(len(shape)))
        corners = patch_corners(shape, patch, max(room // length, 1))
        lines = np.full((len(channels), len(corners), length + 1), np.nan, channels.dtype)
        lines[..., :-1] = cut_patches(channels[None], patch, corners).reshape(*lines.shape[:2], -1)
        found.append(lines)
    return found


def _labels(
    lines: Array, kinds: list[Any], hints: list[Any], layout: Layout, options: DataOptions
) -> list[bool]:
    """Tell which channels hold labels, by the `kinds` that are stated, their names or values."""
    repeats = np.mean(lines[:, 1:] == lines[:, :-1], axis=1)
    found = []
    for line, kind, hint, share in zip(lines, kinds, hints, repeats, strict=False):
        # A name is weak evidence: CellMask is a dye.
        is_said = hint == "label" and (kind or share > 0.5) and not np.nansum(line % 1)
        may_be = share > 0.1 and kind != "measurement"
        found.append(bool(is_said or (may_be and are_labels(line, is_signal=not layout.space[1:]))))
    if not any(found):
        return found
    is_flat = np.fmin.reduce(lines, axis=1) == np.fmax.reduce(lines, axis=1)
    if (is_flat | found).all():
        # With nothing else to work on, options that speak of noise or damage must mean this data.
        return [not options.implies_readings] * len(found)
    if layout.coupling == "joint":
        raise ValueError(
            f"Channel {found.index(True) + 1} holds labels, which coupling='joint' would smooth; "
            "leave that out, or give a weight."
        )
    return found if layout.coupling == "separate" else [False] * len(found)


def _flags(
    lines: Array, channels: Array, is_label: list[bool], layout: Layout, options: DataOptions
) -> list[tuple[float, ...]]:
    areas = not options.fill and options.psf is None  # They would make holes in a blown highlight.
    if layout.planes > 1:
        # A flag in one colour would freeze the others, so it has to mark whole pixels.
        pooled = () if is_label[0] else flags_in(lines.ravel(), channels[:3], areas=areas)
        marks = {flag: lines == flag for flag in pooled}
        return [tuple(f for f, at in marks.items() if at.all(0).sum() >= 0.9 * at.any(0).sum())] * 3
    found = [
        flags_in(lines[k], channels[k], areas=areas) if may and not is_label[k] else ()
        for k, may in enumerate(may_have_flags(lines, channels))
    ]
    for flag, _ in Counter(chain(*found)).most_common(_MOST_SHARED):
        for k, line in enumerate(lines):
            if not (is_label[k] or flag in found[k]) and shares_flag(line, channels[k], flag):
                found[k] = tuple(sorted((*found[k], flag)))
    return found


def _has_blank_in_speckle(
    array: Array, lines: Array, flags: list[tuple[float, ...]], layout: Layout, options: DataOptions
) -> bool:
    """Tell whether zeros fill an area beside speckle, which comes too near 0 to leave a gap."""
    if options.noise != "gaussian" or 0 in flags[0]:
        return False
    runs = (lines[:, : lines.shape[1] // 8 * 8] == 0).reshape(len(lines), -1, 8)
    return bool(runs.all(axis=(0, 2)).any() and speckle_floor(array, layout))


def _alternates(lines: Array) -> bool:
    """Tell whether samples two apart are clearly more alike than those one or three apart."""
    sizes = []
    for distance in (2, 1, 3):
        steps = abs(lines[..., distance:] - lines[..., :-distance])
        steps = steps[~np.isnan(steps)]
        if steps.size < _FEWEST_SITES:
            return False
        sizes.append(steps.mean(dtype=float))
        if sizes[1:] and sizes[0] >= _MOSAIC_RATIO * sizes[-1]:
            return False
    return True
