"""The learned model in plain NumPy and SciPy, written from its definition."""

import itertools

import numpy as np
from scipy import sparse, special

from tvdenoise.models.learned.frames import LENGTHS


def mirrored(size, before, after):
    """Return the index of the sample at each place of a mirrored axis."""
    places = np.arange(-before, size + after) % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


def responses(filters, samples):
    side = round(filters.shape[1] ** (1 / samples.ndim))
    padded = samples[np.ix_(*(mirrored(n, side // 2, side // 2) for n in samples.shape))]
    windows = np.lib.stride_tricks.sliding_window_view(padded, (side,) * samples.ndim)
    return np.moveaxis(windows.reshape(*samples.shape, -1) @ filters.T, -1, 0)


def bank_matrix(penalty):
    """Return KᵀWK of a picture or a volume."""
    shape, (count, taps) = penalty.layout.shape, penalty.filters.shape
    size = int(np.prod(shape))
    sources = responses(np.eye(taps), np.arange(size).reshape(shape)).astype(int).reshape(taps, -1)
    weights = penalty.cap * (penalty.codes[(..., *penalty.layout.core)] / 255) ** 2
    total = sparse.csr_array((size, size))
    for own, weight in zip(penalty.filters.astype(float), weights.reshape(count, -1), strict=True):
        entries = np.repeat(own - own.mean(), size), (np.tile(range(size), taps), sources.ravel())
        matrix = sparse.csr_array(entries, (size, size))
        total = total + matrix.T @ sparse.diags_array(weight) @ matrix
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


def middle(network, hidden, level=0):
    ndim = hidden.ndim - 1
    if level + 1 < len(network.depths):
        pooled = np.mean([hidden[corner] for corner in corners(ndim)], axis=0)
        hidden = hidden + np.kron(middle(network, pooled, level + 1) - pooled, np.ones([2] * ndim))
    first = sum(network.depths[:level])
    for n in range(first, first + network.depths[level]):
        padded = np.pad(hidden, [(0, 0)] + [(1, 1)] * ndim)
        windows = np.lib.stride_tricks.sliding_window_view(padded, [3] * ndim, range(1, ndim + 1))
        windows = np.moveaxis(windows, 0, ndim).reshape(*hidden.shape[1:], -1)
        inner = windows @ network[f"wide {n}"].T + network[f"bias {n}"]
        inner = np.maximum(inner, inner / 8)
        hidden = hidden + np.moveaxis(inner @ network[f"narrow {n}"].T, -1, 0)
    return hidden


def roots(network, planes, sigma, told):
    """Return √(w/cap) under white noise, for planes whose sides are whole periods."""
    filters, ndim = network["filters"].astype(float), planes.ndim - 1
    unit = filters / np.linalg.norm(filters, axis=1, keepdims=True) / sigma
    z = np.array([responses(unit, plane) for plane in planes])
    own = np.log(z**2 + network["floor"])
    features = np.concatenate([own, z[:, :8] / np.sqrt(z[:, :8] ** 2 + 9)], axis=1)
    packed = np.concatenate([plane[corner] for plane in features for corner in corners(ndim)])
    shift = network["first_bias"] + network["conditions"] @ told
    hidden = np.maximum(np.tensordot(network["first"], packed, 1).T + shift, 0).T
    last = (np.tensordot(network["last"], middle(network, hidden), 1).T + network["last_bias"]).T
    last = last.reshape(len(planes), 2**ndim, -1, *last.shape[1:])
    out = -(own.T * network["skip"].T).T
    for phase, corner in enumerate(corners(ndim)):
        out[corner] += last[:, phase]
    return special.expit(out)
