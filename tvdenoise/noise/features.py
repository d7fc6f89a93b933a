"""What the estimator's network is told about each patch of a picture.

Every feature is a ratio, free of units. Changing one means training the network again.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, quiet_product

SIDE = 16
"""The side of a patch, which gives four 8×8 blocks, and one more when halved in resolution."""

BIN_EDGES = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.88, 0.96, 0.99, 1])
"""Quantiles of brightness. The top ones are narrow, since a micrograph's content lies there."""

PER_PLANE = 34
"""The features of each of three planes come first. Each begins with its spectrum."""

# Powers are held between these multiples of the unit's square.
_LEAST, _MOST = np.float32(1e-5), np.float32(1e8)
# A smaller difference, in units, is rounding.
_TIE = 1e-3

_INDEX = np.arange(8)
_COSINES = np.cos(np.pi / 8 * np.outer(_INDEX, _INDEX + 0.5)) / np.sqrt([[8], *[[4]] * 7])
_TRANSFORM = np.kron(_COSINES, _COSINES).T.astype(np.float32)
_HALVING = np.kron(*[np.eye(8).repeat(2, axis=0)] * 2) / 2
_HALVED_TRANSFORM = (_HALVING @ _TRANSFORM).astype(np.float32)
_DOWN, _ACROSS = np.indices((8, 8)).reshape(2, -1)
_RADIUS = np.hypot(_DOWN, _ACROSS) / 8


def _rings(*edges: float) -> list[Array]:
    return [(low < _RADIUS) & (high >= _RADIUS) for low, high in pairwise(edges)]


def _means(*sets: Array) -> Array:
    return np.array([mask / mask.sum() for mask in sets], np.float32).T


_COARSE = _means(*_rings(0, 0.13, 0.26, 0.45, 0.75, 2))
_FINE = _means(*_rings(0.2, 0.38, 0.55, 0.74, 0.96, 2))
_BANDS = _means(*_rings(0, 0.4, 0.72, 2))
_DIRECTIONS = _means(
    *(
        way & ring
        for ring in _rings(0.2, 0.55, 2)
        for way in (_DOWN > 3 * _ACROSS, _ACROSS > 3 * _DOWN)
    )
)
_DETAIL = _rings(0.3, 2)[0].astype(np.float32)


class Features(NamedTuple):
    """The features of the patches that are not blank.

    Attributes
    ----------
    rows : ndarray
        One for each patch.
    unit : float
        The standard deviation to which they are relative.
    kept, order : ndarray
        The index of each patch, and of its four blocks from the darkest to the brightest.
    brightness : ndarray
        The mean of each of those blocks in the first plane.
    is_varying : ndarray of bool
        Whether each plane holds more than rounding.
    """

    rows: Array
    unit: float
    kept: Array
    order: Array
    brightness: Array
    is_varying: Array

    def bins(self) -> Array:
        """Return the bin of brightness of each block."""
        return np.asarray(np.searchsorted(BIN_EDGES, _ranks(self.brightness / self.unit)) - 1)


def bin_means(bins: Array, values: Array) -> Array:
    """Average a value for each block over those of `Features.bins` that are not empty."""
    counts = np.bincount(bins.ravel())
    return np.asarray(np.bincount(bins.ravel(), values.ravel())[counts > 0] / counts[counts > 0])


def blocks_of(patches: Array) -> Array:
    """Cut (..., 16, 16) into (..., 4, 64)."""
    lead = patches.shape[:-2]
    return patches.reshape(*lead, 2, 8, 2, 8).swapaxes(-3, -2).reshape(*lead, 4, 64)


def features_of(patches: Array) -> Features | None:
    """Describe (planes, patches, 16, 16), in one plane or three; None if nearly all are blank."""
    planes, total = patches.shape[:2]
    corners = patches[:, :, :1, :1]
    steps = (patches - corners).astype(np.float32, copy=False).reshape(planes, total, -1)
    sizes = np.einsum("pnk,pnk->pn", steps, steps)
    kept = np.flatnonzero(sizes.any(axis=0))
    if len(kept) < max(4, total // 50):
        return None
    if len(kept) < total:
        steps, corners, sizes = steps[:, kept], corners[:, kept], sizes[:, kept]
    is_varying = (sizes > 1e-10 * sizes.max(axis=0)).mean(axis=1) > 0.02
    if planes == 3 and not is_varying[1:].any():
        steps, corners, planes = steps[:1], corners[:1], 1

    squares = steps.reshape(planes, -1, SIDE, SIDE)
    fine = quiet_product(blocks_of(squares).reshape(-1, 64), _TRANSFORM).reshape(planes, -1, 4, 64)
    detail = fine * _DETAIL
    products = np.einsum("pnbk,pnbk->pn", detail, detail) / (4 * _DETAIL.sum())
    unit = float(np.sqrt(np.quantile(products.mean(axis=0) + 1e-12 * sizes.max(axis=0), 0.25)))
    means = (fine[..., 0] / 8 + corners[..., 0].astype(float)) / unit
    order = np.argsort(np.round(means[0] / _TIE), axis=1, kind="stable")
    means = np.take_along_axis(means, order[None], axis=2)
    fine /= unit
    steps /= unit

    rows = np.zeros((len(kept), 3, PER_PLANE), np.float32)
    rows[:, :planes, :-2] = _spectra(fine, steps, order).swapaxes(0, 1)
    tints = means.mean(axis=2)
    rows[:, :planes, -2] = np.arcsinh(tints - np.median(tints, axis=1, keepdims=True)).T / 3
    # An edge shows in luma and chroma alike, and noise does not.
    shared = np.einsum("nbk,pnbk->pn", detail[0], detail) / (4 * _DETAIL.sum())
    spreads = np.sqrt(products) + _TIE * unit
    rows[:, :planes, -1] = 2 * np.abs(shared / spreads / spreads[0]).T

    offsets = corners[0, :, 0, 0].astype(float) / unit
    overall = [planes == 3, np.log(min(len(kept), 256) / 64), 2 * (1 - len(kept) / total)]
    columns = rows.reshape(len(kept), -1), _distribution(squares[0], offsets, means[0])
    table = np.hstack([*columns, np.tile(overall, (len(kept), 1))], dtype=np.float32)
    return Features(table, unit, kept, order, means[0] * unit, is_varying)


def _log_amplitude(power: Array) -> Array:
    """Return half the logarithm of a power, held within the range that the network knows."""
    return np.asarray(np.log(np.minimum(power + _LEAST, _MOST)) / 2)


def _spectra(fine: Array, steps: Array, order: Array) -> Array:
    """Return the log amplitudes of bands, and their mean logarithms, which show lines and JPEG."""

    def pooled(values: Array, means: Array) -> Array:
        sums = quiet_product(values.reshape(-1, 64), means)
        return np.asarray(sums.reshape(*values.shape[:-1], -1))

    power = np.square(fine, out=fine)
    halved = quiet_product(steps.reshape(-1, SIDE**2), _HALVED_TRANSFORM)
    halved = np.square(halved).reshape(len(steps), -1, 64)
    whole = power.sum(axis=2) / 4
    coarse, rings = _log_amplitude(pooled(halved, _COARSE)), _log_amplitude(pooled(whole, _FINE))
    bands = _log_amplitude(pooled(whole, _BANDS))
    each = _log_amplitude(pooled(power, _BANDS)) - bands[:, :, None]
    each = np.take_along_axis(each, order[None, :, :, None], axis=2).reshape(*bands.shape[:2], -1)
    ways = _log_amplitude(pooled(whole, _DIRECTIONS)) - bands[..., [1, 1, 2, 2]]
    power += _LEAST
    logs = pooled(np.log(power, out=power).sum(axis=2) / 8, _BANDS) - bands
    halved_logs = pooled(_log_amplitude(halved), _COARSE[:, 2:]) - coarse[..., 2:]
    parts = coarse[..., :3], rings, coarse[..., 3:], each, ways, 2 * logs + 1.3, halved_logs + 0.6
    return np.concatenate(parts, axis=2)


def _distribution(patches: Array, offsets: Array, means: Array) -> Array:
    """Describe the luma's values and steps, which tell bits, stars and photons from grain."""
    # With the patches last, every step below runs over long rows.
    patches = np.ascontiguousarray(np.moveaxis(patches, 0, 2))
    values, middle = patches.reshape(SIDE**2, -1), means.mean(axis=1)
    lows, highs = values.min(axis=0) + offsets, values.max(axis=0) + offsets
    low, high = lows.min(), highs.max()
    gaps = *(means - means.min()).T, middle - low, high - middle, middle - lows, highs - middle
    found = [*np.log1p(np.maximum(gaps, 0)) / 2, *np.arcsinh(means.T - middle)]
    found += [2 * _ranks(means).mean(axis=1) - 1, 2 * (middle - means.min()) / (np.ptp(means) + 1)]

    def share(mask: Array) -> Array:
        return np.asarray(2 * np.sqrt(mask.sum(axis=0, dtype=np.uint16) / len(mask)))

    found += [share(values < np.float32(low - offsets + _TIE))]
    found += [share(values > np.float32(high - offsets - _TIE))]
    down, across = np.diff(patches, axis=0), np.diff(patches, axis=1)
    peaks = np.diff(down[:, 1:-1], axis=0)
    peaks += np.diff(across[1:-1], axis=1)
    for steps in down, across:
        power = np.square(steps, out=steps).reshape(-1, len(means))
        mean, ties = _log_amplitude(power.mean(axis=0)), share(power < _TIE**2)
        power += _LEAST
        found += [mean, np.log(power, out=power).mean(axis=0) - 2 * mean + 1.3, ties]
    values -= values.mean(axis=0)
    for spread in values, peaks.reshape(-1, len(means)):
        spread /= np.sqrt(np.einsum("kn,kn->n", spread, spread) / len(spread) + _LEAST)
        power = spread * spread
        skew, fourth = (np.einsum("kn,kn->n", power, x) / len(power) for x in (spread, power))
        # By Pearson's inequality, the last is least for a distribution of just two values.
        humps = np.log(np.maximum(fourth - skew**2 - 1, 0) + 1e-3)
        found += [np.arcsinh(2 * skew), np.log(fourth + 0.5) * 2 - 2.5, humps]
    return np.column_stack(found)


def _ranks(values: Array) -> Array:
    """Return quantiles in (0, 1). Rounding keeps ties in the same order in any units."""
    order = np.argsort(np.round((values - values.min()) / _TIE), axis=None, kind="stable")
    ranks = np.empty(values.size)
    ranks[order] = (np.arange(values.size) + 0.5) / values.size
    return ranks.reshape(values.shape)
