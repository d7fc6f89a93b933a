"""Finding the dataset of an HDF5 file that is meant, and the names of its dimensions."""

import json
import posixpath
import re
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from tvdenoise.io.document import FileError

_AUXILIARY = re.compile(r"(?i)(.*[_\W])?(masks?|labels?|flags?|quality|errors?|bnds|bounds)")
# A dataset is the main one if no other of as many dimensions comes near it in size.
_MARGIN = 8
_REFERENCES = ("coordinates", "bounds", "ancillary_variables")


def text(value: Any) -> str:
    """Return an attribute as text, however it is stored; or nothing, if it is not text."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""


def numbers(value: Any) -> list[float]:
    """Return an attribute's real numbers, if it has any."""
    array = np.asarray(value)
    return list(map(float, array.ravel())) if array.dtype.kind in "iuf" else []


def choose(file: Any, wanted: str, file_name: str) -> tuple[str, int]:
    """Return the path of the dataset `wanted`, or of the main one in it, and a count of others."""
    node = file.get(wanted or "/")
    if node is None:
        listed = ", ".join(list(_candidates(file))[:8]) or "none"
        raise FileError(f"it has nothing at {wanted}; its datasets are: {listed}")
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


def has_outside_links(file: Any) -> bool:
    """Tell whether anything in a file is a link to another file."""
    return bool(file.visititems_links(lambda _, link: isinstance(link, h5py.ExternalLink) or None))


def _is_numeric(dataset: Any) -> bool:
    is_plain = dataset.dtype.kind in "iufc" and not h5py.check_enum_dtype(dataset.dtype)
    return bool(is_plain and dataset.shape and dataset.size)


def _candidates(group: Any) -> dict[str, Any]:
    """Return the datasets that hold measurements, and not coordinates, bounds or flags."""
    found: dict[str, Any] = {}

    def visit(name: str, link: Any) -> None:
        node = None if isinstance(link, h5py.SoftLink) else group.get(name)
        if isinstance(node, h5py.Dataset) and _is_numeric(node):
            found[name] = node

    group.visititems_links(visit)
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
    """Follow the attributes by which NeXus leads to the data to be shown."""
    path = ""
    for _ in range(8):  # a damaged file may lead in circles
        steps = (text(group.attrs.get(key)) for key in ("signal", "default"))
        if not (step := next(filter(None, steps), None)) or (group := group.get(step)) is None:
            return None
        path = posixpath.join(path, step)
        if isinstance(group, h5py.Dataset):
            return path if _is_numeric(group) else None
    return None


def _largest(found: dict[str, Any], place: str) -> str:
    if not found:
        raise FileError(
            f"it has no dataset of measurements; name one, as in {posixpath.join(place, 'data')}"
        )
    signals = [n for n, node in found.items() if _nexus_signal(node.parent) == n.split("/")[-1]]
    ranks = {name: sum(length > 1 for length in found[name].shape) for name in signals or found}
    names = [name for name in ranks if ranks[name] == max(ranks.values())]
    names.sort(key=lambda name: -found[name].size)
    rivals = [name for name in ranks if _MARGIN * found[name].size > found[names[0]].size]
    rivals = [n for n in rivals if n in names or found[n].size > found[names[0]].size]
    if rivals[1:]:
        listed = ", ".join(rivals[:6]) + (", ..." if rivals[6:] else "")
        raise FileError(
            f"it holds {len(rivals)} datasets that could be meant ({listed}); "
            f"name the one to denoise, as in {posixpath.join(place, rivals[0])}"
        )
    return names[0]
