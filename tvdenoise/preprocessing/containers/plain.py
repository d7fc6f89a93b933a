"""Unwrapping arrays without labels, such as masked arrays and Pillow images."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.result import Result, warn


class Unwrapped(NamedTuple):
    """Plain data, the options that its structure implies, and a function to wrap the result.

    `others` has more (data, options) pairs to solve. `wrap` takes their results after the first.
    """

    data: Any
    keywords: dict[str, Any]
    wrap: Callable[..., Result]
    others: Sequence[tuple[Any, dict[str, Any]]] = ()


def unwrap_plain(data: Any, keywords: dict[str, Any]) -> Unwrapped:
    """Keep a picture's alpha and a masked array's fill value, and warn of an ambiguous shape."""
    if hasattr(data, "getbands") and data.mode in ("LA", "La"):
        return _unwrap_grey(np.asarray(data), keywords)
    has_axes = any(keywords.get(name) is not None for name in ("axes", "spacing"))
    has_axes = has_axes or not is_automatic(keywords) or hasattr(data, "getbands")

    def wrap(result: Result) -> Result:
        if isinstance(data, np.ma.MaskedArray):
            result.data.fill_value = data.fill_value  # type: ignore[attr-defined]
        if not has_axes and (text := shape_warning(result.data.shape, "axes=", "channel_axis=")):
            warn(f"{text[0].upper()}{text[1:]}.")
        return result

    return Unwrapped(data, keywords, wrap)


def is_automatic(keywords: dict[str, Any]) -> bool:
    """Whether `channel_axis` is "auto", as it is by default."""
    axis = keywords.get("channel_axis", "auto")
    return isinstance(axis, str) and axis == "auto"


def shape_warning(shape: tuple[int, ...], axes: str, channel_axis: str) -> str | None:
    """Return a warning if a bare array looks like a table or like colour planes.

    `axes` and `channel_axis` spell those options for the user. The limits were chosen by judgement.
    """
    if len(shape) == 2 and 1 < min(shape) <= 16 and max(shape) >= max(5 * min(shape), 16):
        along = int(shape[1] > shape[0])
        return (
            f"an array of shape {shape} is smoothed as a picture; if each "
            f"{('column', 'row')[along]} is a signal, pass {axes}{along}, and if not, "
            f"{channel_axis}None"
        )
    for axis, lengths in ((0, (2, 3, 4)), (2, (2,))):
        if len(shape) == 3 and shape[axis] in lengths and sorted(shape)[1] > 8:
            return (
                f"an array of shape {shape} is smoothed as a volume; if axis {axis} holds "
                f"channels, pass {channel_axis}{axis}, and if not, {channel_axis}None"
            )
    return None


def _unwrap_grey(picture: Any, keywords: dict[str, Any]) -> Unwrapped:
    grey, alpha = picture[..., :1], picture[..., 1:]

    def wrap(result: Result) -> Result:
        return replace(result, data=np.concatenate([result.data, alpha], axis=2))

    return Unwrapped(grey, keywords | ({"channel_axis": 2} if is_automatic(keywords) else {}), wrap)
