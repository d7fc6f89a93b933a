"""Choosing the dataset of an HDF5 file to denoise, and finding its dimension names."""

import json
import posixpath
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import h5py
import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.errors import listed
from tvdenoise.io.document import FileError
from tvdenoise.io.lazy import Lazy, run_shape
from tvdenoise.io.limits import DEEPEST, too_deep

#: The most datasets that one message lists.
MOST_NAMED = 6

_AUXILIARY = re.compile(r"(?i)(.*[_\W])?(masks?|labels?|flags?|quality|errors?|bnds|bounds)")
# The main dataset must be this many times as large as any other with as many dimensions.
_MARGIN = 8
_REFERENCES = ("coordinates", "bounds", "ancillary_variables")
# BigDataViewer stores unsigned samples as signed ones, as Java does.
_BIG_DATA_VIEWER = re.compile(r"/t\d{5}/s\d\d+/\d+/cells")


@dataclass(frozen=True, eq=False)
class Reader(Lazy):
    """The numbers of an open dataset."""

    dataset: Any

    @classmethod
    def of(cls, dataset: Any) -> Self:
        """Wrap a dataset, whose numbers may be unsigned despite its type."""
        dtype = dataset.dtype
        is_unsigned = text(dataset.attrs.get("_Unsigned")).lower() == "true"
        if is_unsigned or _BIG_DATA_VIEWER.fullmatch(dataset.name):
            dtype = np.dtype(dtype.str.replace("i", "u"))
        return cls(dataset.shape, dataset.chunks or run_shape(dataset.shape), dtype, dataset)

    def __getitem__(self, box: Box) -> Array:
        return np.asarray(self.dataset[box]).view(self.dtype)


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


def stored_numbers(dataset: Any, key: str) -> list[float]:
    """Return an attribute's numbers. If it has the dataset's dtype, ``_Unsigned`` applies too."""
    value = np.asarray(dataset.attrs.get(key))
    return numbers(value.view(Reader.of(dataset).dtype) if value.dtype == dataset.dtype else value)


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
    return {name: node for name, node in members(group).items() if _is_numeric(node)}


def choose(file: Any, wanted: str, file_name: str) -> tuple[str, int]:
    """Return the path of dataset `wanted`, or of that group's main one, and a count of the rest."""
    node = file.get(wanted or "/")
    if node is None:
        known = listed(list(_candidates(file)), MOST_NAMED) or "none"
        raise FileError(f"it has nothing at {wanted}; its datasets are: {known}")
    if isinstance(node, h5py.Dataset):
        if not _is_numeric(node):
            raise FileError(f"{wanted} is not an array of plain numbers; name another dataset")
        return wanted, 0
    found = _candidates(node)
    name = _nexus_signal(node) or _largest(found, posixpath.join(file_name, wanted))
    return posixpath.join(wanted, name), len(found.keys() - {name})


def dimension_names(dataset: Any) -> list[str]:
    """Return the names of the dimensions: their labels, NetCDF's, NeXus's or ilastik's."""
    names = []
    for dimension in dataset.dims:
        scales = []
        with suppress(RuntimeError, KeyError, OSError):  # a scale that has been deleted
            scales = [posixpath.basename(scale.name or "") for scale in dimension.values()]
        names.append(dimension.label or next(iter(scales), ""))
    if any(names):
        return names
    with suppress(ValueError, KeyError, TypeError):
        return [axis["key"] for axis in json.loads(text(dataset.attrs.get("axistags")))["axes"]]
    stated = dataset.attrs.get("axes", dataset.parent.attrs.get("axes"))
    return re.split("[:,]", text(stated)) if text(stated) else list(map(text, np.ravel(stated)))


def external_names(file: Any) -> list[str]:
    """Return the names of the links and the datasets whose samples are in other files."""
    found = links(file)
    names = [name for name, link in found.items() if isinstance(link, h5py.ExternalLink)]
    for name, link in found.items():
        if isinstance(link, h5py.HardLink) and _is_numeric(node := file[name]):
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


def _is_numeric(dataset: Any) -> bool:
    if not isinstance(dataset, h5py.Dataset):
        return False
    is_plain = dataset.dtype.kind in "iufc" and not h5py.check_enum_dtype(dataset.dtype)
    return bool(is_plain and dataset.shape and dataset.size)


def _candidates(group: Any) -> dict[str, Any]:
    """Return the datasets that hold measurements, and not coordinates, bounds or flags."""
    names = (name for name, link in links(group).items() if not isinstance(link, h5py.SoftLink))
    found = {name: node for name in names if _is_numeric(node := group.get(name))}
    # One dataset may have several names.
    present = {node: name for name, node in reversed(found.items())}
    mentions = (text(node.attrs.get(key)) for node in present for key in _REFERENCES)
    described = set(" ".join(mentions).split())
    return {
        name: node
        for node, name in sorted(present.items(), key=lambda item: item[1])
        if not node.is_scale
        and not _AUXILIARY.fullmatch(posixpath.basename(name))
        and posixpath.basename(name) not in described
        and not {"flag_values", "flag_masks"} & set(node.attrs)
    }


def _nexus_signal(group: Any) -> str | None:
    """Follow NeXus's ``default`` and ``signal`` attributes to the plottable dataset."""
    path = ""
    for _ in range(8):  # a damaged file may lead in circles
        steps = (text(group.attrs.get(key)) for key in ("signal", "default"))
        if not (step := next(filter(None, steps), None)) or (group := group.get(step)) is None:
            return None
        path = posixpath.join(path, step)
        if isinstance(group, h5py.Dataset):
            return path if _is_numeric(group) else None
    return None


def _largest(found: dict[str, Any], location: str) -> str:
    if not found:
        raise FileError(
            f"it has no dataset of measurements; name one, as in {posixpath.join(location, 'data')}"
        )
    signals = [n for n, node in found.items() if _nexus_signal(node.parent) == n.split("/")[-1]]
    ranks = {name: sum(length > 1 for length in found[name].shape) for name in signals or found}
    names = [name for name in ranks if ranks[name] == max(ranks.values())]
    names.sort(key=lambda name: -found[name].size)
    rivals = [name for name in ranks if _MARGIN * found[name].size > found[names[0]].size]
    rivals = [n for n in rivals if n in names or found[n].size > found[names[0]].size]
    if rivals[1:]:
        raise FileError(
            f"it holds {len(rivals)} datasets that could be meant ({listed(rivals, MOST_NAMED)}); "
            f"name the one to denoise, as in {posixpath.join(location, rivals[0])}"
        )
    return names[0]
