"""What else changes in the copy of an HDF5 file when one of its datasets is rewritten."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import h5py
import numpy as np

from tvdenoise.arrays import Array, Box, Shape
from tvdenoise.errors import listed
from tvdenoise.io.arrays import pyramid
from tvdenoise.io.document import Part, warn
from tvdenoise.io.lazy import RUN, Lazy, boxes, run_shape, whole
from tvdenoise.io.science import datasets
from tvdenoise.io.science.coding import Coding, value_range
from tvdenoise.preprocessing.description import cf

Rule = Callable[[Lazy, Lazy, Box], Array]

_SCALES = ("DIMENSION_LIST", "REFERENCE_LIST")


def chunked_boxes(dataset: Any) -> Iterator[Box]:
    """Cut a dataset into boxes of whole chunks, so that each is compressed once."""
    shape, chunks = dataset.shape, dataset.chunks or run_shape(dataset.shape)
    counts = tuple(-(-length // side) for length, side in zip(shape, chunks, strict=True))
    taken = run_shape(counts, max(RUN // int(np.prod(chunks)), 1))
    return boxes(whole(shape), tuple(n * side for n, side in zip(taken, chunks, strict=True)))


def coarser_levels(file: Any, name: str, coding: Coding) -> dict[str, tuple[str, Rule] | None]:
    """Find a dataset's downsampled copies, finest first, each with its source and its rule.

    A dataset whose shape and name suggest a copy, but which no rule reproduces, maps to None.
    """
    fine = file[name]
    smaller = {
        other: node
        for other, node in datasets.numeric(file).items()
        if node.dtype == fine.dtype and _is_reduced(fine.shape, node.shape) and _is_rewritable(node)
    }
    rules: list[Rule] = [
        pyramid.firsts,
        lambda finer, level, box: pyramid.means(finer, level, coding.blanks, box),
    ]
    found: dict[str, tuple[str, Rule] | None] = {}
    finer = name
    for other in sorted(smaller, key=lambda other: -smaller[other].size):
        recipes = ((source, rule) for source in dict.fromkeys([finer, name]) for rule in rules)
        if recipe := next(filter(partial(_reproduces, file, other), recipes), None):
            found[other], finer = recipe, other
        elif _differ_in_a_number(fine.name, smaller[other].name):
            found[other] = None
    return found


def update_levels(file: Any, levels: dict[str, tuple[str, Rule] | None]) -> None:
    """Recompute each of the `coarser_levels` from its source, by its rule."""
    for name, recipe in levels.items():
        if recipe:
            level, finer = datasets.Reader.of(file[name]), datasets.Reader.of(file[recipe[0]])
            for box in chunked_boxes(file[name]):
                file[name][box] = recipe[1](finer, level, box).view(file[name].dtype)
    if unknown := [name for name, recipe in levels.items() if not recipe]:
        names = listed(unknown, datasets.MOST_NAMED)
        warn(f"what may be coarser copies of it stay noisy: {names}")


def update_range(dataset: Any, coding: Coding) -> None:
    """Update CF's ``actual_range``: in unpacked values if it is a float, or else in packed ones."""
    if (stated := np.asarray(dataset.attrs.get("actual_range"))).dtype.kind not in "iuf":
        return
    samples: Any = datasets.Reader.of(dataset)
    if ends := value_range(coding.decoded(Part(samples, ""))):
        new = np.array(ends)
        if stated.dtype.kind != "f":
            new = np.sort((new - coding.intercept) / coding.slope)
            new = new if dataset.dtype.kind == "f" else np.rint(new)
        is_float = "f" in (stated.dtype.kind, dataset.dtype.kind)
        dtype = np.promote_types(stated.dtype, "f4") if is_float else samples.dtype
        dataset.attrs["actual_range"] = new.astype(dtype).view(dtype if is_float else dataset.dtype)


def has_references(file: Any, name: str) -> bool:
    """Tell whether the file may hold references to a dataset, which replacing it would break."""
    dataset = file[name]
    try:
        return bool(dataset.is_scale) or any(file[each] == dataset for each in _references(file))
    except (KeyError, OSError, TypeError, ValueError):  # of a kind that h5py cannot follow
        return True


def recreate_as_floats(file: Any, name: str, coding: Coding) -> None:
    """Put an empty dataset of float32 in a dataset's place, under all its names."""
    old = file[name]
    is_filtered = bool(datasets.filters(old))
    new = file.create_dataset(
        None,
        old.shape,
        "f4",
        chunks=old.chunks,
        maxshape=old.maxshape if old.chunks else None,
        compression=("lzf" if old.compression == "lzf" else "gzip") if is_filtered else None,
        shuffle=old.shuffle,
        fletcher32=old.fletcher32,
        fillvalue=coding.blanks[0] if coding.blanks else None,
        track_order=True,
    )
    changed = cf.for_floats(datasets.attributes(old), old.dtype)
    for key in old.attrs:
        if key in changed:
            new.attrs[key] = np.array(changed[key], "f4")
        elif key not in (*_SCALES, "_Unsigned"):
            new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
    if coding.blanks and "_FillValue" not in new.attrs:
        new.attrs["_FillValue"] = np.array(coding.blanks[:1], "f4")  # NetCDF's default is by type
    for alias in [alias for alias, node in datasets.members(file).items() if node == old]:
        del file[alias]
        file[alias] = new
    for before, after in zip(old.dims, new.dims, strict=True):
        for scale in before.values():
            before.detach_scale(scale)
            after.attach_scale(scale)


def _references(file: Any) -> Iterator[Any]:
    """Yield the references in a file's attributes and datasets, but for those of its scales."""
    for node in (file, *datasets.members(file).values()):
        held = [
            (node.attrs, key, node.attrs.get_id(key)) for key in node.attrs if key not in _SCALES
        ]
        held += [(node, (), node.id)] if isinstance(node, h5py.Dataset) else []
        values = [
            at[key] for at, key, id_ in held if id_.get_type().detect_class(h5py.h5t.REFERENCE)
        ]
        while values:
            value = values.pop()
            if isinstance(value, np.ndarray | np.void):
                values += np.ravel(value).tolist()
            elif isinstance(value, tuple):
                values += value
            elif isinstance(value, h5py.Reference) and value:
                yield value


def _is_reduced(fine: Shape, coarse: Shape) -> bool:
    if len(fine) != len(coarse) or sum(length > 1 for length in coarse) < 2 or fine == coarse:
        return False
    pairs = zip(fine, coarse, strict=True)
    return all(pyramid.factor(length, reduced) for length, reduced in pairs)


def _is_rewritable(dataset: Any) -> bool:
    """Tell whether a dataset is stored in its own file, with filters that are installed."""
    return not (dataset.is_virtual or dataset.external or datasets.absent_filters(dataset))


def _reproduces(file: Any, name: str, recipe: tuple[str, Rule]) -> bool:
    """Tell whether a rule, applied to its source, reproduces a dataset up to rounding."""
    level, finer = datasets.Reader.of(file[name]), datasets.Reader.of(file[recipe[0]])
    if not _is_reduced(finer.shape, level.shape):
        return False
    slack, spread = float(level.dtype.kind in "iu"), 0.0
    for box in chunked_boxes(file[name]):
        made, found = (
            np.nan_to_num(each.real.astype(float))
            for each in (recipe[1](finer, level, box), level[box])
        )
        if not np.allclose(made, found, rtol=1e-5 * (1 - slack), atol=slack):
            return False
        spread = max(spread, np.ptp(found))
    return bool(spread > 2 * slack)  # nearly constant data would match by chance


def _differ_in_a_number(first: str, second: str) -> bool:
    one, other = (re.split(r"(\d+)", name) for name in (first, second))
    return one[::2] == other[::2] and sum(map(str.__ne__, one, other)) == 1
