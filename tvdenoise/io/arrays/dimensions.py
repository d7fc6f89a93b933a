"""Deriving axis letters from the names of an array's dimensions."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tvdenoise.arrays import Array
from tvdenoise.io.arrays.npy import bare_part
from tvdenoise.io.document import Color, Part

_NAMES = {
    "T": r"t|(.*_)?(times?|dates?)\d*(_.*)?|[xn]time|datetime|frames?|step|year|month|day|hour",
    "C": r"c|ch|channels?|bands?|variables?",
    "S": r"s",
    "Z": r"z",
    "Y": r"y|lat|latitude",
    "X": r"x|lon|longitude",
    # Independent repetitions, whose order has no meaning.
    "R": r"members?|ensemble|realization|number|stations?|sites?|trials?|runs?|subjects?|batch",
}
_COLORS: dict[int, Color] = {1: "grey", 3: "rgb", 4: "rgb"}


def letter(name: object) -> str:
    """Return the axis letter for a dimension's name, or Q if it is not known."""
    return next((key for key in _NAMES if re.fullmatch(_NAMES[key], str(name).lower())), "Q")


def named_axes(names: Sequence[object]) -> str | None:
    """Return the letters for an array's dimension names, if they tell what to smooth along.

    >>> named_axes(["time", "rlat", "rlon"]), named_axes(["time", "level", "lat", "lon"])
    ('TYX', 'TZYX')
    >>> named_axes(["time", "sensor"]), named_axes(["a", "b"])
    ('TQ', None)
    """
    letters = [letter(name) for name in names]
    unknown = [axis for axis, known in enumerate(letters) if known == "Q"]
    free = [each for each in "XYZ" if each not in letters]
    if "X" in free or "Y" in free:
        if not set(letters) & set("TCR"):
            return None
        if "T" in letters and len(unknown) + 3 - len(free) == 1:
            return "".join(letters)  # a time series for each index of the other axis
    elif len(unknown) > 1:
        return "".join(letters)
    # As in a bare array, dimensions with unknown names are taken as spatial.
    for axis, each in zip(reversed(unknown), free, strict=False):
        letters[axis] = each
    return "".join(letters)


def named_part(samples: Array, names: Sequence[object] | None) -> Part:
    """Wrap an array, reading its axes from their names or else from its shape."""
    axes = named_axes(names) if names and len(names) == samples.ndim else None
    if not axes:
        return bare_part(samples)
    colours = samples.shape[axes.index("S")] if "S" in axes else 1
    part = Part(samples, axes, _COLORS.get(colours, "other"))
    return replace(part, alpha=(3,)) if colours == 4 else part
