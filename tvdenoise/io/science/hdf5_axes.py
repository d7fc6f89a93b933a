"""Describing a dataset of an HDF5 file by its dimensions, which each convention names its way."""

import json
import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from tvdenoise.io.science import datasets
from tvdenoise.io.science.datasets import word
from tvdenoise.preprocessing.description import Description, cf

# What the last axes hold, by NeXus's ``interpretation`` or an HDF5 image's ``INTERLACE_MODE``.
_LAST_AXES = {"spectrum": "X", "image": "YX", "INTERLACE_PLANE": "SYX"}
_LAST_AXES |= dict.fromkeys(("rgb-image", "rgba-image", "INTERLACE_PIXEL"), "YXS")


def describe(dataset: Any) -> Description:
    """Return what the file states about a dataset."""
    group, scales = dataset.parent, _scales(dataset)
    labelled = zip(dataset.dims, scales, strict=True)
    names = [dimension.label or _name(scale) for dimension, scale in labelled]
    if not any(names):
        names = _nwb_axes(dataset) or _listed_axes(dataset)
        names = names if len(names) == dataset.ndim else [""] * dataset.ndim
        scales = [group.get(name) if name else None for name in names]
    coordinates = [
        cf.Coordinate(_name(scale), (axis,), scale.attrs, scale)
        for axis, scale in enumerate(scales)
        if isinstance(scale, h5py.Dataset) and scale.shape
    ]
    for name in word(dataset, "coordinates").split():
        if isinstance(node := group.get(name), h5py.Dataset):
            axes = tuple(scales.index(s) for s in _scales(node) if s is not None and s in scales)
            coordinates.append(cf.Coordinate(_name(node), axes, node.attrs, node))
    name = _name(group if datasets.series_type(dataset) else dataset)
    attributes = datasets.attributes(dataset)
    stated = cf.describe(name, attributes, dataset.dtype, dataset.shape, names, coordinates)
    last = _LAST_AXES.get(word(dataset, "interpretation") or word(dataset, "INTERLACE_MODE"), "")
    if not 0 < len(last) <= dataset.ndim:
        return stated
    first = re.sub("[^TE]", "Q", stated.axes.ljust(dataset.ndim)[: -len(last)])
    return replace(stated, axes=first + last, names=(name,))


def nexus_axes(node: Any) -> list[str]:
    """Return the names in the ``axes`` attribute of an NXdata group, or of its signal."""
    if joined := word(node, "axes"):
        return [name.strip() for name in re.split("[:,]", joined.strip("[]"))]
    return list(map(cf.text, np.ravel(node.attrs.get("axes", ()))))


def _name(node: Any) -> str:
    return "" if node is None else posixpath.basename(node.name or "")


def _scales(dataset: Any) -> list[Any]:
    """Return each dimension's first scale, or None. NetCDF's dimensions are such scales."""
    scales = [None] * dataset.ndim
    for axis, dimension in enumerate(dataset.dims):
        with suppress(RuntimeError, LookupError, OSError):  # none, or one that has been deleted
            scales[axis] = dimension.values()[0]
    return scales


def _listed_axes(dataset: Any) -> list[str]:
    """Return the names that ilastik or NeXus gives to the dimensions."""
    with suppress(ValueError, KeyError, TypeError):
        return [axis["key"] for axis in json.loads(word(dataset, "axistags"))["axes"]]
    names = nexus_axes(dataset) or nexus_axes(dataset.parent)
    if len(names) == dataset.ndim:
        return names
    # A list that leaves out some dimensions needs the index of each name.
    places = {tuple(cf.numbers(dataset.parent.attrs.get(f"{n}_indices"))): n for n in names}
    return [places.get((axis,), "") for axis in range(dataset.ndim)]


def _nwb_axes(dataset: Any) -> list[str]:
    """Return names for the dimensions of an NWB time series, or none for another dataset."""
    if not (series := datasets.series_type(dataset)):
        return []
    if series == "SpikeEventSeries":
        return [*("trial", "channel")[: dataset.ndim - 1], "time"]
    if dataset.ndim > 2 and re.search("Image|Optical|Photon|Microscopy", series):
        is_colour = dataset.shape[3:] == (3,) and series in ("ImageSeries", "OpticalSeries")
        return ["time", "y", "x", "rgb" if is_colour else "z"][: dataset.ndim]
    return ["time", "channel", "series", "series"][: dataset.ndim]
