"""The penalty ½ Σ w |Ku|² on a signal, where K is short-time Fourier analysis at four lengths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from tvdenoise.arrays import Array, stack
from tvdenoise.discretization.quadratic_form import Product
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.borders import fold, mirror

LENGTHS = 8, 32, 128, 512
OVERLAP = 4


@cache
def window(length: int, real: np.dtype[np.floating]) -> Array:
    """Return the sine window whose squares, overlapping, add up to 1."""
    sine = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return np.asarray(sine * np.sqrt(2 / OVERLAP), real)


def border(samples: int, length: int) -> list[tuple[int, int]]:
    """Return the padding that centres one frame on each hop of a signal."""
    hop = length // OVERLAP
    return [((length - hop) // 2, (length - hop) // 2 + -samples % hop)]


def spectra(signal: Array, length: int) -> Array:
    """Return the spectra of the frames, without their means, shaped (..., frames, rates)."""
    taper, hop = window(length, signal.dtype), length // OVERLAP
    padded = mirror(signal, border(signal.shape[-1], length))
    frames = np.lib.stride_tricks.sliding_window_view(padded, length, -1)[..., ::hop, :] * taper
    return np.fft.rfft(_without_mean(frames, taper))


def filtered(signal: Array, length: int, weights: Array) -> Array:
    """Return KᵀWK · signal for the frames of one length."""
    taper, hop = window(length, signal.dtype), length // OVERLAP
    frames = _without_mean(np.fft.irfft(spectra(signal, length) * weights), taper)
    frames *= taper
    *rows, count, _ = frames.shape
    total = np.zeros((*rows, count + OVERLAP - 1, hop), signal.dtype)
    for part in range(OVERLAP):
        total[..., part : part + count, :] += frames[..., part * hop : (part + 1) * hop]
    return fold(total.reshape(*rows, -1), border(signal.shape[-1], length))


def _without_mean(frames: Array, taper: Array) -> Array:
    """Remove each tapered frame's component along the taper, so that constants have no penalty."""
    frames -= np.einsum("...j,j", frames, taper)[..., None] * (taper / (len(taper) // OVERLAP))
    return frames


@dataclass(frozen=True, eq=False)
class FramePenalty:
    """The weights w = cap · (code/255)² of each frequency in each frame, for each of `LENGTHS`."""

    samples: int
    codes: list[Array]
    cap: float

    @property
    def curvature(self) -> float:
        """A bound on the norm of `normal`: ‖K‖ ≤ 1, and padding makes copies of samples."""
        copies = [
            1 + sum(-(-b // self.samples) for b in border(self.samples, n)[0]) for n in LENGTHS
        ]
        return self.cap * float(np.mean(copies))

    def stacked(self, others: Sequence[Self]) -> Product:
        """See `Matrix`."""
        scales = zip(self.codes, *(other.codes for other in others), strict=True)
        return replace(self, codes=list(map(stack, scales))).normal

    def normal(self, samples: Array, threads: Threads) -> Array:
        """Return KᵀWK · samples, in their precision."""
        parts = np.zeros((len(LENGTHS), *samples.shape), samples.dtype)

        def work(scales: range) -> None:
            for scale in scales:
                weights = np.square(self.codes[scale], dtype=samples.dtype)
                parts[scale] = filtered(samples, LENGTHS[scale], weights)

        jobs = min(threads.useful(64 * samples.size), len(LENGTHS))
        threads.run(work, [range(k, len(LENGTHS), jobs) for k in range(jobs)], parts.size * 16)
        return np.asarray(parts.sum(axis=0) * (self.cap / 255**2 / len(LENGTHS)))
