"""The weights of the learned energy on a signal. A network reads each spectrogram as a picture."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import phases
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.cells import Cells
from tvdenoise.models.learned.conditions import Conditions
from tvdenoise.models.learned.frames import LENGTHS, OVERLAP, FramePenalty, filtered, spectra
from tvdenoise.models.learned.network import Network, add_product
from tvdenoise.noise.profile import NoiseEstimate

PERIOD = LENGTHS[-1]
"""Pieces of a signal begin at multiples of this."""

# A long signal is cut into pieces, and short ones are taken together.
_PIECE, _BATCH = 128 * PERIOD, 32 * PERIOD
# About this share of a solve goes on the networks.
_SHARE = 0.6
# Powers are clipped at this multiple of the noise's power, which is 10,000 deviations.
_LARGEST = 1e8


def halo(networks: list[Network]) -> int:
    """Return the distance in samples over which a piece's end affects the weights."""
    rounds, hop = len(networks) // len(LENGTHS), LENGTHS[-1] // OVERLAP
    return rounds * (networks[-1].halo * hop + 2 * PERIOD)


def signal_penalties(
    networks: list[Network],
    signals: Sequence[Array],
    noise: Sequence[Array],
    conditions: Sequence[Conditions],
    threads: Threads,
) -> tuple[list[FramePenalty], Array]:
    """Return the penalty of each signal, and the pilots from which their weights were set.

    Each round has one of `networks` for each frame length. The signals are in float32 and of one
    length, and `noise` is the noise's deviation at each sample. A signal's answer depends neither
    on the others nor on the number of threads.
    """
    count, size, margin = len(signals), len(signals[0]), halo(networks)
    pilots, noise = np.empty((count, size), np.float32), [np.broadcast_to(n, size) for n in noise]
    codes = [np.empty((count, -(-size * OVERLAP // n), n // 2 + 1), np.uint8) for n in LENGTHS]
    together = -(-_BATCH // max(size, PERIOD))

    def work(corner: tuple[int, int]) -> None:
        rows, start = slice(corner[0], corner[0] + together), corner[1]
        lead, piece = min(start, margin), slice(max(start - margin, 0), start + _PIECE + margin)
        samples, deviations = (np.stack([row[piece] for row in a[rows]]) for a in (signals, noise))
        found, guesses = _rounds(networks, samples, deviations, conditions[rows])
        pilots[rows, start : start + _PIECE] = guesses[:, lead : lead + _PIECE]
        for whole, part, length in zip(codes, found, LENGTHS, strict=True):
            first, skipped, most = (n * OVERLAP // length for n in (start, lead, _PIECE))
            whole[rows, first : first + most] = part[:, skipped : skipped + most]
        threads.report(_SHARE * len(samples) * min(_PIECE, size - start))

    corners = [*itertools.product(range(0, count, together), range(0, size, _PIECE))]
    threads.share(work, corners, 1024 * pilots.size)
    cap = float(networks[-1]["cap"])
    return [FramePenalty(size, list(own), cap) for own in zip(*codes, strict=True)], pilots


def noise_powers(noise: Array, estimates: Sequence[NoiseEstimate]) -> list[Array]:
    """Return the noise's power in each signal, frame and frequency, for whole `PERIOD`s."""
    gains, powers = np.array([estimate.gains((PERIOD,)) for estimate in estimates]), []
    for length in LENGTHS:
        hop, spectrum = length // OVERLAP, gains[:, None, :: PERIOD // length]
        variances = np.square(noise, dtype=float).reshape(len(noise), -1, hop, 1).mean(axis=2)
        powers.append(np.maximum(variances * (hop * spectrum**2), 1e-30).astype(np.float32))
    return powers


@cache
def regridding(source: int, target: int) -> Array:
    """Return the matrix that resamples a power spectrum from one frame length to another."""
    distances = np.subtract.outer(np.fft.rfftfreq(source), np.fft.rfftfreq(target))
    weights = np.maximum(1 - np.abs(distances) * min(source, target), 0)
    return np.asarray(weights / weights.sum(axis=0), np.float32)


def _rounds(
    networks: list[Network], signals: Array, noise: Array, conditions: Sequence[Conditions]
) -> tuple[list[Array], Array]:
    size, told = signals.shape[1], np.array([each.vector() for each in conditions])
    border = [(0, -size % PERIOD)]
    floors = noise_powers(mirror(noise, border), [each.estimates[0] for each in conditions])

    def powers(samples: Array) -> list[Array]:
        found = (spectra(mirror(samples, border), length) for length in LENGTHS)
        pairs = zip(found, floors, strict=True)
        return [np.minimum(z.real**2 + z.imag**2, _LARGEST * floor) / floor for z, floor in pairs]

    pilot, noisy = signals, powers(signals)
    for first in range(0, len(networks), len(LENGTHS)):
        group, seen = networks[first : first + len(LENGTHS)], powers(pilot) if first else noisy
        codes = [
            _codes(network, seen, noisy[scale], scale, told)[:, : -(-size * OVERLAP // length)]
            for scale, (network, length) in enumerate(zip(group, LENGTHS, strict=True))
        ]
        if group[-1] is not networks[-1]:
            pilot = signals
            for network, code, length in zip(group[::-1], codes[::-1], LENGTHS[::-1], strict=True):
                gates = np.square(code, dtype=np.float32) * (network["cap"] / 255**2)
                pilot = pilot - filtered(pilot, length, gates)
    return codes, pilot


def _codes(network: Network, powers: list[Array], noisy: Array, scale: int, told: Array) -> Array:
    """Run one network on the pilots' powers at every length, and the data's at this `scale`."""
    (count, frames, rates), gap = noisy.shape, network.period
    padded = np.zeros((len(LENGTHS) + 2, count, frames + gap, rates + -rates % gap), np.float32)
    features = padded[:, :, :frames, :rates]
    for other, power in enumerate(powers):
        power = power.reshape(count, min(frames, power.shape[1]), -1, power.shape[2]).mean(axis=2)
        if other != scale:  # BLAS would round differently with its threads and the piece's length.
            power = np.einsum("...k,kj->...j", power, regridding(LENGTHS[other], LENGTHS[scale]))
        features[other] = np.log(power + network["floor"]).repeat(frames // power.shape[1], 1)
    features[-2], features[-1] = np.log(noisy + 1), np.log(np.arange(rates) + 0.5) / 2

    # The spectrograms lie one below another, as one picture.
    picture = padded.reshape(len(padded), -1, padded.shape[3])
    cells = Cells(Cells.over(picture.shape[1:]).shape, frames // 2, gap // 2)
    (matrix, bias), shifts = network.layer("first 0"), network["conditions 0.weight"]
    shifts = np.einsum("hc,ic->hi", shifts, told).repeat(cells.run + cells.gap, 1)
    hidden, last = [cells.blank(len(matrix))], cells.blank(4)
    cells.interior(hidden[0])[...] = shifts[..., None]
    add_product(matrix, bias, cells, cells.flat(np.concatenate(phases(picture, 2))), hidden[0])
    np.maximum(hidden[0] * cells.inside, 0, out=hidden[0])
    network.middle(hidden, cells)
    add_product(*network.layer("last 0"), cells, hidden[0], last)
    picture[scale] *= -network["skip 0"].item()
    for corner, values in zip(phases(picture[scale], 2), cells.interior(last), strict=True):
        corner += values
    return np.asarray(128 + 127.5 * np.tanh(features[scale] / 2), np.uint8)
