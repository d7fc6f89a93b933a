"""The trained parameters, and the networks' hidden layers.

A network works on cells of two samples a side. Its first layer reads all the features of a cell.
Residual blocks then run on the cells and on coarser grids, and its last layer gives an output
for each filter at each sample of the cell.
"""

import math
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, load_npz
from tvdenoise.kernels.products import CHUNK, pool, residual_block, unpool
from tvdenoise.models.learned.bank import FlatLayout

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Network:
    """One network of a parameter file.

    Attributes
    ----------
    arrays : dict
        ``first``, ``first_bias`` and ``conditions`` are the first layer; ``last``, ``last_bias``
        and ``skip`` the last. Block n has ``wide n``, ``bias n`` and ``narrow n``, and ``depths``
        counts the blocks on each grid from the finest. ``floor`` is added to squared responses,
        ``cap`` is the greatest weight, and ``filters`` the bank, if it is a trained one.
    """

    arrays: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    @property
    def depths(self) -> list[int]:
        """The number of blocks on each grid, from the finest."""
        return [int(depth) for depth in self["depths"]]

    @property
    def period(self) -> int:
        """The samples in a cell of the coarsest grid. Windows begin and end at its multiples."""
        return int(2 ** len(self.depths))

    @property
    def halo(self) -> int:
        """The distance in samples over which a window's edge affects the outputs."""
        cells = sum(depth << level for level, depth in enumerate(self.depths))
        return 2 * cells + -2 * cells % self.period

    def middle(self, hidden: Array, cells: FlatLayout, level: int = 0) -> Array:
        """Run the blocks of one grid and all coarser ones. `hidden` may be overwritten."""
        if level + 1 < len(self.depths):
            coarse = FlatLayout(tuple(n // 2 for n in cells.shape), 1)
            pooled, places = blank(len(hidden), coarse), _pooling(cells, coarse)
            pool(hidden, pooled, *places)
            change = self.middle(pooled.copy(), coarse, level + 1)
            change -= pooled
            unpool(hidden, change, *places)
        out, kept, first = blank(len(hidden), cells), inside(cells), sum(self.depths[:level])
        offsets = np.add.outer(hidden.shape[1] * np.arange(len(hidden)), cells.offsets).ravel()
        for n in range(first, first + self.depths[level]):
            wide, narrow = self[f"wide {n}"], self[f"narrow {n}"]
            layers = (wide, offsets, self[f"bias {n}"]), (narrow, CHUNK * np.arange(len(wide)))
            residual_block(cells.span, hidden, out, kept, *layers, (rows(wide), rows(narrow)))
            hidden, out = out, hidden
        return hidden


def _pooling(fine: FlatLayout, coarse: FlatLayout) -> tuple[Array, Array, int]:
    """Return the last three arguments of `pool`."""
    ndim = len(fine.shape)
    starts = np.indices((*coarse.shape[:-1], 1)).reshape(ndim, -1)
    flat = np.column_stack([coarse.strides @ (starts + 1), fine.strides @ (2 * starts + 1)])
    corners = np.indices([2] * (ndim - 1) + [1]).reshape(ndim, -1)
    return flat, fine.strides @ corners, coarse.shape[-1]


@cache
def networks(kind: str) -> list[Network]:
    """Load the networks for "signal", "grey", "colour" or "volume", in the order of their use."""
    return unpack(load_npz(resources.files(__package__) / "parameters" / f"{kind}.npz"))


def unpack(stored: dict[str, Array]) -> list[Network]:
    """Read arrays named "network/name". Matrices are bytes, with a "/scale" for each row."""
    if stored.pop("format") != FORMAT:
        raise ValueError("The learned parameters are of another release; reinstall tvdenoise.")
    found: dict[int, dict[str, Array]] = {}
    for key, values in stored.items():
        index, name, *is_scale = key.split("/")
        if not is_scale:
            scaled = values.astype(np.float32) * stored.get(f"{key}/scale", 1)
            found.setdefault(int(index), {})[name] = np.asarray(scaled, np.float32, order="C")
    return [Network(found[index]) for index in sorted(found)]


def blank(channels: int, cells: FlatLayout) -> Array:
    """Return flat channels of zeros, an odd number of cache lines long to avoid cache conflicts."""
    lines = -(-math.prod(cells.padded) // 16)
    return np.zeros((channels, 16 * (lines | 1)), np.float32)


def with_border(flat: Array, cells: FlatLayout) -> Array:
    """View flat channels as a grid of cells and its border."""
    return flat[..., : math.prod(cells.padded)].reshape(*flat.shape[:-1], *cells.padded)


def interior(flat: Array, cells: FlatLayout) -> Array:
    """View flat channels as a grid of cells."""
    core: Any = (..., *cells.core)
    return np.asarray(with_border(flat, cells)[core])


def inside(cells: FlatLayout) -> Array:
    """Return one flat channel that is 1 in the cells and 0 in their border."""
    marks: Array = blank(1, cells)[0]
    interior(marks, cells)[...] = 1
    return marks


def rows(matrix: Array) -> Array:
    """Return scratch space for the product of a matrix with one chunk."""
    return np.empty((len(matrix), CHUNK), np.float32)
