"""Zarr stores of formats 2 and 3: a single array, OME-Zarr images, or a group around one array.

A store is written by copying all its files but the chunks that are to change. Attributes,
codecs, labels and consolidated metadata thus survive without being understood.
"""

import base64
import json
import math
import os
import re
import shutil
import struct
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, cast

import numpy as np
import zarr

from tvdenoise.arrays import Array, Box
from tvdenoise.io.arrays import ome, pyramid
from tvdenoise.io.arrays.npy import named_part
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged, warn
from tvdenoise.io.folders import METADATA_FILES, check_replaceable, is_store, publish
from tvdenoise.io.lazy import Lazy, boxes, whole
from tvdenoise.io.limits import DEEPEST, too_deep
from tvdenoise.io.science.coding import value_range

NAME = "Zarr"

_LOSSY = re.compile(r"quantize|bitround|fixedscaleoffset|astype|jpeg\w*|webp|avif|zfpy?|lerc|sz3")
_UNKNOWN_CODEC = re.compile(r"(?i)unknown ?codec|codec not available")
_CHUNK_SIDES = {1: 1 << 18, 2: 512}


@dataclass(frozen=True, eq=False)
class ZarrArray(Lazy):
    """An array of a store."""

    array: Any

    @classmethod
    def of(cls, array: Any) -> "ZarrArray":
        """Wrap a `zarr.Array`."""
        return cls(array.shape, array.chunks, np.dtype(array.dtype), array)

    @property
    def files(self) -> tuple[int, ...]:
        """The shape of a shard, or else a chunk. Each is one file, and must have one writer."""
        return tuple(self.array.shards or self.chunks)

    def __getitem__(self, box: Box) -> Array:
        try:
            return np.asarray(self.array[box])
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Each codec raises its own type of exception.
            raise damaged(NAME, f"a chunk cannot be decoded: {error}") from error

    def __setitem__(self, box: Box, samples: Array) -> None:
        self.array[box] = samples


@dataclass(frozen=True)
class Hierarchy:
    """A store's folder, and for each part the paths of its pyramid levels, finest first."""

    root: Path
    levels: tuple[tuple[str, ...], ...]


def read(path: Path, hints: Hints) -> Document:
    """Open a store. The samples of its parts are `ZarrArray`."""
    if not is_store(path):
        path.stat()  # raises FileNotFoundError if the path does not exist
        raise FileError("it is not a Zarr store, having no zarr.json, .zarray or .zgroup")
    root = path.resolve()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Zarr warns of files outside the hierarchy
            found = _parts(root)
    except (FileError, PermissionError, RecursionError):
        raise
    except Exception as error:
        if _UNKNOWN_CODEC.search(repr(error)):
            raise FileError(
                f"it needs a codec that Zarr does not know here ({error}); install the package "
                "that provides it, or save the store with Zstandard"
            ) from error
        raise damaged(NAME, f"its metadata cannot be read: {error}") from error
    parts, levels = zip(*found, strict=True)
    return Document(parts, format=NAME, extras=Hierarchy(root, levels))


def adapt(document: Document) -> Document:
    """Accept any one array."""
    document.only_part(NAME)
    return document


def as_floats(document: Document) -> Document:
    """Return the document unchanged, since `create` sets the new dtype."""
    return document


def write(path: Path, document: Document) -> None:
    """Write a store atomically. It replaces only an empty folder or an earlier output."""
    check_replaceable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".part", f".{path.name}.", path.resolve().parent) as drafts:
        draft = Path(drafts, "store")
        for part, levels in zip(document.parts, create(draft, document), strict=True):
            for number, level in enumerate(levels):
                finer = pyramid.finer_than(levels, number)
                for box in boxes(whole(level.shape), level.files):
                    level[box] = (
                        pyramid.means(finer, level, part.missing, box)
                        if number
                        else part.samples[box]
                    )
        finish(draft, document, path)


def create(folder: Path, document: Document) -> list[list[ZarrArray]]:
    """Make a store for a document, and return each part's empty levels, finest first."""
    hierarchy = document.extras
    if not isinstance(hierarchy, Hierarchy):
        return [[_new_array(folder, document.only_part(NAME))]]
    rewritten = {hierarchy.root / path for paths in hierarchy.levels for path in paths}
    for here, folders, files in os.walk(hierarchy.root, followlinks=True):
        target = folder / Path(here).relative_to(hierarchy.root)
        target.mkdir()
        if Path(here) in rewritten:
            folders[:], files = [], [name for name in files if name in METADATA_FILES]
        for name in files:
            shutil.copyfile(Path(here, name), target / name)
    if document.is_retyped:
        for path in (path for paths in hierarchy.levels for path in paths):
            _recreate_as_floats(folder / path)
    return [[_writable(folder / path) for path in paths] for paths in hierarchy.levels]


def finish(folder: Path, document: Document, path: Path) -> None:
    """Update a filled store's ``actual_range`` and consolidated metadata; move it to `path`."""
    hierarchy = document.extras
    if not isinstance(hierarchy, Hierarchy):
        publish(folder, folder, path)
        return
    is_changed = document.is_retyped
    for part, (name, *_) in zip(document.parts, hierarchy.levels, strict=True):
        array = zarr.open_array(folder / name, mode="r+")
        if "actual_range" in array.attrs:
            is_changed = True
            _update_range(array, replace(part, samples=cast(Array, ZarrArray.of(array))))
    if is_changed and (
        (folder / ".zmetadata").exists() or _zarr_json(folder).get("consolidated_metadata")
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Zarr warns that format 3 lacks consolidation
            zarr.consolidate_metadata(folder)
    publish(folder, folder / hierarchy.levels[0][0], path)


def _update_range(array: Any, part: Part) -> None:
    """Update CF's ``actual_range`` attribute, which is in unpacked values."""
    slope, intercept = (array.attrs.get(key) for key in ("scale_factor", "add_offset"))
    if ends := value_range(part):
        array.attrs["actual_range"] = sorted(end * (slope or 1) + (intercept or 0) for end in ends)


def _recreate_as_floats(folder: Path) -> None:
    """Recreate an empty array as float32, without the filters chosen for its old dtype."""
    old: Any = zarr.open_array(folder, mode="r")
    attributes, is_format_2 = old.attrs.asdict(), old.metadata.zarr_format == 2
    if not is_format_2 and (markers := _numbers(attributes.get("_FillValue"))):
        # In format 3, xarray expects the _FillValue of floats as a double in base64.
        attributes["_FillValue"] = base64.b64encode(struct.pack("<d", markers[0])).decode()
    layout: dict[str, Any]
    if is_format_2:
        separator = old.metadata.dimension_separator
        layout = {"order": old.order, "chunk_key_encoding": {"name": "v2", "separator": separator}}
    else:
        names = "dimension_names", "chunk_key_encoding"
        layout = {name: getattr(old.metadata, name) for name in names}
    zarr.create_array(
        folder,
        shape=old.shape,
        dtype="f4",
        chunks=old.chunks,
        shards=old.shards,
        compressors="auto" if _LOSSY.search(str(old.compressors).lower()) else old.compressors,
        fill_value=None if old.fill_value is None else float(old.fill_value),
        attributes=attributes,
        zarr_format=old.metadata.zarr_format,
        overwrite=True,
        **layout,
    )


def _parts(root: Path) -> list[tuple[Part, tuple[str, ...]]]:
    if (root / ".zarray").exists() or _zarr_json(root).get("node_type") == "array":
        is_in_group = (root.parent / ".zgroup").exists()
        return [(_plain_part(zarr.open_array(root, mode="r"), is_in_group), ("",))]
    group = zarr.open_group(root, mode="r", use_consolidated=False)
    if images := list(_images(group)):
        return images
    if ome.is_labels(group.attrs.asdict()):
        raise FileError("it holds labels, which smoothing would destroy; name the image instead")
    arrays = {name: node for name, node in group.members(None) if isinstance(node, zarr.Array)}
    most = max((array.ndim for array in arrays.values()), default=0)
    names = sorted(name for name, array in arrays.items() if array.ndim == most)
    if not names:
        raise FileError("it is a Zarr group without arrays; name a store that has one")
    if names[1:]:
        raise FileError(
            f"it holds {len(names)} arrays and no OME-Zarr image; "
            f"name the one to denoise, as in {root.name}/{names[0]}"
        )
    return [(_plain_part(arrays[names[0]], True), (names[0],))]


def _zarr_json(root: Path) -> dict[str, Any]:
    file = root / "zarr.json"
    return json.loads(file.read_bytes()) if file.exists() else {}


def _images(group: Any) -> Iterator[tuple[Part, tuple[str, ...]]]:
    """Yield the OME-Zarr images in and below a group, as in a plate or a converted series."""
    if group.path.count("/") >= DEEPEST:
        raise too_deep()
    attributes = group.attrs.asdict()
    if ome.is_labels(attributes):
        return
    for image in ome.pyramids(attributes):
        arrays = sorted((group[path] for path in image.paths), key=lambda array: -array.size)
        if any(array.ndim != len(image.axes) for array in arrays):
            raise damaged(NAME, "its arrays do not have the axes that its attributes list")
        part = Part(_samples(arrays[0]), image.axes, "grey", spacing=image.spacing)
        yield part, tuple(array.path for array in arrays)
    for _, child in sorted(group.groups(), key=lambda member: member[0]):
        yield from _images(child)


def _plain_part(array: Any, is_in_group: bool) -> Part:
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    # The no-data values of the CF conventions.
    markers = [array.attrs.get(name) for name in ("_FillValue", "missing_value")]
    # In format 2, xarray stores _FillValue as fill_value. Outside a group, 0 is only the default.
    if array.metadata.zarr_format == 2 and names and (is_in_group or array.metadata.fill_value):
        markers.append(array.metadata.fill_value)
    numbers = (number for marker in markers for number in _numbers(marker))
    missing = tuple(dict.fromkeys(number for number in numbers if not math.isnan(number)))
    return replace(named_part(_samples(array), names), missing=missing)


def _numbers(marker: object) -> list[float]:
    """Parse a no-data attribute: a number, a list, or a base64 double as xarray writes it."""
    if isinstance(marker, list):
        return [number for each in marker for number in _numbers(each)]
    if isinstance(marker, Real | str):
        with suppress(ValueError):
            return [float(marker)]
        with suppress(ValueError, struct.error):
            return list(struct.unpack("<d", base64.b64decode(str(marker), validate=True)))
    return []


def _samples(array: Any) -> Any:
    if np.dtype(array.dtype).kind not in "biufc":
        raise FileError(f"it holds values of type {array.dtype}; save plain numbers")
    if not array.ndim or not array.size:
        raise FileError(
            f"its array has the shape {array.shape}; a signal needs an axis and samples"
        )
    return ZarrArray.of(array)


def _writable(folder: Path) -> ZarrArray:
    array = zarr.open_array(folder, mode="r+")
    metadata = array.metadata.to_dict()
    codecs = [metadata.get(name) for name in ("codecs", "filters", "compressor")]
    if lossy := _LOSSY.search(str(codecs).lower()):
        warn(f"its {lossy[0]} codec may round the output further, which the bound does not cover")
    # Without a fill value, a chunk that is left out is undefined, and not zero.
    if array.metadata.fill_value is None:
        with zarr.config.set({"array.write_empty_chunks": True}):
            array = zarr.open_array(folder, mode="r+")
    return ZarrArray.of(array)


def _new_array(folder: Path, part: Part) -> ZarrArray:
    shape = part.samples.shape
    side = _CHUNK_SIDES.get(sum(letter in "ZYX" for letter in part.axes), 64)
    wanted = [side if letter in "ZYXS" else 1 for letter in part.axes]
    # The name "s" is read back as RGB, so other samples of a pixel are named as channels.
    names = part.axes if part.color == "rgb" else part.axes.replace("S", "C")
    is_named = part.color != "unknown" and len(set(names)) == len(names)
    array = zarr.create_array(
        folder,
        shape=shape,
        dtype=part.samples.dtype.newbyteorder("="),
        chunks=tuple(map(min, shape, wanted)),
        dimension_names=list(names.lower()) if is_named else None,
    )
    return ZarrArray.of(array)
