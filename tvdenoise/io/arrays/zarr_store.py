"""Zarr stores of formats 2 and 3: a single array, OME-Zarr images, or a group around one array.

A store is written by copying all its files but the chunks that are to change. Attributes,
codecs, labels and consolidated metadata thus survive without being understood.
"""

import json
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from tvdenoise.arrays import Array
from tvdenoise.io.arrays import ome
from tvdenoise.io.arrays.npy import bare_part
from tvdenoise.io.document import Color, Document, FileError, Part, damaged, warn
from tvdenoise.io.folders import METADATA_FILES, is_store
from tvdenoise.io.lazy import Box, Lazy

NAME = "Zarr"

_LOSSY = re.compile(r"quantize|bitround|fixedscaleoffset|astype|jpeg\w*|webp|avif|zfpy?|lerc|sz3")
_COLORS: dict[int, Color] = {1: "grey", 3: "rgb", 4: "rgb"}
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
        """The shape of the box in one file, which no two writers may share."""
        return tuple(self.array.shards or self.chunks)

    def __getitem__(self, box: Box) -> Array:
        try:
            return np.asarray(self.array[box])
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Each codec has its own.
            raise damaged(NAME, f"a chunk cannot be decoded: {error}") from error

    def __setitem__(self, box: Box, samples: Array) -> None:
        self.array[box] = samples


@dataclass(frozen=True)
class Hierarchy:
    """Where a store is, and for each part the paths of its arrays, from the finest on."""

    root: Path
    levels: tuple[tuple[str, ...], ...]


def read(path: Path) -> Document:
    """Open a store. The samples of its parts are `ZarrArray`."""
    if not is_store(path):
        path.stat()  # raises the plainer error, if there is nothing at all
        raise FileError("it is not a Zarr store, having no zarr.json, .zarray or .zgroup")
    root = path.resolve()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about files that are no part of the hierarchy
            found = _parts(root)
    except (FileError, PermissionError):
        raise
    except Exception as error:
        raise damaged(NAME, f"its metadata cannot be read: {error}") from error
    parts, levels = zip(*found, strict=True)
    return Document(parts, format=NAME, extras=Hierarchy(root, levels))


def create(folder: Path, document: Document) -> list[list[ZarrArray]]:
    """Make a store for a document, and return the empty arrays of each part, from the finest on."""
    hierarchy = document.extras
    if not isinstance(hierarchy, Hierarchy):
        return [[_new_array(folder, document.only_part(NAME))]]
    rewritten = {hierarchy.root / path for paths in hierarchy.levels for path in paths}
    for here, folders, files in os.walk(hierarchy.root, followlinks=True):
        home = folder / Path(here).relative_to(hierarchy.root)
        home.mkdir()
        if Path(here) in rewritten:
            folders[:], files = [], [name for name in files if name in METADATA_FILES]
        for name in files:
            shutil.copyfile(Path(here, name), home / name)
    return [[_writable(folder / path) for path in paths] for paths in hierarchy.levels]


def first_array(folder: Path, document: Document) -> Path:
    """Return the folder of the first array that `create` has made in `folder`."""
    hierarchy = document.extras
    return folder / hierarchy.levels[0][0] if isinstance(hierarchy, Hierarchy) else folder


def _parts(root: Path) -> list[tuple[Part, tuple[str, ...]]]:
    if (root / ".zarray").exists() or _node_type(root) == "array":
        return [(_plain_part(zarr.open_array(root, mode="r")), ("",))]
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
    return [(_plain_part(arrays[names[0]]), (names[0],))]


def _node_type(root: Path) -> str | None:
    described = root / "zarr.json"
    return json.loads(described.read_bytes()).get("node_type") if described.exists() else None


def _images(group: Any) -> Iterator[tuple[Part, tuple[str, ...]]]:
    """Yield the OME-Zarr images in and below a group, as in a plate or a converted series."""
    attributes = group.attrs.asdict()
    if ome.is_labels(attributes):
        return
    for pyramid in ome.pyramids(attributes):
        arrays = sorted((group[path] for path in pyramid.paths), key=lambda array: -array.size)
        if any(array.ndim != len(pyramid.axes) for array in arrays):
            raise damaged(NAME, "its arrays do not have the axes that its attributes list")
        part = Part(_samples(arrays[0]), pyramid.axes, "grey", spacing=pyramid.spacing)
        yield part, tuple(array.path for array in arrays)
    for _, child in sorted(group.groups(), key=lambda member: member[0]):
        yield from _images(child)


def _plain_part(array: Any) -> Part:
    samples = _samples(array)
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = ome.named_axes(names)
    part = bare_part(samples)
    if axes and len(axes) == array.ndim:
        colours = array.shape[axes.index("S")] if "S" in axes else 1
        part = Part(samples, axes, _COLORS.get(colours, "other"), (3,) if colours == 4 else ())
    # The CF conventions' marks of "no data".
    marks = [array.attrs.get(name) for name in ("_FillValue", "missing_value")]
    return replace(part, missing=tuple(float(mark) for mark in marks if isinstance(mark, Real)))


def _samples(array: Any) -> Any:
    if np.dtype(array.dtype).kind not in "biuf":
        raise FileError(f"it holds values of type {array.dtype}; save plain real numbers")
    if not array.ndim or not array.size:
        raise FileError(
            f"its array has the shape {array.shape}; a signal needs an axis and samples"
        )
    return ZarrArray.of(array)


def _writable(folder: Path) -> ZarrArray:
    array = zarr.open_array(folder, mode="r+")
    described = array.metadata.to_dict()
    codecs = [described.get(name) for name in ("codecs", "filters", "compressor")]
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
    # Read back, an axis named s holds colours; any other samples of a pixel are channels.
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
