"""Arrays with no labels: masked ones, Pillow's pictures, and shapes that invite a mistake."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.result import Result, warn


class Unwrapped(NamedTuple):
    """Plain data, the options that its structure implies, and the way back for a result.

    `others` has further data and options, whose results `wrap` takes after the first.
    """

    data: Any
    keywords: dict[str, Any]
    wrap: Callable[..., Result]
    others: Sequence[tuple[Any, dict[str, Any]]] = ()


def unwrap_plain(data: Any, keywords: dict[str, Any]) -> Unwrapped:
    """Keep a picture's alpha and a mask's fill value, and warn of a doubtful shape."""
    if hasattr(data, "getbands") and data.mode in ("LA", "La"):
        return _unwrap_grey(np.asarray(data), keywords)
    is_told = any(keywords.get(name) is not None for name in ("axes", "spacing"))
    is_told = is_told or not is_automatic(keywords) or hasattr(data, "getbands")

    def wrap(result: Result) -> Result:
        if isinstance(data, np.ma.MaskedArray):
            result.data.fill_value = data.fill_value  # type: ignore[attr-defined]
        if not is_told and (doubt := shape_doubt(result.data.shape, "axes=", "channel_axis=")):
            warn(f"{doubt[0].upper()}{doubt[1:]}.")
        return result

    return Unwrapped(data, keywords, wrap)


def is_automatic(keywords: dict[str, Any]) -> bool:
    """Whether the caller has left the axis of channels open."""
    axis = keywords.get("channel_axis", "auto")
    return isinstance(axis, str) and axis == "auto"


def shape_doubt(shape: tuple[int, ...], axes: str, channel_axis: str) -> str | None:
    """Say so if a bare array looks like a table or like colour planes, given the options' names."""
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
