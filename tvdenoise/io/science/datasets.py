"""The datasets and links of an open HDF5 file."""

import posixpath
import re
from collections import ChainMap
from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.io.lazy import Lazy, run_shape
from tvdenoise.io.limits import DEEPEST, too_deep
from tvdenoise.preprocessing.description import cf

#: The most datasets that one message lists.
MOST_NAMED = 6

_BIG_DATA_VIEWER = re.compile(r"/t\d{5,}/(s\d\d+)/\d+/cells")
_NWB_LABELS = ("IndexSeries", "IntervalSeries", "ImageMaskSeries")


@dataclass(frozen=True, eq=False)
class Reader(Lazy):
    """The numbers of an open dataset."""

    dataset: Any

    @classmethod
    def of(cls, dataset: Any) -> Self:
        """Wrap a dataset, whose numbers may be unsigned despite its type."""
        dtype = cf.sample_type(attributes(dataset), dataset.dtype)
        return cls(dataset.shape, dataset.chunks or run_shape(dataset.shape), dtype, dataset)

    def __getitem__(self, box: Box) -> Array:
        return np.asarray(self.dataset[box]).view(self.dtype)


def attributes(dataset: Any) -> cf.Attributes:
    """Return a dataset's attributes, with what other conventions state put in CF's terms."""
    implied: dict[str, Any] = {}
    if found := _BIG_DATA_VIEWER.fullmatch(dataset.name or ""):
        # Java has no unsigned types. Only newer files say which type they mean.
        meant = word(dataset.file.get(found[1], dataset), "dataType")
        implied["_Unsigned"] = str(not meant.lower().startswith("int"))
    series = series_type(dataset)
    if (
        word(dataset, "IMAGE_SUBCLASS") in ("IMAGE_INDEXED", "IMAGE_BITMAP")
        or series in _NWB_LABELS
        or (series and word(dataset, "continuity") in ("step", "instantaneous"))
    ):
        implied["flag_meanings"] = ""
    elif series and word(dataset.parent.parent, "neurodata_type") == "CompassDirection":
        implied |= {"standard_name": "direction", "units": word(dataset, "unit")}
    return ChainMap(dataset.attrs, implied)


def word(node: Any, key: str) -> str:
    """Return an attribute of a group or a dataset as text, or "" if there is no such text."""
    return cf.text(node.attrs.get(key))


def series_type(dataset: Any) -> str:
    """Return the type of the NWB time series whose data this is, or ""."""
    if posixpath.basename(dataset.name or "") != "data":
        return ""
    is_timed = any(name in dataset.parent for name in ("timestamps", "starting_time"))
    return word(dataset.parent, "neurodata_type") if is_timed else ""


def filters(dataset: Any) -> list[int]:
    """Return the codes of a dataset's filters."""
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(number)[0] for number in range(properties.get_nfilters())]


def absent_filters(dataset: Any) -> list[int]:
    """Return the codes of a dataset's filters that are not installed."""
    return [code for code in filters(dataset) if not h5py.h5z.filter_avail(code)]


def members(group: Any) -> dict[str, Any]:
    """Return the hard-linked objects below a group, at any depth, under each of their paths."""
    return {
        name: group[name] for name, link in links(group).items() if isinstance(link, h5py.HardLink)
    }


def numeric(group: Any) -> dict[str, Any]:
    """Return the `members` that are arrays of numbers."""
    return {name: node for name, node in members(group).items() if is_numeric(node)}


def external_names(file: Any) -> list[str]:
    """Return the names of the links and the datasets whose samples are in other files."""
    found = links(file)
    names = [name for name, link in found.items() if isinstance(link, h5py.ExternalLink)]
    for name, link in found.items():
        if isinstance(link, h5py.HardLink) and is_numeric(node := file[name]):
            sources = node.virtual_sources() if node.is_virtual else ()
            if node.external or any(source.file_name != "." for source in sources):
                names.append(name)
    return names


def links(group: Any) -> dict[str, Any]:
    """Return every link below a group by its path, or raise `FileError` if they nest too deep."""
    found: dict[str, Any] = {}

    def visit(name: str, link: Any) -> bool | None:
        found[name] = link
        return name.count("/") > DEEPEST or None

    if group.visititems_links(visit):
        raise too_deep()
    return found


def is_numeric(node: Any) -> bool:
    """Tell whether an object is an array of numbers, with an axis and a sample."""
    is_dataset = isinstance(node, h5py.Dataset)
    return bool(is_dataset and node.dtype.kind in "iufc" and node.shape and node.size)
