"""The weights of the learned energy on a signal. A network reads each spectrogram as a picture."""

from functools import cache

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import phases
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.cells import Cells
from tvdenoise.models.learned.conditions import Conditions
from tvdenoise.models.learned.frames import LENGTHS, OVERLAP, FramePenalty, filtered, spectra
from tvdenoise.models.learned.network import Network
from tvdenoise.noise.profile import NoiseEstimate

PERIOD = LENGTHS[-1]
"""Pieces of a signal begin at multiples of this."""

_PIECE = 128 * PERIOD
# Powers are clipped at this multiple of the noise's power, which is 10,000 deviations.
_LARGEST = 1e8


def halo(networks: list[Network]) -> int:
    """Return the distance in samples over which a piece's end affects the weights."""
    rounds, hop = len(networks) // len(LENGTHS), LENGTHS[-1] // OVERLAP
    return rounds * (networks[-1].halo * hop + 2 * PERIOD)


def signal_penalty(
    networks: list[Network], signal: Array, noise: Array, conditions: Conditions, threads: Threads
) -> tuple[FramePenalty, Array]:
    """Return the penalty of a signal, and the pilot from which its weights were set.

    Each round has one of `networks` for each frame length. `signal` is in float32, and `noise` is
    the noise's deviation at each sample. The answer does not depend on the number of threads.
    """
    size, margin, pilot = len(signal), halo(networks), np.empty_like(signal)
    noise = np.broadcast_to(noise, size)
    codes = [np.empty((-(-size * OVERLAP // n), n // 2 + 1), np.uint8) for n in LENGTHS]
    starts = range(0, size, _PIECE)
    waiting = iter(starts)

    def work(_: int) -> None:
        for start in waiting:
            if threads.halt[0]:
                return
            lead, piece = min(start, margin), slice(max(start - margin, 0), start + _PIECE + margin)
            found, guess = _rounds(networks, signal[piece], noise[piece], conditions)
            pilot[start : start + _PIECE] = guess[lead : lead + _PIECE]
            for whole, part, length in zip(codes, found, LENGTHS, strict=True):
                first, skipped, count = (n * OVERLAP // length for n in (start, lead, _PIECE))
                whole[first : first + count] = part[skipped : skipped + count]

    threads.run(work, range(min(threads.useful(1024 * size), len(starts))), 1024 * size)
    return FramePenalty(size, codes, float(networks[-1]["cap"])), pilot


def noise_powers(noise: Array, estimate: NoiseEstimate) -> list[Array]:
    """Return the noise's power in each frame and frequency, for a multiple of `PERIOD` samples."""
    powers = []
    for length in LENGTHS:
        hop, spectrum = length // OVERLAP, estimate.gains((LENGTHS[-1],))[:: LENGTHS[-1] // length]
        variances = np.square(noise, dtype=float).reshape(-1, hop).mean(axis=1)
        powers.append(np.maximum(np.outer(variances, hop * spectrum**2), 1e-30).astype(np.float32))
    return powers


@cache
def regridding(source: int, target: int) -> Array:
    """Return the matrix that resamples a power spectrum from one frame length to another."""
    distances = np.subtract.outer(np.fft.rfftfreq(source), np.fft.rfftfreq(target))
    weights = np.maximum(1 - np.abs(distances) * min(source, target), 0)
    return np.asarray(weights / weights.sum(axis=0), np.float32)


def _rounds(
    networks: list[Network], signal: Array, noise: Array, conditions: Conditions
) -> tuple[list[Array], Array]:
    border = [(0, -len(signal) % PERIOD)]
    floors, told = noise_powers(mirror(noise, border), conditions.estimates[0]), conditions.vector()

    def powers(samples: Array) -> list[Array]:
        found = (spectra(mirror(samples, border), length) for length in LENGTHS)
        pairs = zip(found, floors, strict=True)
        return [np.minimum(z.real**2 + z.imag**2, _LARGEST * floor) / floor for z, floor in pairs]

    pilot, noisy = signal, powers(signal)
    for first in range(0, len(networks), len(LENGTHS)):
        group, seen = networks[first : first + len(LENGTHS)], powers(pilot) if first else noisy
        codes = [
            _codes(network, seen, noisy[scale], scale, told)[: -(-len(signal) * OVERLAP // length)]
            for scale, (network, length) in enumerate(zip(group, LENGTHS, strict=True))
        ]
        if group[-1] is not networks[-1]:
            pilot = signal
            for network, code, length in zip(group[::-1], codes[::-1], LENGTHS[::-1], strict=True):
                gates = np.square(code, dtype=np.float32) * (network["cap"] / 255**2)
                pilot = pilot - filtered(pilot, length, gates)
    return codes, pilot


def _codes(network: Network, powers: list[Array], noisy: Array, scale: int, told: Array) -> Array:
    """Run one network on the pilot's powers at every length, and the data's at this `scale`."""
    frames, count = noisy.shape
    features = np.zeros((len(LENGTHS) + 2, frames, count + -count % network.period), np.float32)
    for other, power in enumerate(powers):
        power = power.reshape(min(frames, len(power)), -1, power.shape[1]).mean(axis=1)
        if other != scale:
            power = _product(power, regridding(LENGTHS[other], LENGTHS[scale]))
        logs = np.log(power + network["floor"])
        features[other, :, :count] = logs.repeat(frames // len(power), 0)
    features[-2, :, :count] = np.log(noisy + 1)
    features[-1, :, :count] = np.log(np.arange(count) + 0.5) / 2

    cells, (matrix, bias) = Cells.over(features.shape[1:]), network.first(0, told)
    split = np.concatenate(phases(features, 2)).reshape(4 * len(features), -1)
    first = np.maximum(_product(matrix, split) + bias[:, None], 0)
    network.middle(hidden := [cells.flat(first.reshape(-1, *cells.shape))], cells)
    matrix, bias = network.layer("last 0")
    last = _product(matrix, cells.interior(hidden[0]).reshape(len(first), -1)) + bias[:, None]
    outputs = -network["skip 0"].item() * features[scale]
    for corner, values in zip(phases(outputs, 2), last, strict=True):
        corner += values.reshape(cells.shape)
    return np.asarray(128 + 127.5 * np.tanh(outputs[:, :count] / 2), np.uint8)


def _product(left: Array, right: Array) -> Array:
    """Multiply without BLAS, whose rounding depends on its threads and on the piece's length."""
    return np.asarray(np.einsum("ik,kj->ij", left, right))
