"""Zarr stores of formats 2 and 3: a single array, OME-Zarr images, or a group around one array.

A store is written by copying all its files but the chunks that are to change. Attributes,
codecs, labels and consolidated metadata thus survive without being understood.
"""

import json
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import zarr

from tvdenoise.arrays import Array, Box
from tvdenoise.io.arrays import ome, pyramid, zarr_variables
from tvdenoise.io.arrays.npy import described_part, dimension_names
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged, warn
from tvdenoise.io.folders import METADATA_FILES, check_replaceable, is_store, publish
from tvdenoise.io.lazy import Lazy, as_type, boxes, whole
from tvdenoise.io.limits import DEEPEST, too_deep
from tvdenoise.io.science.coding import Coding, value_range
from tvdenoise.preprocessing.description import cf

NAME = "Zarr"

_LOSSY = re.compile(r"quantize|bitround|fixedscaleoffset|astype|jpeg\w*|webp|avif|zfpy?|lerc|sz3")
_UNKNOWN_CODEC = re.compile(r"(?i)unknown ?codec|codec not available")
_CHUNK_SIDES = {1: 1 << 18, 2: 512}


@dataclass(frozen=True, eq=False)
class ZarrArray(Lazy):
    """An array of a store. If it `replaces` stored numbers, it encodes what is written to it."""

    array: Any
    replaces: tuple[Coding, Lazy] | None = None

    @classmethod
    def of(cls, array: Any) -> "ZarrArray":
        """Wrap a `zarr.Array`, whose numbers may be unsigned despite its type."""
        dtype = cf.sample_type(array.attrs, np.dtype(array.dtype))
        return cls(array.shape, array.chunks, dtype, array)

    @property
    def files(self) -> tuple[int, ...]:
        """The shape of a shard, or else a chunk. Each is one file, and must have one writer."""
        return tuple(self.array.shards or self.chunks)

    def __getitem__(self, box: Box) -> Array:
        try:
            return np.asarray(self.array[box], self.dtype)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Each codec raises its own type of exception.
            raise damaged(NAME, f"a chunk cannot be decoded: {error}") from error

    def __setitem__(self, box: Box, samples: Array) -> None:
        if self.replaces:
            coding, old = self.replaces
            samples = coding.encode(samples, old[box])
        self.array[box] = samples.astype(self.array.dtype, copy=False)


@dataclass(frozen=True)
class Hierarchy:
    """A store's folder, and for each part the paths of its pyramid levels, finest first.

    `coding` is that of a lone array, and plain for images.
    """

    root: Path
    levels: tuple[tuple[str, ...], ...]
    coding: Coding


def read(path: Path, hints: Hints) -> Document:
    """Open a store. The samples of its parts are `ZarrArray`."""
    if not is_store(path):
        path.stat()  # raises FileNotFoundError if the path does not exist
        raise FileError("it is not a Zarr store, having no zarr.json, .zarray or .zgroup")
    root = path.resolve()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Zarr warns of files outside the hierarchy
            found, coding = _parts(root, hints)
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
    return Document(parts, format=NAME, extras=Hierarchy(root, levels, coding))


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
                        else np.asarray(part.samples[box])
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
    levels = [[_writable(folder / path) for path in paths] for paths in hierarchy.levels]
    if hierarchy.coding.is_plain:
        return levels
    old: Any = ZarrArray.of(zarr.open_array(hierarchy.root / hierarchy.levels[0][0], mode="r"))
    old = as_type(old, "f4") if document.is_retyped else old
    return [[replace(levels[0][0], replaces=(hierarchy.coding, old))]]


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
            stored = replace(part, samples=cast(Array, ZarrArray.of(array)))
            is_plain = hierarchy.coding.is_plain
            _update_range(array, stored if is_plain else hierarchy.coding.decoded(stored))
    if is_changed and (
        (folder / ".zmetadata").exists() or _zarr_json(folder).get("consolidated_metadata")
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Zarr warns that format 3 lacks consolidation
            zarr.consolidate_metadata(folder)
    publish(folder, folder / hierarchy.levels[0][0], path)


def _update_range(array: Any, part: Part) -> None:
    """Update CF's ``actual_range`` attribute, which is in unpacked values."""
    slope, intercept, _, _ = cf.packing(array.attrs, np.dtype(array.dtype))
    if ends := value_range(part):
        array.attrs["actual_range"] = sorted(end * slope + intercept for end in ends)


def _recreate_as_floats(folder: Path) -> None:
    """Recreate an empty array as float32, without the filters chosen for its old dtype."""
    old: Any = zarr.open_array(folder, mode="r")
    viewed = ZarrArray.of(old).dtype
    layout: dict[str, Any]
    if old.metadata.zarr_format == 2:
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
        fill_value=None
        if old.fill_value is None
        else float(np.array(old.fill_value).astype(viewed)),
        attributes=zarr_variables.attributes_for_floats(old),
        zarr_format=old.metadata.zarr_format,
        overwrite=True,
        **layout,
    )


def _parts(root: Path, hints: Hints) -> tuple[list[tuple[Part, tuple[str, ...]]], Coding]:
    """Return each part with the paths of its levels, and the coding of a lone array."""
    path = ""
    if _is_group(root):
        group = _open_group(root)
        if images := list(_images(group)):
            return images, Coding()
        path = _main_array(group, root.name)
    folder = root / path
    array = zarr.open_array(folder, mode="r")
    parent = _open_group(folder.parent) if _is_group(folder.parent) else None
    stated = zarr_variables.describe(array, folder.name if parent is not None else "", parent)
    part = described_part(_samples(array), stated)
    above = {} if parent is None else parent.attrs.asdict()
    for image in ome.pyramids(above):  # one level of an image, named on its own
        if folder.name in image.paths and array.ndim == len(image.axes):
            part = replace(
                _image_part(array, image), kinds=("label",) if ome.is_labels(above) else ()
            )
    coding = Coding() if hints.takes_all else zarr_variables.coding(array, parent is not None)
    return [(coding.decoded(part), (path,))], coding


def _is_group(folder: Path) -> bool:
    return (folder / ".zgroup").exists() or _zarr_json(folder).get("node_type") == "group"


def _open_group(folder: Path) -> Any:
    return zarr.open_group(folder, mode="r", use_consolidated=False)


def _main_array(group: Any, store_name: str) -> str:
    if ome.is_labels(group.attrs.asdict()):
        raise FileError("it holds labels, which smoothing would destroy; name the image instead")
    names = zarr_variables.main_arrays(group)
    if not names:
        raise FileError("it is a Zarr group without arrays; name a store that has one")
    if names[1:]:
        raise FileError(
            f"it holds {len(names)} arrays and no OME-Zarr image; "
            f"name the one to denoise, as in {store_name}/{names[0]}"
        )
    return names[0]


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
        yield _image_part(arrays[0], image), tuple(array.path for array in arrays)
    for _, child in sorted(group.groups(), key=lambda member: member[0]):
        yield from _images(child)


def _image_part(array: Any, image: ome.Pyramid) -> Part:
    count = array.shape[image.axes.index("C")] if "C" in image.axes else 1
    names = image.channels if len(image.channels) == count else ()
    return Part(_samples(array), image.axes, "grey", spacing=image.spacing, names=names)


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
    names = dimension_names(part)
    array = zarr.create_array(
        folder,
        shape=shape,
        dtype=part.samples.dtype.newbyteorder("="),
        chunks=tuple(map(min, shape, wanted)),
        dimension_names=names if names and len(set(names)) == len(names) else None,
    )
    return ZarrArray.of(array)
