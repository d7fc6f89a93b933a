"""Arranging DICOM slices, whether files or frames, into volumes by their positions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import warn

_SAME_POSITION = 1e-3  # millimetres


class SliceOrder(NamedTuple):
    """The slices' indices laid out along `axes` (Z, T or both), and the slice spacing along Z."""

    numbers: Array
    axes: str
    step: float | None = None


def values(item: Any, keyword: str) -> list[float]:
    """Return an element's numbers; none if it is absent, empty or malformed."""
    try:
        found = np.array(item.get(keyword), float).ravel()
    except (ValueError, TypeError, AttributeError):
        return []
    return found.tolist() if np.isfinite(found).all() else []


def depth(position: Sequence[float], orientation: Sequence[float]) -> float | None:
    """Return a slice's position along its normal."""
    if (len(position), len(orientation)) != (3, 6):
        return None
    return float(np.cross(orientation[:3], orientation[3:]) @ position)


def wide_gap(depths: Array) -> float | None:
    """Return a depth within a gap of over two missing slices, if there is one."""
    positions = np.sort(depths)
    gaps = np.diff(positions)
    steps = np.sort(gaps[gaps > _SAME_POSITION])
    if not steps.size or steps[-1] < 3.5 * steps[(steps.size - 1) // 2]:
        return None
    return float(positions[gaps.argmax()] + steps[-1] / 2)


def arrange(depths: Sequence[float]) -> SliceOrder | None:
    """Sort slices along Z by depth, and those of equal depth along T. None if the counts differ."""
    order = np.argsort(depths, kind="stable")
    breaks = np.flatnonzero(np.diff(np.take(depths, order)) > _SAME_POSITION) + 1
    by_position = [np.sort(group) for group in np.split(order, breaks)]
    if len({len(group) for group in by_position}) > 1:
        return None
    numbers = np.transpose(by_position)
    if len(by_position) == 1:
        return SliceOrder(numbers[:, 0], "T")
    gaps = np.diff(np.take(depths, numbers[0]))
    step = float(np.median(gaps))
    if abs(gaps / step - 1).max() > 0.1:
        warn(
            f"its slices are {gaps.min():.3g} to {gaps.max():.3g} mm apart, and are taken to be "
            f"{step:.3g} mm; look for missing slices, or give --axes YX"
        )
    return (
        SliceOrder(numbers, "TZ", step) if len(numbers) > 1 else SliceOrder(numbers[0], "Z", step)
    )


def spacing(pixel: Sequence[float], axes: str, step: float | None) -> dict[str, float]:
    """Return the voxel size, from PixelSpacing (row, column) and the distance between slices."""
    if len(pixel) != 2 or min(pixel) <= 0 or ("Z" in axes and not step):
        return {}
    return {"Y": pixel[0], "X": pixel[1], **({"Z": abs(step)} if step else {})}
