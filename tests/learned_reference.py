"""The learned model in plain NumPy and SciPy, written from its definition."""

import itertools
from functools import reduce

import numpy as np
from scipy import sparse, special

from tvdenoise.kernels.filter_bank import LOG_STRONG
from tvdenoise.models.learned.cells import Cells
from tvdenoise.models.learned.frames import LENGTHS


def mirrored(size, before, after):
    """Return the index of the sample at each place of a mirrored axis."""
    places = np.arange(-before, size + after) % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


def taps(shape):
    """Return the flat index of the sample under each tap of each cell, shaped (taps, *cells)."""
    side = {2: 6, 3: 4}[len(shape)]
    places = np.ix_(*(mirrored(n, side // 2 - 1, side // 2 - 1 + n % 2) for n in shape))
    padded = np.arange(np.prod(shape)).reshape(shape)[places]
    windows = np.lib.stride_tricks.sliding_window_view(padded, (side,) * len(shape))
    windows = windows[corners(len(shape))[0][1:]]
    return np.moveaxis(windows.reshape(*windows.shape[: len(shape)], -1), -1, 0)


def coarsening(shape):
    """Return the matrix from a level's samples to the next one's."""
    pairs = [np.eye(n)[mirrored(n, 0, n % 2)].reshape(-1, 2, n).sum(axis=1) / 2**0.5 for n in shape]
    return reduce(sparse.kron, map(sparse.csr_array, pairs))


def weights(penalty, level):
    shape = tuple(-(-n // 2 ** (level + 1)) for n in penalty.shape)
    return penalty.cap * (Cells(shape).interior(penalty.codes[level]) / 255) ** 2


def bank_matrix(penalty):
    """Return KᵀWK of a picture or a volume."""
    shape, size = penalty.shape, int(np.prod(penalty.shape))
    total, to_level = sparse.csr_array((size, size)), sparse.eye_array(size, format="csr")
    for level, filters in enumerate(penalty.filters):
        sources = taps(shape).reshape(filters.shape[1], -1)
        places = np.indices(sources.shape)[1].ravel(), sources.ravel()
        for own, weight in zip(filters.astype(float), weights(penalty, level), strict=True):
            entries = np.repeat(own - own.mean(), weight.size), places
            matrix = sparse.csr_array(entries, (weight.size, to_level.shape[0])) @ to_level
            total = total + matrix.T @ sparse.diags_array(weight.ravel()) @ matrix
        to_level, shape = coarsening(shape) @ to_level, taps(shape).shape[1:]
    return total


def frame_matrix(penalty):
    """Return KᵀWK of a signal."""
    size = penalty.samples
    total = np.zeros((size, size))
    for length, codes in zip(LENGTHS, penalty.codes, strict=True):
        hop, taper = length // 4, np.sin(np.pi * (np.arange(length) + 0.5) / length) / 2**0.5
        analysis = np.fft.fft(np.diag(taper) - np.outer(taper, taper**2) / (taper @ taper), axis=0)
        places = mirrored(size, 3 * hop // 2, 2 * length)
        for frame, own in enumerate(penalty.cap * (codes / 255) ** 2):
            weights = np.concatenate([own, own[-2:0:-1]]) / length / len(LENGTHS)
            rows = analysis @ np.eye(size)[places[frame * hop : frame * hop + length]]
            total += (rows.conj().T @ (weights[:, None] * rows)).real
    return sparse.csr_array(total)


def corners(ndim):
    return [
        (..., *(slice(start, None, 2) for start in corner))
        for corner in itertools.product((0, 1), repeat=ndim)
    ]


def layer(network, name, channels):
    bias = network.arrays.get(f"{name}.bias", 0)
    return (np.tensordot(network[f"{name}.weight"], channels, 1).T + bias).T


def middle(network, hidden, level=0):
    """Return the channels before the last layers of this level and the coarser ones."""
    own, coarser, ndim = hidden[0], [], hidden[0].ndim - 1
    if hidden[1:]:
        pooled = np.mean([own[corner] for corner in corners(ndim)], axis=0)
        below = hidden[1] + layer(network, f"down {level + 1}", pooled)
        coarser = middle(network, [below, *hidden[2:]], level + 1)
        own = own + np.kron(layer(network, f"up {level + 1}", coarser[0]), np.ones([2] * ndim))
    for n in range(network.depths[level]):
        padded = np.pad(own, [(0, 0)] + [(1, 1)] * ndim)
        windows = np.lib.stride_tricks.sliding_window_view(padded, own.shape)
        inner = layer(network, f"wide {level} {n}", windows.reshape(-1, *own.shape[1:]))
        own = own + layer(network, f"narrow {level} {n}", np.maximum(inner, inner / 8))
    return [own, *coarser]


def roots(network, planes, sigma, told):
    """Return each level's √(w/cap) under white noise, for planes whose sides are whole periods."""
    shape, samples, powers, hidden = planes.shape[1:], planes.reshape(len(planes), -1), [], []
    for level in range(len(network.depths)):
        features = []
        for index, plane in enumerate(samples):
            filters = network[f"filters {index} {level}"].astype(float)
            unit = filters / np.linalg.norm(filters, axis=1, keepdims=True) / sigma
            z = np.tensordot(unit, plane[taps(shape)], 1)
            features += [np.log(z**2 + network["floor"]), z[:16] / np.sqrt(z[:16] ** 2 + 9)]
        first = layer(network, f"first {level}", np.concatenate(features))
        hidden.append(np.maximum(first.T + layer(network, f"conditions {level}", told), 0).T)
        powers.append(np.concatenate(features[::2]))
        samples, shape = samples @ coarsening(shape).T, first.shape[1:]
    return [
        np.minimum(
            special.expit(
                layer(network, f"last {k}", own) - (powers[k].T * network[f"skip {k}"]).T
            ),
            1 / (1 + np.exp(2 * (powers[k] - LOG_STRONG))),
        )
        for k, own in enumerate(middle(network, hidden))
    ]
