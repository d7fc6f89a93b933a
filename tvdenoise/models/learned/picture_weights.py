"""The weights of the learned energy on a grey or colour picture, or on a volume."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import phases
from tvdenoise.kernels.filter_bank import read_features, write_codes
from tvdenoise.kernels.products import CHUNK
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned import network as nets
from tvdenoise.models.learned.bank import BankPenalty, FlatLayout
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.network import Network
from tvdenoise.noise.profile import FREQUENCIES, NoiseEstimate

RADII = {2: 2, 3: 1}
"""The radius of the filters, by the number of axes."""

_TILE_SIDES = {2: 256, 3: 96}
# About log 5: the greatest ratio, between planes' noise levels or spacings, seen in training.
_MOST_LOG_RATIO = 1.6


@dataclass(frozen=True, eq=False)
class Conditions:
    """A network's inputs that describe a whole picture rather than one sample.

    Attributes
    ----------
    estimates : sequence of NoiseEstimate
        The noise of each plane.
    axes : tuple of int
        The axes along which the noise has that spectrum.
    spacing : tuple of float
        The sample distances, of which the finest is 1.
    """

    estimates: Sequence[NoiseEstimate]
    axes: tuple[int, ...]
    spacing: tuple[float, ...]

    def vector(self) -> Array:
        """Return the logarithms of each plane's spectrum and level, and of the spacing."""
        spectra = np.log([estimate.amplitudes(FREQUENCIES) for estimate in self.estimates])
        spectra = np.maximum(spectra - spectra[:, 2:3], -3)
        levels = [estimate.sigma / self.estimates[0].sigma for estimate in self.estimates[1:]]
        ratios = np.log([*levels, *self.spacing]).clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO)
        return np.concatenate([spectra.ravel(), ratios], dtype=np.float32)

    def covariances(self) -> Array:
        """Return each plane's covariance of unit noise between the taps of a filter."""
        ndim, sides = len(self.spacing), (32,) * len(self.axes)
        taps = np.indices([2 * RADII[ndim] + 1] * ndim).reshape(ndim, -1)
        lags = taps[:, :, None] - taps[:, None]
        in_one_slice = ~np.delete(lags, self.axes, axis=0).any(axis=0)
        covariances = [
            np.fft.irfftn(estimate.gains(sides) ** 2, sides, range(len(sides)))
            for estimate in self.estimates
        ]
        return np.array(
            [plane[tuple(lags[list(self.axes)])] * in_one_slice for plane in covariances]
        )


def picture_penalties(
    networks: list[Network], planes: Array, noise: Array, conditions: Conditions, threads: Threads
) -> tuple[list[BankPenalty], Array]:
    """Return the penalty of each plane, and the pilot from which its weights were set.

    Each network but the last makes a better pilot by shrinking the data's filter responses.
    `planes` is the data in float32, shaped (planes, *space), and `noise` is the noise's deviation
    at each sample. The answer does not depend on the number of threads.
    """
    layout = FlatLayout(planes.shape[1:], RADII[planes.ndim - 1])
    codes = np.zeros((len(planes), len(networks[0]["filters"]), *layout.padded), np.uint8)
    pilot = planes
    for network in networks:
        _Pass(network, pilot, noise, conditions, layout, codes).run(threads)
        filters, cap = network["filters"], float(network["cap"])
        penalties = [BankPenalty(layout, filters, plane_codes, cap) for plane_codes in codes]
        if network is not networks[-1]:
            pilot = planes.copy()
            for plane, penalty in zip(pilot, penalties, strict=True):
                plane -= penalty.normal(plane, threads)
    return penalties, pilot


class _Pass:
    """One network's pass over a picture, in tiles that overlap enough to change no bit."""

    def __init__(
        self,
        network: Network,
        planes: Array,
        noise: Array,
        conditions: Conditions,
        layout: FlatLayout,
        codes: Array,
    ) -> None:
        self._network, self._layout, self._planes = network, layout, planes
        self._noise = np.broadcast_to(noise, planes.shape)
        self._codes = codes.reshape(*codes.shape[:2], -1)
        filters = network["filters"]
        variances = np.einsum("kt,pts,ks->pk", filters, conditions.covariances(), filters)
        self._banks = np.ascontiguousarray(filters / np.sqrt(variances)[..., None], np.float32)
        self._bias = network["first_bias"] + network["conditions"] @ conditions.vector()

    def run(self, threads: Threads) -> None:
        """Fill in the codes."""
        shape, period = self._layout.shape, self._network.period
        cuts = []
        for length in shape:
            step = -(-length // -(-length // _TILE_SIDES[len(shape)]))
            step += -step % period
            cuts.append([range(at, min(at + step, length)) for at in range(0, length, step)])
        tiles = list(itertools.product(*cuts))
        waiting, cost = iter(tiles), 256 * self._planes.size

        def work(_: int) -> None:
            for tile in waiting:
                if not threads.halt[0]:
                    self._fill(tile)

        threads.run(work, range(min(threads.useful(cost), len(tiles))), cost)

    def _fill(self, tile: tuple[range, ...]) -> None:
        network, count = self._network, self._codes.shape[1]
        window = [
            range(max(span.start - network.halo, 0), min(span.stop + network.halo, length))
            for span, length in zip(tile, self._layout.shape, strict=True)
        ]
        window = [range(w.start, w.stop + -len(w) % network.period) for w in window]
        cells = FlatLayout(tuple(len(w) // 2 for w in window), 1)
        samples, precision = (self._split(a, window, cells) for a in (self._planes, self._noise))
        np.divide(1, np.maximum(precision, 1e-18, out=precision), out=precision)
        offsets = self._phase_offsets(cells, samples.shape[-1])
        view = samples, precision, self._banks, offsets, network["floor"][()]

        first, groups = network["first"], samples.shape[:2]
        hidden, responses = nets.blank(len(first), cells), nets.rows(self._banks[0])
        features = nets.rows(first.T).reshape(*groups, -1, CHUNK)
        layer = first, CHUNK * np.arange(first.shape[1]), self._bias
        scratch = responses, features, nets.rows(first)
        read_features(cells.span, view, hidden, nets.inside(cells), layer, scratch)
        hidden = network.middle(hidden, cells)

        last = (
            network["last"].reshape(*groups, count, -1),
            hidden.shape[1] * np.arange(len(hidden)),
            network["last_bias"].reshape(*groups, count),
            network["skip"],
        )
        outputs, rounded = np.empty_like(responses), np.empty(responses.shape, np.uint8)
        buffers = responses, features[0, 0, :count], outputs, rounded
        places = self._places(tile, window, cells)
        write_codes(cells.span, view, hidden, self._codes, places, last, buffers)

    def _split(self, planes: Array, window: list[range], cells: FlatLayout) -> Array:
        """Lay out a window and a cell around it as (planes, phases, flat cells)."""
        pairs = list(zip(window, self._layout.shape, strict=True))
        part = planes[(slice(None), *(slice(max(w.start - 2, 0), w.stop + 2) for w in window))]
        part = mirror(part, [(max(2 - w.start, 0), max(w.stop + 2 - n, 0)) for w, n in pairs])
        corners = phases(part, len(window))
        flat = nets.blank(len(planes) * len(corners), cells).reshape(len(planes), len(corners), -1)
        for phase, corner in enumerate(corners):
            nets.with_border(flat, cells)[:, phase, : corner.shape[1]] = corner
        return flat

    def _phase_offsets(self, cells: FlatLayout, length: int) -> Array:
        """Return where each tap lies in a split window, for a sample of each phase."""
        ndim, radius = len(cells.shape), self._layout.radius
        taps = np.indices([2 * radius + 1] * ndim).reshape(ndim, 1, -1) - radius
        shifts, corners = np.divmod(np.indices([2] * ndim).reshape(ndim, -1, 1) + taps, 2)
        phase = np.ravel_multi_index(tuple(corners), [2] * ndim)
        return np.asarray(length * phase + np.tensordot(cells.strides, shifts, 1))

    def _places(self, tile: tuple[range, ...], window: list[range], cells: FlatLayout) -> Array:
        """Return the index in the codes of each sample of a split window; 0 outside the tile."""
        along = []
        for span, whole, stride in zip(tile, window, self._layout.strides, strict=True):
            index = np.arange(whole.start, whole.stop)
            in_tile = (span.start <= index) & (index < span.stop)
            along.append(np.where(in_tile, (index + self._layout.radius) * stride, -(1 << 60)))
        corners = phases(np.maximum(reduce(np.add.outer, along), 0), len(window))
        places = np.zeros((len(corners), np.prod(cells.padded)), np.uint64)
        nets.interior(places, cells)[...] = corners
        return places
