"""The arrays of a Zarr group as variables of the CF conventions, as xarray stores them."""

import base64
import posixpath
import struct
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import zarr

from tvdenoise.io.science.coding import Coding
from tvdenoise.preprocessing.description import Description, cf


def attributes(array: Any) -> dict[str, Any]:
    """Return an array's attributes, with its no-data values as numbers."""
    found: dict[str, Any] = array.attrs.asdict()
    return found | {key: _numbers(found[key]) for key in cf.MARKERS if key in found}


def coding(array: Any, is_in_group: bool) -> Coding:
    """Return which stored numbers are missing. Packed integers are denoised as stored."""
    stated, fill = attributes(array), array.metadata.fill_value
    # In format 2, xarray stores _FillValue as fill_value. Outside a group, 0 is only the default.
    if array.metadata.zarr_format == 2 and any(_dimensions(array)) and (is_in_group or fill):
        stated["_FillValue"] = [*_numbers(fill), *stated.get("_FillValue", ())]
    packing = cf.packing(stated, np.dtype(array.dtype))
    return Coding(blanks=packing.blanks, valid=packing.valid)


def describe(array: Any, name: str, group: Any) -> Description:
    """Return what an array, and its coordinates in its group if it has one, state about it."""
    dimensions, stated = _dimensions(array), attributes(array)
    coordinates = []
    for key in filter(None, [*dimensions, *cf.text(stated.get("coordinates")).split()]):
        with suppress(KeyError, ValueError):  # absent, or of a type that Zarr cannot read
            if group is not None and isinstance(node := group[key], zarr.Array):
                axes = tuple(dimensions.index(d) for d in _dimensions(node) if d in dimensions)
                coordinates.append(cf.Coordinate(key, axes, node.attrs, node))
    return cf.describe(name, stated, np.dtype(array.dtype), array.shape, dimensions, coordinates)


def main_arrays(group: Any) -> list[str]:
    """Return the paths of the arrays of measurements, in and below a group, of most dimensions."""
    arrays = {path: node for path, node in group.members(None) if isinstance(node, zarr.Array)}
    variables = {
        path: (attributes(array), np.dtype(array.dtype))
        for path, array in arrays.items()
        if np.dtype(array.dtype).kind in "biufc"
    }
    coordinates = {
        path for path in arrays if _dimensions(arrays[path]) == [posixpath.basename(path)]
    }
    paths = cf.main_variables(variables, coordinates) or list(arrays)
    most = max((arrays[path].ndim for path in paths), default=0)
    return sorted(path for path in paths if arrays[path].ndim == most)


def attributes_for_floats(array: Any) -> dict[str, Any]:
    """Return the attributes that an array needs once its stored numbers are floats."""
    found: dict[str, Any] = array.attrs.asdict()
    for key, numbers in cf.for_floats(attributes(array), np.dtype(array.dtype)).items():
        found[key] = numbers if numbers[1:] else numbers[0]
        if key == "_FillValue" and array.metadata.zarr_format > 2:  # xarray expects base64 there
            found[key] = base64.b64encode(struct.pack("<d", numbers[0])).decode()
    found.pop("_Unsigned", None)
    return found


def _dimensions(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    is_named = names and len(names) == array.ndim
    return [str(name or "") for name in names] if is_named else [""] * array.ndim


def _numbers(marker: object) -> list[Any]:
    """Parse a no-data attribute: a number, a list, or a base64 double as xarray writes it."""
    if isinstance(marker, list):
        return [number for each in marker for number in _numbers(each)]
    if isinstance(marker, str):
        with suppress(ValueError):
            return [float(marker)]
        with suppress(ValueError, struct.error):
            return list(struct.unpack("<d", base64.b64decode(marker, validate=True)))
    return [marker] if isinstance(marker, Real) else []
