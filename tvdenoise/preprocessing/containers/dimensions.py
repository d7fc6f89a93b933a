"""Unwrapping an xarray DataArray, whose dimension names decide which axes are smoothed."""

from dataclasses import replace
from typing import Any

import numpy as np

from tvdenoise.preprocessing.containers.plain import Unwrapped, is_automatic, unwrap_plain
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.description.axes import (
    Role,
    channel_axis_of,
    named_axes,
    smoothed_axes,
)
from tvdenoise.result import Result


def unwrap_named(array: Any, keywords: dict[str, Any], keep_labels: bool) -> Unwrapped:
    """Resolve the names of dimensions and coordinates, and choose any axes that were not given."""
    keywords, dims = dict(keywords), list(array.dims)
    if isinstance(name := keywords.get("positions"), str):
        if name not in array.coords or array[name].ndim != 1:
            known = ", ".join(repr(key) for key in array.coords if array[key].ndim == 1) or "none"
            raise ValueError(f"positions={name!r} is no coordinate of one dimension; see {known}.")
        keywords["positions"] = array[name].values
        if keywords.get("axes") is None:
            keywords["axes"] = array[name].dims
    if (axes := keywords.get("axes")) is not None:
        axes = [axes] if isinstance(axes, str) or not np.iterable(axes) else axes
        keywords["axes"] = tuple(_axis_index(dims, axis, "axes") for axis in axes)
    if not is_automatic(keywords):
        keywords["channel_axis"] = _axis_index(dims, keywords["channel_axis"], "channel_axis")
    if letters := _letters(array):
        _choose_axes(array, letters, keywords)

    values = array.data if keep_labels and array.chunks else np.asarray(array)
    markers = [array.attrs[key] for key in ("_FillValue", "missing_value") if key in array.attrs]
    # Such attributes remain only where xarray was told not to decode them.
    is_missing = np.isin(values, np.hstack(markers)) if markers else None
    inner = unwrap_plain(values if is_missing is None else _with_nan(values, is_missing), keywords)

    def wrap(result: Result) -> Result:
        result = inner.wrap(result)
        data = result.data
        if is_missing is not None and not keywords.get("fill"):
            data = np.where(is_missing, values.astype(data.dtype), data)
        return replace(result, data=array.copy(data=data) if keep_labels else data)

    stated = Description(letters, () if array.name is None else (str(array.name),))
    return Unwrapped(inner.data, inner.keywords | {"description": stated}, wrap)


def _with_nan(values: Any, is_missing: Any) -> Any:
    return np.where(is_missing, np.nan, values.astype(np.promote_types(values.dtype, np.float32)))


def _axis_index(dims: list[Any], axis: Any, option: str) -> Any:
    if not isinstance(axis, str):
        return axis
    if axis not in dims:
        raise ValueError(f"{option} names {axis!r}, but the dimensions are {tuple(dims)}.")
    return dims.index(axis)


def _letters(array: Any) -> str:
    """Return the roles of the axes, from their names and from their coordinates' types."""
    roles: dict[str, Role] = {**dict.fromkeys("mM", "T"), **dict.fromkeys("OUST", "independent")}
    kinds = (array[dim].dtype.kind for dim in array.dims)
    stated = {axis: roles[kind] for axis, kind in enumerate(kinds) if kind in roles}
    return named_axes(array.dims, array.shape, stated) if array.ndim > 1 else ""


def _choose_axes(array: Any, letters: str, keywords: dict[str, Any]) -> None:
    """Fill in the axes that were not given."""
    given, channel = keywords.get("axes"), keywords.get("channel_axis")
    if is_automatic(keywords):
        smoothed = [axis % array.ndim for axis in given or () if isinstance(axis, int)]
        channel = channel_axis_of(letters)
        channel = keywords["channel_axis"] = None if channel in smoothed else channel
    if given is None:
        taken = channel % array.ndim if isinstance(channel, int | np.integer) else None
        keywords["axes"] = tuple(smoothed_axes(letters, array.shape, taken))
        if not keywords["axes"]:
            raise ValueError(f"No dimension of {array.dims} is time or space; name some with axes.")
