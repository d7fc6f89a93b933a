"""What the attributes of the CF conventions state, in HDF5, in Zarr or on a DataArray."""

import math
import posixpath
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.preprocessing.description import Description, Kind
from tvdenoise.preprocessing.description.axes import Role, named_axes, role_of
from tvdenoise.preprocessing.description.words import kind_of

Attributes = Mapping[str, Any]

MARKERS = ("_FillValue", "missing_value")
#: What NetCDF stores where nothing was written, by type. Bytes have no value to spare for it.
DEFAULT_FILLS: dict[str, float] = {
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(("f4", "f8"), 15 * 2.0**119),
}

_LIMITS = {"valid_range": (0, 1), "valid_min": (0,), "valid_max": (1,)}
_REFERENCES = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")
_COMPANION = re.compile(r"(?i)(.*[_\W])?(errors?|bnds|bounds)")
_DIRECTION = re.compile(r"\w*(direction|azimuth|course|orientation|yaw|longitude)\w*")
_ANGULAR = re.compile(r"(?i)(arc_?)?deg(ree)?s?([_ ]?(true|east|t|e))?|rad(ian)?s?|°")
# A coordinate has the first role for which one of its attributes matches.
_ROLES: dict[Role, dict[str, str]] = {
    "independent": {"cf_role": ".+", "standard_name": "realization|region|area_type"},
    "T": {
        "axis": "T",
        "standard_name": r"time|forecast_(period|reference_time)",
        "units": r".+ since .+|[mun]?s|((milli|micro|nano)?sec(ond)?|min(ute)?|hour|day)s?",
    },
    "X": {
        "axis": "X",
        "standard_name": r"(grid_)?longitude|projection_x_\w+",
        "units": r"degrees?_?(east|E)",
    },
    "Y": {
        "axis": "Y",
        "standard_name": r"(grid_)?latitude|projection_y_\w+",
        "units": r"degrees?_?(north|N)",
    },
    "level": {
        "axis": "Z",
        "positive": "(?i)up|down",
        "standard_name": r"air_pressure|altitude|height|depth|model_level_number",
        "units": r"[hk]?Pa|(m|d|milli|deci)?bars?",
    },
    "E": {"standard_name": r"\w*radiation_(wavelength|wavenumber|frequency)"},
}


class Packing(NamedTuple):
    """How numbers are stored: value = slope × stored + intercept. The rest is in stored numbers."""

    slope: float
    intercept: float
    blanks: tuple[float, ...]
    valid: tuple[float, float] | None


class Coordinate(NamedTuple):
    """A variable that runs along some `axes` of an array. Only `values` of text are ever read."""

    name: str
    axes: tuple[int, ...]
    attributes: Attributes
    values: Any


def text(value: Any) -> str:
    """Return an attribute as text, however it is stored, or "" if it is not text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def numbers(value: Any) -> list[float]:
    """Return an attribute's real numbers, if it has any."""
    array = np.asarray(value)
    return list(map(float, array.ravel())) if array.dtype.kind in "iuf" else []


def sample_type(attributes: Attributes, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type as which to view stored numbers, which may be unsigned despite `dtype`."""
    is_unsigned = dtype.kind == "i" and text(attributes.get("_Unsigned")).lower() == "true"
    return np.dtype(dtype.str.replace("i", "u")) if is_unsigned else dtype


def packing(attributes: Attributes, dtype: np.dtype[Any], fill: object = None) -> Packing:
    """Read how numbers of `dtype` are scaled, and which are missing.

    `fill` is the format's own fill value, which counts unless there is a ``_FillValue``.

    >>> packing({"_Unsigned": "true", "_FillValue": -1, "valid_range": [0, -6]}, np.dtype("i1"))
    Packing(slope=1.0, intercept=0.0, blanks=(255.0,), valid=(0.0, 250.0))
    """
    slope = (*numbers(attributes.get("scale_factor")), 1.0)[0] or 1.0
    intercept = (*numbers(attributes.get("add_offset")), 0.0)[0]
    fills, others, both, low, high = (
        _stored(attributes, key, dtype) for key in (*MARKERS, *_LIMITS)
    )
    blanks = dict.fromkeys(each for each in (fills or numbers(fill)) + others if each == each)
    limits = both if len(both) == 2 else [(*low, -math.inf)[0], (*high, math.inf)[0]]
    if dtype.kind == "c" or not any(map(math.isfinite, limits)):
        return Packing(slope, intercept, tuple(blanks), None)
    if dtype.kind in "iu" and any(
        np.asarray(attributes.get(key)).dtype.kind == "f" for key in _LIMITS
    ):
        # Against the convention, many packed files state the range in unpacked values.
        packed = sorted(np.rint((np.array(limits) - intercept) / slope).tolist())
        viewed = sample_type(attributes, dtype)
        limits = limits if _holds(viewed, limits) and not _holds(viewed, packed) else packed
    return Packing(slope, intercept, tuple(blanks), (limits[0], limits[1]))


def for_floats(attributes: Attributes, dtype: np.dtype[Any]) -> dict[str, list[float]]:
    """Return the attributes that must change when stored numbers of `dtype` become floats."""
    changed = {key: found for key in MARKERS if (found := _stored(attributes, key, dtype))}
    if valid := packing(attributes, dtype).valid:
        changed |= {
            key: [valid[end] for end in _LIMITS[key]] for key in _LIMITS if key in attributes
        }
    return changed


def stated_kind(attributes: Attributes, dtype: np.dtype[Any]) -> Kind | None:
    """Return the kind of values that the attributes, or an enumerated type, state."""
    if "enum" in (dtype.metadata or ()):
        return "label"
    if any(key in attributes for key in ("flag_values", "flag_masks", "flag_meanings")):
        # Products such as sea ice keep a few codes, for land and coast, beside their measurements.
        slope, _, _, valid = packing(attributes, dtype)
        codes = _stored(attributes, "flag_values", dtype)
        are_beside = valid and codes and not any(valid[0] <= code <= valid[1] for code in codes)
        return None if are_beside or slope != 1 else "label"
    is_direction = _DIRECTION.fullmatch(text(attributes.get("standard_name")))
    return "angle" if is_direction and _ANGULAR.fullmatch(text(attributes.get("units"))) else None


def describe(
    name: str,
    attributes: Attributes,
    dtype: np.dtype[Any],
    shape: Sequence[int],
    dimensions: Sequence[str],
    coordinates: Sequence[Coordinate],
) -> Description:
    """Return what a variable's attributes, dimensions and coordinates say about it."""
    stated = {
        axis: role
        for axis, dimension in enumerate(dimensions)
        if (role := _axis_role(axis, dimension, [c for c in coordinates if axis in c.axes]))
    }
    axes = named_axes(dimensions, shape, stated)
    titles = [name, *(text(attributes.get(key)) for key in ("standard_name", "long_name"))]
    telling = next(filter(kind_of, titles), None)
    names: tuple[str, ...] = (telling or name,) if telling or name else ()
    if not telling and "C" in axes and "S" not in axes:
        channels = (c.values for c in coordinates if c.axes == (axes.index("C"),) and _is_text(c))
        names = next(map(_texts, channels), names)
    kind = stated_kind(attributes, dtype)
    return Description(axes, names, (kind,) if kind else ())


def main_variables(
    variables: Mapping[str, tuple[Attributes, np.dtype[Any]]], coordinates: Container[str]
) -> list[str]:
    """Return the paths of the variables that describe no other. Labels count only if all are."""
    mentions = (text(each.get(key)) for each, _ in variables.values() for key in _REFERENCES)
    mentioned = set(map(posixpath.basename, " ".join(mentions).split()))
    is_label = {
        path: (stated_kind(*variable) or kind_of(name)) == "label"
        for path, variable in variables.items()
        if path not in coordinates
        and (name := posixpath.basename(path)) not in mentioned
        and not _COMPANION.fullmatch(name)
    }
    return [path for path in is_label if not is_label[path]] or list(is_label)


def _stored(attributes: Attributes, key: str, dtype: np.dtype[Any]) -> list[float]:
    """Return an attribute's numbers as the samples would hold them."""
    found = numbers(attributes.get(key))
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return numbers(np.array(found, dtype))
    if (
        sample_type(attributes, dtype) != dtype
        and np.asarray(attributes.get(key)).dtype.kind == "i"
    ):
        return [each % 256**dtype.itemsize for each in found]
    return found


def _holds(dtype: np.dtype[Any], limits: Sequence[float]) -> bool:
    ends = np.iinfo(dtype)
    return all(
        ends.min <= end <= ends.max and end % 1 == 0 for end in filter(math.isfinite, limits)
    )


def _stated_role(coordinate: Coordinate) -> Role | None:
    if coordinate.values.dtype.kind in "mM":
        return "T"
    for role, patterns in _ROLES.items():
        for key, pattern in patterns.items():
            if re.fullmatch(pattern, text(coordinate.attributes.get(key)).strip()):
                return role
    return None


def _axis_role(axis: int, dimension: str, coordinates: Sequence[Coordinate]) -> Role | None:
    """Return the role that an axis has from its own coordinate, or else from auxiliary ones."""
    own = next((c for c in coordinates if c.name == dimension and len(c.axes) == 1), None)
    if own and (role := _stated_role(own)):
        return role
    if role_of(dimension) not in ("unknown", "space", "X", "Y"):
        return None
    roles = [(c.axes, _stated_role(c) or role_of(c.name)) for c in coordinates if c is not own]
    along = {role for axes, role in roles if len(axes) == 1}
    if "independent" in along or (own and _is_text(own)):
        return "independent"
    # A swath or a curved grid is a map, even if each of its lines has a time.
    for axes, role in roles:
        if role in ("X", "Y") and len(axes) > 1 and axis in axes[-2:]:
            return "X" if axis == axes[-1] else "Y"
    if along >= {"X", "Y"} and "T" not in along:  # scattered places, in no order
        return "independent"
    return next((role for role in _ROLES if role in along), None)


def _is_text(coordinate: Coordinate) -> bool:
    return coordinate.values.dtype.kind in "OSTU"


def _texts(values: Any) -> tuple[str, ...]:
    # NetCDF's older strings are rows of characters.
    rows = (b"".join(row) if np.ndim(row) and row.dtype == "S1" else row for row in values[...])
    return tuple(text(row) or str(row) for row in rows)
