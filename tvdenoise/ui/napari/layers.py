"""Denoising the data of a napari layer. Nothing here touches Qt."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.api import solve
from tvdenoise.background import report_record, report_step
from tvdenoise.files import large
from tvdenoise.files.request import Request
from tvdenoise.io import Document, Part
from tvdenoise.io.samples import quantize
from tvdenoise.options import Options
from tvdenoise.preprocessing.description.axes import named_axes, smoothed_axes
from tvdenoise.result import Result
from tvdenoise.session import Session


class WidgetValues(NamedTuple):
    """The values of the widget's controls. `scale` has no entry for an RGB layer's colour axis."""

    axes: tuple[int, ...]
    scale: tuple[float, ...]
    is_rgb: bool
    noise: str
    model: str
    strength: float


def default_axes(labels: Sequence[str], shape: Sequence[int], is_time: Sequence[bool]) -> list[int]:
    """Return the axes to smooth, as for a file with these names; without any, the last three.

    >>> default_axes(["Time", "z", "c", "y", "x"], [9] * 5, [False] * 5)
    [1, 3, 4]
    """
    letters = named_axes(labels, shape, {axis: "T" for axis, timed in enumerate(is_time) if timed})
    return smoothed_axes(letters, shape, None) or list(range(len(labels)))[-3:]


class Denoiser:
    """Keeps the session of the last layer, for as long as its samples and axes stay the same."""

    def __init__(self) -> None:
        self._last: tuple[Any, Session] | None = None

    def run(self, data: Any, values: WidgetValues) -> Result:
        """Denoise a layer's data. A lazy array beyond memory is solved in blocks."""
        keywords = _keywords(values)
        controls: dict[str, Any] = {"model": values.model, "strength": values.strength}
        if isinstance(data, np.ndarray) or _fits(data, values):
            report_step("reading")
            array = np.asanyarray(data.compute() if hasattr(data, "compute") else data)
            result = self._session(array, keywords).solve(**controls)
        else:
            import dask.array

            result = solve(dask.array.asarray(data), callback=report_record, **keywords, **controls)
        if values.is_rgb and data.dtype.kind in "iu":  # napari takes white from the dtype.
            result = replace(result, data=_quantize_like(result.data, data))
        return result

    def _session(self, array: Any, keywords: dict[str, Any]) -> Session:
        # napari does not signal changes in place, so checksums of the samples are compared.
        planes = array if array.ndim > 2 else [array]
        sums = [zlib.crc32(np.ascontiguousarray(plane).data) for plane in planes]
        key = keywords, array.shape, array.dtype, id(array), sums
        if self._last is None or self._last[0] != key:
            self._last = key, Session(array, Options(**keywords))
        return self._last[1]


def _quantize_like(answer: Any, colours: Any) -> Any:
    """Round an answer to the dtype of an RGB layer, in the same way as for a file."""
    if isinstance(answer, np.ndarray):
        return quantize(answer, np.asarray(colours), None, (), "YXS".rjust(answer.ndim, "Q"))
    import dask.array

    old = dask.array.asarray(colours).rechunk(answer.chunks)
    return dask.array.map_blocks(_quantize_like, answer, old, meta=np.empty(0, colours.dtype))


def _keywords(values: WidgetValues) -> dict[str, Any]:
    if not values.axes:
        raise ValueError("No axis is ticked; tick those to smooth along.")
    sides = [abs(values.scale[axis]) for axis in values.axes]
    is_colour = values.is_rgb and values.noise != "impulse"
    keywords = {
        "axes": values.axes,
        # In units of the smallest spacing, so that weights match those for pictures.
        "spacing": tuple(round(side / min(sides), 6) for side in sides),
        "channel_axis": -1 if values.is_rgb else None,
        "coupling": "color" if is_colour else "separate",
        "noise": values.noise,
    }
    return keywords | ({"gain": "auto", "offset": "auto"} if values.noise == "poisson" else {})


def _fits(data: Any, values: WidgetValues) -> bool:
    blank = np.broadcast_to(np.zeros((), data.dtype), math.prod(data.shape))
    request = Request({"model": values.model, "noise": values.noise})
    return large.fits(Document((Part(blank, "YX"),)), request)
