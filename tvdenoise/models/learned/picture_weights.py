"""The weights of the learned energy on a grey or colour picture, or on a volume."""

import itertools
import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import phases
from tvdenoise.kernels.filter_bank import SIGNED, View, read_features, write_codes
from tvdenoise.kernels.products import CHUNK
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.bank import SIDES, BankPenalty, pyramid
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.cells import Cells, rows
from tvdenoise.models.learned.conditions import Conditions
from tvdenoise.models.learned.network import Network

_TILE_SIDES = {2: 512, 3: 96}
# About this share of a solve goes on each network.
_SHARE = 0.3

Tile = tuple[range, ...]


def picture_penalties(
    networks: list[Network], planes: Array, noise: Array, conditions: Conditions, threads: Threads
) -> tuple[list[BankPenalty], Array]:
    """Return the penalty of each plane, and the pilot from which its weights were set.

    Each network but the last makes a better pilot by shrinking the data's filter responses.
    `planes` is the data in float32, shaped (planes, *space), and `noise` is the noise's deviation
    at each sample. The answer does not depend on the number of threads.
    """
    pilot, noise = planes, np.broadcast_to(noise, planes.shape)
    for network in networks[:-1]:
        penalties, pilot = _penalties(network, pilot, noise, conditions, threads), planes.copy()
        for plane in pilot:
            plane -= penalties.pop(0).normal(plane, threads)
    return _penalties(networks[-1], pilot, noise, conditions, threads), pilot


class _Level:
    """The first and last layers of one level, and the codes that they make."""

    def __init__(
        self, network: Network, index: int, cells: Cells, covariances: Array, told: Array
    ) -> None:
        self._network, self._index, self._cells, self._told = network, index, cells, told
        self.banks = [network[f"filters {plane} {index}"] for plane in range(len(covariances))]
        pairs = zip(self.banks, covariances, strict=True)
        variances = np.concatenate([np.einsum("kt,ts,ks->k", k, c, k) for k, c in pairs])
        # A window holds means, which are smaller than the scaled sums that the bank reads.
        gains = np.sqrt(2 ** (index * len(cells.shape)) / variances)
        self._filters = np.concatenate(self.banks) * gains[:, None]
        self._starts = np.cumsum([0, *map(len, self.banks)])
        self._codes = cells.blank(len(variances), real=np.uint8)

    @property
    def codes(self) -> list[Array]:
        """The codes of each plane."""
        return np.split(self._codes, self._starts[1:-1])

    def view(self, cells: Cells, samples: Array, noise: Array) -> View:
        """Return what the kernels need to find the features of a window."""
        precision, taps = (
            cells.flat(1 / np.maximum(noise, 1e-18)),
            cells.taps(SIDES[noise.ndim - 1]),
        )
        floor = np.float32(self._network["floor"])
        return cells.split(samples), precision, self._filters, self._starts, taps, floor

    def read(self, cells: Cells, view: View) -> Array:
        """Run the first layer on a window."""
        matrix, bias = self._network.first(self._index, self._told)
        hidden, layer = cells.blank(len(matrix)), (matrix, CHUNK * np.arange(matrix.shape[1]), bias)
        scratch = rows(matrix.shape[1]), rows(len(matrix))
        read_features(cells.span, view, hidden, cells.inside, layer, scratch)
        return hidden

    def write(self, cells: Cells, view: View, hidden: Array, window: Tile, tile: Tile) -> None:
        """Run the last layer on a window, and keep the codes of the tile within it."""
        matrix, bias = self._network.layer(f"last {self._index}")
        skip, side = self._network[f"skip {self._index}"], 2 << self._index
        layer = matrix, cells.length * np.arange(len(hidden)), bias, skip
        codes = cells.blank(len(matrix), real=np.uint8)
        scratch = rows(len(matrix) + SIGNED * len(self.banks)), rows(len(matrix))
        write_codes(cells.span, view, hidden, codes, layer, scratch)
        box = (slice(span.start // side, -(-span.stop // side)) for span in tile)
        target = self._cells.interior(self._codes)[(slice(None), *box)]
        firsts = ((span.start - w.start) // side for span, w in zip(tile, window, strict=True))
        box = (slice(at, at + n) for at, n in zip(firsts, target.shape[1:], strict=True))
        target[...] = cells.interior(codes)[(slice(None), *box)]


def _penalties(
    network: Network, planes: Array, noise: Array, conditions: Conditions, threads: Threads
) -> list[BankPenalty]:
    """Run one network, in tiles that overlap enough to change no bit."""
    shape, told, cost = planes.shape[1:], conditions.vector(), 256 * planes.size
    covariances = conditions.covariances(SIDES[len(shape)], len(network.depths))
    levels = [
        _Level(network, index, cells, covariances[:, index], told)
        for index, cells in enumerate(pyramid(shape, len(network.depths)))
    ]

    def work(tile: Tile) -> None:
        _fill(network, levels, planes, noise, tile)
        threads.report(_SHARE * len(planes) * math.prod(map(len, tile)))

    threads.share(work, _tiles(network, shape, threads.useful(cost)), cost)
    banks = zip(*(level.banks for level in levels), strict=True)
    codes = zip(*(level.codes for level in levels), strict=True)
    cap = float(network["cap"])
    return [BankPenalty(shape, *own, cap) for own in zip(banks, codes, strict=True)]


def _tiles(network: Network, shape: tuple[int, ...], workers: int) -> list[Tile]:
    """Cut as few tiles as keep the workers busy, since the halos are computed twice."""
    lengths = np.array(shape)
    counts = -(-lengths // _TILE_SIDES[len(shape)])
    while counts.prod() < workers and max(lengths / counts) > 4 * network.halo:
        counts[np.argmax(lengths / counts)] += 1
    steps = -(-lengths // (counts * network.period)) * network.period
    pairs = zip(shape, steps.tolist(), strict=True)
    cuts = ([range(at, min(at + step, n)) for at in range(0, n, step)] for n, step in pairs)
    return list(itertools.product(*cuts))


def _fill(network: Network, levels: list[_Level], planes: Array, noise: Array, tile: Tile) -> None:
    window = tuple(
        range(max(span.start - network.halo, 0), min(span.stop + network.halo, length))
        for span, length in zip(tile, planes.shape[1:], strict=True)
    )
    window = tuple(range(w.start, w.stop + -len(w) % network.period) for w in window)
    samples, noise = _cut(planes, window, network.period), _cut(noise, window, 0)
    grids, views, hidden = pyramid(tuple(map(len, window)), len(levels)), [], []
    for level, cells in zip(levels, grids, strict=True):
        # The margin is one cell of the coarsest level, and more than the finer ones need.
        spare = samples.shape[1] // 2 - cells.padded[0]
        core = samples[(slice(None), *(slice(spare, n - spare) for n in samples.shape[1:]))]
        samples, noise = _halved(samples), _halved(noise)
        views.append(level.view(cells, core, noise))
        hidden.append(level.read(cells, views[-1]))
    network.middle(hidden, grids[0])
    for level, cells, view, channels in zip(levels, grids, views, hidden, strict=True):
        level.write(cells, view, channels, window, tile)


def _cut(planes: Array, window: Tile, margin: int) -> Array:
    """Return a window with a margin, mirrored where it passes the picture's border."""
    box = (slice(max(w.start - margin, 0), w.stop + margin) for w in window)
    pairs = zip(window, planes.shape[1:], strict=True)
    widths = [(max(margin - w.start, 0), max(w.stop + margin - n, 0)) for w, n in pairs]
    return mirror(planes[(slice(None), *box)], widths)


def _halved(planes: Array) -> Array:
    """Return the mean of each cell."""
    corners = phases(planes, planes.ndim - 1)
    return np.asarray(sum(corners) / len(corners))
