"""The trained parameters, and the networks' hidden layers.

A network is a U-Net on cells of two samples a side, and on levels of ever larger cells. A level's
first layer reads the features of a cell, and its last layer gives the cell's outputs. Between them
the channels go down to the coarsest level, and come up again through residual blocks.
"""

from dataclasses import dataclass
from functools import cache
from importlib import resources
from zlib import crc32

import numpy as np

from tvdenoise.arrays import Array, load_npz
from tvdenoise.kernels.products import CHUNK, add_layer, pool, residual_block, unpool
from tvdenoise.models.learned.cells import Cells, padded_rows, rows

FORMAT = 2
_FOLDER = resources.files(__package__) / "parameters"


@dataclass(frozen=True, eq=False)
class Network:
    """One network of a parameter file.

    Attributes
    ----------
    arrays : dict
        Level k has the layers ``first k``, ``conditions k``, ``down k``, ``up k`` and ``last k``,
        and its block n has ``wide k n`` and ``narrow k n``. ``depths`` counts each level's blocks.
        ``floor`` is added to squared responses, ``skip k`` takes their logarithms straight to the
        outputs, and ``cap`` is the greatest weight. ``filters p k`` is the bank of plane p.
    """

    arrays: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    @property
    def depths(self) -> list[int]:
        """The number of blocks on each level, from the finest."""
        return [int(depth) for depth in self["depths"]]

    @property
    def period(self) -> int:
        """The samples in a cell of the coarsest level. Windows begin and end at its multiples."""
        return int(2 ** len(self.depths))

    @property
    def halo(self) -> int:
        """The distance in samples over which a window's edge affects the outputs."""
        cells = sum(depth << level for level, depth in enumerate(self.depths))
        return 2 * cells + -2 * cells % self.period

    def layer(self, name: str) -> tuple[Array, Array]:
        """Return a layer's matrix and bias."""
        return self[f"{name}.weight"], self[f"{name}.bias"]

    def first(self, level: int, conditions: Array) -> tuple[Array, Array]:
        """Return a level's first layer, with the conditions in its bias."""
        matrix, bias = self.layer(f"first {level}")
        return matrix, bias + self[f"conditions {level}.weight"] @ conditions

    def middle(self, hidden: list[Array], cells: Cells, level: int = 0) -> None:
        """Replace the channels of each level after its first layer by those before its last.

        The list is extended to the levels that have no first layer.
        """
        if (below := level + 1) < len(self.depths):
            coarse, width = cells.coarse, len(hidden[level])
            between, places = coarse.blank(width), _pooling(cells, coarse)
            pool(hidden[level], between, *places)
            if len(hidden) == below:
                hidden.append(coarse.blank(len(self[f"down {below}.bias"])))
            add_product(*self.layer(f"down {below}"), coarse, between, hidden[below])
            self.middle(hidden, coarse, below)
            between[:] = 0
            add_product(*self.layer(f"up {below}"), coarse, hidden[below], between)
            unpool(hidden[level], between, *places)
        out, offsets = np.zeros_like(hidden[level]), cells.neighbours(len(hidden[level]))
        for n in range(self.depths[level]):
            (wide, bias), narrow = (
                self.layer(f"wide {level} {n}"),
                self[f"narrow {level} {n}.weight"],
            )
            layers = (wide, offsets, bias), (narrow, CHUNK * np.arange(len(wide)))
            scratch = rows(len(wide)), rows(len(narrow))
            residual_block(cells.span, hidden[level], out, cells.inside, *layers, scratch)
            hidden[level], out = out, hidden[level]


def add_product(matrix: Array, bias: Array, cells: Cells, source: Array, out: Array) -> None:
    """Add matrix · source + bias to the flat channels `out`, in each cell."""
    whole = padded_rows(matrix)
    layer = whole, cells.length * np.arange(len(source)), bias
    add_layer(cells.span, source, out, cells.inside, layer, rows(len(whole)))


def _pooling(fine: Cells, coarse: Cells) -> tuple[Array, Array, int]:
    """Return the last three arguments of `pool`."""
    ndim = len(fine.shape)
    starts = np.indices((*coarse.shape[:-1], 1)).reshape(ndim, -1)
    flat = np.column_stack([coarse.strides @ (starts + 1), fine.strides @ (2 * starts + 1)])
    corners = np.indices([2] * (ndim - 1) + [1]).reshape(ndim, -1)
    return flat, fine.strides @ corners, coarse.shape[-1]


@cache
def networks(kind: str) -> list[Network]:
    """Load the networks for "signal", "grey", "colour" or "volume", in the order of their use."""
    return unpack(load_npz(_FOLDER / f"{kind}.npz"))


def fingerprint() -> list[int]:
    """Return numbers that change when any network is trained again."""
    return sorted(crc32(file.read_bytes()) for file in _FOLDER.iterdir() if ".npz" in file.name)


def unpack(stored: dict[str, Array]) -> list[Network]:
    """Read arrays named "network/name"."""
    if stored.pop("format") != FORMAT:
        raise ValueError("The learned parameters are of another release; reinstall tvdenoise.")
    found: dict[int, dict[str, Array]] = {}
    for key, values in stored.items():
        index, name = key.split("/")
        found.setdefault(int(index), {})[name] = np.asarray(values, np.float32, order="C")
    return [Network(found[index]) for index in sorted(found)]
