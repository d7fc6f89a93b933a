"""Choosing the dataset of an HDF5 file to denoise.

A file that declares its signals, as NeXus and NWB do, offers nothing else: its other arrays are
calibrations, monitors and tables. Among the candidates, one must stand out by its dimensions.
"""

import posixpath
from typing import Any

import h5py

from tvdenoise.errors import listed
from tvdenoise.io.document import FileError
from tvdenoise.io.limits import DEEPEST
from tvdenoise.io.science import datasets
from tvdenoise.io.science.datasets import MOST_NAMED, is_numeric, word
from tvdenoise.io.science.hdf5_axes import nexus_axes
from tvdenoise.preprocessing.description import cf

# The main dataset must be this many times as large as any other with as many dimensions.
_MARGIN = 8


def choose(file: Any, wanted: str, file_name: str) -> tuple[str, int]:
    """Return the path of dataset `wanted`, or of that group's main one, and a count of the rest."""
    node = _follow(file, wanted or "/")
    if node is None:
        known = listed(list(_measurements(file, list(datasets.links(file)))), MOST_NAMED) or "none"
        raise FileError(f"it has nothing at {wanted}; its datasets are: {known}")
    if isinstance(node, h5py.Dataset):
        if not is_numeric(node):
            raise FileError(f"{wanted} is not an array of plain numbers; name another dataset")
        return wanted, 0
    everything = list(datasets.links(node))
    found = _measurements(node, everything)
    name = _largest(_signals(node, everything, found), posixpath.join(file_name, wanted))
    return posixpath.join(wanted, name), len(found.keys() - {name})


def _signals(root: Any, everything: list[str], measurements: dict[str, Any]) -> dict[str, Any]:
    """Return the datasets that a group declares as its signals, or else its `measurements`."""
    if "nwb_version" in root.file.attrs:
        recorded = [path for path in everything if not path.startswith("stimulus/")]
        return _measurements(root, [path for path in recorded if _is_recording(root.get(path))])
    default = _default(root)
    if is_numeric(node := root.get(default or ".")):
        return {default: node}
    plots = {
        path: names
        for path in dict.fromkeys(["", default, *everything])
        if isinstance(node := root.get(path or "."), h5py.Group)
        and (names := _plotted(node)) is not None
    }
    if not plots:
        return measurements
    preferred = [path for path in plots if f"{path}/".startswith(f"{default}/")] or plots
    paths = [posixpath.join(path, name) for path in preferred for name in plots[path]]
    named = {path: node for path in paths if is_numeric(node := _follow(root, path))}
    return _measurements(root, paths) or named


def _default(group: Any) -> str:
    """Return the path to which NeXus's ``default`` attributes lead."""
    path = ""
    for _ in range(8):  # a damaged file may lead in circles
        step = word(group, "default") if isinstance(group, h5py.Group) else ""
        if not step or (group := _follow(group, step)) is None:
            break
        path = posixpath.join(path, step)
    return path


def _plotted(group: Any) -> list[str] | None:
    """Return the names that may be the signal of an NXdata group, or None for another group."""
    if (kind := word(group, "NX_class")) not in ("NXdata", ""):
        return None
    if (signal := word(group, "signal")) and signal in group:
        return [signal]
    if not kind:
        return None
    # Before 2014, the signal was marked on the field itself.
    fields = {name: node for name in group if is_numeric(node := group.get(name))}
    marks = {name: node.attrs.get("signal") for name, node in fields.items()}
    if marked := [
        n for n, mark in marks.items() if cf.text(mark) == "1" or cf.numbers(mark) == [1]
    ]:
        return marked
    return ["data"] if "data" in group else [n for n in group if n not in nexus_axes(group)]


def _is_recording(node: Any) -> bool:
    """Tell whether an object is the data of an NWB time series, or an NWB picture."""
    return is_numeric(node) and bool(
        datasets.series_type(node) or word(node, "neurodata_type").endswith("Image")
    )


def _follow(group: Any, path: str) -> Any:
    """Return the object at a path, or None. Raise `FileError` if it is in a file that is absent."""
    node = group.get(path)
    for _ in range(DEEPEST if node is None else 0):
        folder, name = posixpath.split(path)
        group = _follow(group, folder) if folder.strip("/") else group[folder or "."]
        link = group.get(name, getlink=True) if name and isinstance(group, h5py.Group) else None
        if isinstance(link, h5py.ExternalLink):
            raise FileError(
                f"its data lies in {link.filename}, which is absent or lacks {link.path}; "
                "get that file, and denoise it instead"
            )
        if not isinstance(link, h5py.SoftLink):
            break
        path = link.path
    return node


def _measurements(root: Any, paths: list[str]) -> dict[str, Any]:
    """Return those of the datasets that are no coordinates, palettes or the like, each once."""
    names: dict[Any, str] = {}
    for path in sorted(paths, key=lambda p: isinstance(root.get(p, getlink=True), h5py.SoftLink)):
        if is_numeric(node := root.get(path)):
            names.setdefault(node, path)
    variables = {path: (datasets.attributes(node), node.dtype) for node, path in names.items()}
    scales = {
        names[node] for node in names if word(node, "CLASS") in ("DIMENSION_SCALE", "PALETTE")
    }
    nodes = {path: node for node, path in names.items()}
    return {path: nodes[path] for path in sorted(cf.main_variables(variables, scales))}


def _largest(found: dict[str, Any], location: str) -> str:
    if not found:
        raise FileError(
            f"it has no dataset of measurements; name one, as in {posixpath.join(location, 'data')}"
        )
    ranks = {name: sum(length > 1 for length in node.shape) for name, node in found.items()}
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
