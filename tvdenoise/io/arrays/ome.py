"""Reading the axes and the multiscale pyramids from OME-Zarr attributes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from tvdenoise.preprocessing.description.axes import role_of

_PREFIXES = {"pico": -12, "nano": -9, "micro": -6, "milli": -3, "centi": -2, "": 0, "kilo": 3}
_METRES = {f"{prefix}meter": 10.0**power for prefix, power in _PREFIXES.items()}
_METRES |= {"angstrom": 1e-10, "inch": 0.0254, "foot": 0.3048}


class Pyramid(NamedTuple):
    """An OME-Zarr image: the paths of its levels (finest first), axes, voxel size and channels."""

    paths: list[str]
    axes: str
    spacing: dict[str, float]
    channels: tuple[str, ...]


def pyramids(attributes: Mapping[str, Any]) -> list[Pyramid]:
    """Read the ``multiscales`` of a group, in any version of OME-Zarr up to 0.5."""
    found: list[Pyramid] = []
    attributes = attributes.get("ome", attributes)
    shown = (attributes.get("omero") or {}).get("channels") or ()
    channels = tuple(str(each.get("label") or number) for number, each in enumerate(shown, 1))
    for entry in attributes.get("multiscales", ()):
        paths = [dataset["path"] for dataset in entry["datasets"]]
        if known := next((other for other in found if paths[0] in other.paths), None):
            known.paths.extend(path for path in paths if path not in known.paths)
            continue
        # Before version 0.3 the axes were always tczyx, and before 0.4 they were plain strings.
        axes = [a if isinstance(a, dict) else {"name": a} for a in entry.get("axes", "tczyx")]
        letters = _ome_letters(axes)
        found.append(Pyramid(paths, letters, _spacing(entry, axes, letters), channels))
    return found


def is_labels(attributes: Mapping[str, Any]) -> bool:
    """Tell whether a group holds labels, which name objects and must not be smoothed."""
    return bool(attributes.get("ome", attributes).keys() & {"labels", "image-label"})


def _ome_letters(axes: list[dict[str, Any]]) -> str:
    kinds = {"time": "T", "channel": "C"}
    letters = [kinds.get(a.get("type", ""), role_of(a["name"])) for a in axes]
    letters = [role if len(role) == 1 else "Q" for role in letters]
    space = [k for k, axis in enumerate(axes) if axis.get("type") == "space"]
    if any(letters[k] not in "ZYX" for k in space):
        for k, each in zip(reversed(space), "XYZ", strict=False):
            letters[k] = each
    return "".join(letters)


def _spacing(entry: dict[str, Any], axes: list[dict[str, Any]], letters: str) -> dict[str, float]:
    """Return the voxel's size in one unit, if the units of space can be compared."""
    transforms = [
        *entry["datasets"][0].get("coordinateTransformations", ()),
        *entry.get("coordinateTransformations", ()),
    ]
    scales = [transform["scale"] for transform in transforms if "scale" in transform]
    space = [k for k, each in enumerate(letters) if each in "ZYX"]
    units = {axes[k].get("unit") for k in space} - {None}
    if len(units) > 1 and not units <= _METRES.keys():
        return {}
    sizes = {letters[k]: abs(math.prod(float(scale[k]) for scale in scales)) for k in space}
    if len(units) > 1:
        sizes = {
            letters[k]: sizes[letters[k]] * _METRES.get(axes[k].get("unit", ""), 0) for k in space
        }
    return sizes if all(0 < size < math.inf for size in sizes.values()) else {}
