"""Turning a file's axes, and the flags that override them, into keywords for `solve`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvdenoise.files.request import Request
from tvdenoise.files.restoring import gaussian
from tvdenoise.io import Part
from tvdenoise.io.document import Hints, warn
from tvdenoise.preprocessing.containers.plain import shape_warning
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.description.axes import smoothed_axes


def solve_options(part: Part, request: Request) -> dict[str, Any]:
    """Return every keyword for solving `part`, or raise `ValueError` if a flag does not fit it."""
    options = {**request.options, "description": _stated(part, request)}
    channel_axis = part.channel_axis
    if request.channel_axis and request.channel_axis.lower() != "auto":
        is_none = request.channel_axis.lower() == "none"
        channel_axis = None if is_none else _axis(part, request.channel_axis, "--channel-axis")

    if request.axes:
        words = request.axes.split(",") if request.axes[-1].isdigit() else request.axes
        axes = [_axis(part, word, "--axes") for word in words if word != ","]
        if channel_axis in axes and not request.channel_axis:
            channel_axis = None
    else:
        others = [axis for axis in range(len(part.axes)) if axis != channel_axis]
        named = smoothed_axes(part.axes, part.samples.shape, channel_axis)
        if not named and "R" in part.axes:
            raise ValueError(
                f"none of its axes, {part.axes}, is time or space; name some with --axes"
            )
        axes = others if part.color == "unknown" else named or others

    is_bare = part.color == "unknown" and not (request.axes or request.channel_axis)
    if is_bare and (message := shape_warning(part.samples.shape, "--axes ", "--channel-axis ")):
        warn(message)

    is_native_axis = channel_axis is not None and channel_axis == part.channel_axis
    if part.color == "unknown" and is_native_axis:
        options["channel_axis"] = "auto"  # the library finds a bare array's channels and alpha
    else:
        options["channel_axis"] = channel_axis
        if options.get("coupling", "auto") == "auto":
            # Luma and chroma would spread each outlier over three channels.
            is_color = part.color == "rgb" and is_native_axis and options.get("noise") != "impulse"
            options["coupling"] = "color" if is_color else "separate"
    options["axes"] = tuple(axes)
    if part.sampled_at is not None:
        options["positions"] = part.sampled_at
    # The mesh-independent weight `alpha` implies its own spacing.
    if not options.keys() & {"spacing", "alpha"} and (spacing := _relative_spacing(part, axes)):
        options["spacing"] = spacing
    if request.blur:
        options["psf"] = gaussian(request.blur, part.samples.shape, axes)
    elif request.psf:
        options["psf"] = request.kernel
    for key in ("weight", "sigma"):
        if isinstance(options.get(key), tuple | list):
            options[key] = _by_channel(options[key], part, channel_axis, f"--{key}")
    return options


def name(part: Part, options: Mapping[str, Any]) -> str:
    """Say in plain words what a part is, as in ``512×512 colour picture``."""
    if part.summary:
        return describe(part, options)
    shape, axes = part.samples.shape, options["axes"]
    kinds = {1: "signal", 2: "colour picture" if part.color == "rgb" else "picture", 3: "volume"}
    kind, size = kinds.get(len(axes), "array"), "×".join(str(shape[axis]) for axis in axes)
    others = [n for k, n in enumerate(shape) if k not in axes and part.axes[k] != "S"]
    count = int(np.prod(others))
    text = f"{size}{'-sample' * (len(axes) == 1)} {kind}"
    return text if count == 1 else f"{count} {kind}s of {size}{' samples' * (len(axes) == 1)}"


def heading(part: Part, options: Mapping[str, Any], found: Description) -> str:
    """Say what a part is, and what in it is left alone and why."""
    clauses = name(part, options).split("; ") + found.phrases(is_filled=bool(options.get("fill")))
    start = "left alone: "  # A table's summary has such clauses too.
    left = [clause.removeprefix(start) for clause in clauses if clause.startswith(start)]
    others = [clause for clause in clauses if not clause.startswith(start)]
    return "; ".join(others + [start + ", ".join(left)] * bool(left))


def describe(part: Part, options: Mapping[str, Any]) -> str:
    """Say how a part was read, as in ``3×5×64×64 uint8 CZYX, smoothed along ZYX``."""
    if part.summary:
        signals, *rest = part.summary.split("; ")
        return "; ".join([signals + (f" of sheet {part.title}" if part.title else ""), *rest])
    is_packed = part.bits and part.bits < 8 * part.samples.itemsize
    depth = f"{part.bits}-bit" if is_packed else part.samples.dtype.name
    text = f"{'×'.join(map(str, part.samples.shape))} {depth}"
    if len(part.axes) == 1:
        return text
    text += f" {part.axes}, smoothed along {''.join(part.axes[axis] for axis in options['axes'])}"
    if "spacing" in options:
        text += f" at spacing {':'.join(f'{step:.3g}' for step in np.ravel(options['spacing']))}"
    if options.get("coupling", "separate") != "separate":
        text += f", {options['coupling']} coupling"
    return text


def _stated(part: Part, request: Request) -> Description:
    takes_all = Hints(missing=request.missing).takes_all
    return replace(part.description, flags=((),)) if takes_all else part.description


def _axis(part: Part, word: str, flag: str) -> int:
    count, letters = len(part.axes), part.axes.upper()
    if word.upper() == "Q" and "Q" not in letters:  # A spectrum, or time, is a sequence too.
        letters = re.sub("[ETR]", "Q", letters)
    if word.isalpha() and letters.count(word.upper()) == 1:
        return letters.index(word.upper())
    if not word.isalpha() and -count <= int(word) < count:
        return int(word) % count
    raise ValueError(
        f"{flag} {word} does not name one of its axes, which are {part.axes}, or 0 to {count - 1}"
    )


def _relative_spacing(part: Part, axes: list[int]) -> tuple[float, ...] | None:
    """Return the spacing in units of the smallest, so that weights match those for pictures."""
    sizes = [part.spacing.get(part.axes[axis]) for axis in axes]
    finest = min(filter(None, sizes), default=1)
    spacing = tuple(round(size / finest, 6) if size else 1.0 for size in sizes)
    return spacing if any(step != 1 for step in spacing) else None


def _by_channel(values: tuple[float, ...], part: Part, axis: int | None, flag: str) -> Any:
    count = 1 if axis is None else part.data.shape[axis]
    if len(values) != count:
        wanted = f"one value, or {count} for its channels" if count > 1 else "one value"
        raise ValueError(f"{flag} has {len(values)} values, and this file needs {wanted}")
    return np.reshape(values, [count if other == axis else 1 for other in range(len(part.axes))])
