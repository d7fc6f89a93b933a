"""Unwrapping an xarray DataArray, whose dimension names decide which axes are smoothed."""

from dataclasses import replace
from typing import Any

import numpy as np

from tvdenoise.preprocessing.containers.plain import Unwrapped, is_automatic, unwrap_plain
from tvdenoise.preprocessing.description import Description, cf
from tvdenoise.preprocessing.description.axes import channel_axis_of, smoothed_axes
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
    stated = _describe(array)
    if stated.axes and array.ndim > 1:
        _choose_axes(array, stated.axes, keywords)

    if (order := _time_order(array, stated.axes, keywords)) is not None:
        axis = stated.axes.index("T")
        before: list[Any] = [slice(None)] * axis
        inner = unwrap_named(array.isel({dims[axis]: order}), keywords, keep_labels)

        def unsort(result: Result) -> Result:
            result = inner.wrap(result)
            return replace(result, data=result.data[(*before, np.argsort(order))])

        return inner._replace(wrap=unsort)

    values = array.data if keep_labels and array.chunks else np.asarray(array)
    # Attributes such as _Unsigned remain only where xarray was told not to decode them.
    viewed = cf.sample_type(array.attrs, values.dtype)
    samples = values if viewed == values.dtype else values.view(viewed)
    is_missing = _is_missing(array, samples)
    inner = unwrap_plain(
        samples if is_missing is None else _with_nan(samples, is_missing), keywords
    )

    def wrap(result: Result) -> Result:
        result = inner.wrap(result)
        data = result.data
        if is_missing is not None and not keywords.get("fill"):
            data = np.where(is_missing, values.astype(data.dtype), data)
        return replace(result, data=array.copy(data=data) if keep_labels else data)

    return Unwrapped(inner.data, inner.keywords | {"description": stated}, wrap)


def _time_order(array: Any, letters: str, keywords: dict[str, Any]) -> Any:
    """Return the order that sorts the times of signals, or None if they need no sorting."""
    axis = letters.find("T")
    is_signal = axis >= 0 and (array.ndim == 1 or keywords["axes"] == (axis,))
    # Options with a value for each sample follow the caller's order.
    if not is_signal or any(
        np.ndim(keywords.get(name, 0)) for name in ("weight", "positions", "psf")
    ):
        return None
    times = array.indexes.get(array.dims[axis])
    if times is None or not times.is_unique or times.hasnans or times.dtype.kind not in "iufmM":
        return None
    return (
        None if times.is_monotonic_increasing or times.is_monotonic_decreasing else times.argsort()
    )


def _as_stored(array: Any) -> tuple[dict[str, Any], np.dtype[Any]]:
    """Return the attributes and the type that an array had before xarray decoded it."""
    dtype = array.encoding.get("dtype")
    return {**array.encoding, **array.attrs}, dtype if isinstance(dtype, np.dtype) else array.dtype


def _is_missing(array: Any, samples: Any) -> Any:
    """Mark the samples that are missing by the attributes, or return None if none can be.

    Xarray itself masks neither a valid range nor NetCDF's default fill value.
    """
    if samples.dtype.kind not in "iufc":
        return None
    attributes, dtype = _as_stored(array)
    for key in cf.MARKERS:  # those in the encoding are NaN already, or are meant for writing
        if array.encoding.get(key) is not None:
            attributes[key] = array.attrs.get(key, np.nan)
    is_netcdf = "original_shape" in array.encoding
    fill = cf.DEFAULT_FILLS.get(dtype.str[1:]) if is_netcdf else None
    slope, intercept, blanks, valid = cf.packing(attributes, dtype, fill)
    if not (blanks or valid):
        return None
    if array.encoding.keys() & {"scale_factor", "add_offset"}:
        samples = (samples.astype(float) - intercept) / slope
        samples = np.rint(samples) if dtype.kind in "iu" else samples.astype(dtype)
    is_missing = np.isin(samples, blanks)
    # Attributes outlive arithmetic, so a range that holds no sample is in other units.
    if valid and ((valid[0] <= samples) & (samples <= valid[1])).any():
        is_missing |= (samples < valid[0]) | (valid[1] < samples)
    return is_missing if array.chunks or is_missing.any() else None


def _with_nan(values: Any, is_missing: Any) -> Any:
    return np.where(is_missing, np.nan, values.astype(np.promote_types(values.dtype, np.float32)))


def _axis_index(dims: list[Any], axis: Any, option: str) -> Any:
    if not isinstance(axis, str):
        return axis
    if axis not in dims:
        raise ValueError(f"{option} names {axis!r}, but the dimensions are {tuple(dims)}.")
    return dims.index(axis)


def _describe(array: Any) -> Description:
    coordinates = []
    for name, coordinate in array.coords.items():
        attributes, _ = _as_stored(coordinate)
        values = coordinate.values if coordinate.dtype.kind in "OSTU" else coordinate
        # Dates of other calendars, and periods, are objects.
        if values.dtype == object and values.size and hasattr(values.ravel()[0], "year"):
            attributes["axis"] = "T"
        axes = array.get_axis_num(coordinate.dims)
        coordinates.append(cf.Coordinate(str(name), axes, attributes, values))
    name, dimensions = "" if array.name is None else str(array.name), list(map(str, array.dims))
    return cf.describe(name, *_as_stored(array), array.shape, dimensions, coordinates)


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
