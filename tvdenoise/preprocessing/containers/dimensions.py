"""Unwrapping an xarray DataArray, whose dimension names decide which axes are smoothed."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from tvdenoise.preprocessing.containers.plain import Unwrapped, is_automatic, unwrap_plain
from tvdenoise.preprocessing.tables.words import meaning_of, plain
from tvdenoise.result import Result

_SPACE = re.compile(
    r"(?:\w+ )?(?:[xyz]|r?lat|r?lon|latitude|longitude)(?: \w+)?|[xyz][chqtu]|n?[ij]|n[xyz]"
    r"|rows?|cols?|columns?|height|width|(?:north|east)ing|south north|west east|slice|depth"
)
_CHANNELS = re.compile(r"c|ch|(?:channel|band|colou?r|variable|component)s?|rgba?")
_TIME = re.compile(r"(?:\w+ )?time(?: \w+)?|frames?|step|t")
_SERIES = re.compile(r"(?:\w+ )?(?:member|ensemble|reali[sz]ation|model|scenario|number)(?: id)?")
_LEVELS = re.compile(r"p?lev|(?:\w+ )?level|isobaric.*")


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
    _choose_axes(array, keywords)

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

    return Unwrapped(inner.data, inner.keywords, wrap)


def _with_nan(values: Any, is_missing: Any) -> Any:
    return np.where(is_missing, np.nan, values.astype(np.promote_types(values.dtype, np.float32)))


def _axis_index(dims: list[Any], axis: Any, option: str) -> Any:
    if not isinstance(axis, str):
        return axis
    if axis not in dims:
        raise ValueError(f"{option} names {axis!r}, but the dimensions are {tuple(dims)}.")
    return dims.index(axis)


def _choose_axes(array: Any, keywords: dict[str, Any]) -> None:
    """Smooth maps and volumes in space, and other data along its spectral or time axis."""
    roles = [_role(array, dim) for dim in array.dims]
    if len(roles) < 2 or set(roles) == {"unknown"}:
        return
    given, channel = keywords.get("axes"), keywords.get("channel_axis")
    if is_automatic(keywords):
        is_picture = roles[2:] == ["unknown"] and array.shape[2] in (3, 4)
        channel = roles.index("channel") if "channel" in roles else 2 if is_picture else None
        smoothed = [axis % len(roles) for axis in given or () if isinstance(axis, int)]
        channel = keywords["channel_axis"] = None if channel in smoothed else channel
    if isinstance(channel, int | np.integer) and -len(roles) <= channel < len(roles):
        roles[channel] = "taken"
    if given is not None:
        return

    def having(*wanted: str) -> tuple[int, ...]:
        return tuple(
            axis for axis, role in enumerate(roles) if role in wanted and array.shape[axis] > 1
        )

    if len(having("space")) > 1 or (len(having("space", "unknown")) > 1 and having("space")):
        keywords["axes"] = having("space", "unknown")
    elif len(having("unknown")) > 1:
        keywords["axes"] = having("unknown")
    else:
        choices = (having(role) for role in ("scale", "time", "space", "unknown", "level"))
        keywords["axes"] = next(filter(None, choices), None)
    if keywords["axes"] is None:
        raise ValueError(f"No dimension of {array.dims} is time or space; name some with axes.")


def _role(array: Any, dim: Any) -> str:
    name = plain(str(dim))
    kind = array[dim].dtype.kind
    if _SPACE.fullmatch(name):
        return "space"
    if _CHANNELS.fullmatch(name):
        return "channel"
    if kind in "mM" or _TIME.fullmatch(name) or meaning_of(name) in ("time", "calendar"):
        return "time"
    if meaning_of(name) == "scale":
        return "scale"
    if _LEVELS.fullmatch(name):
        return "level"
    is_list = {meaning_of(name), meaning_of(name.removesuffix("s"))} & {"subject", "batch"}
    if kind in "OUST" or _SERIES.fullmatch(name) or (is_list and not name.startswith("sample")):
        return "series"
    return "unknown"
