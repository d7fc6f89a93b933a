"""The blur H, which convolves a scene and crops it to the data.

The scene extends past the data's border by the kernel's radius, so nothing is assumed to wrap or to
mirror (M. Almeida and M. Figueiredo, "Deconvolving Images With Unknown Boundaries Using the
Alternating Direction Method of Multipliers").
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvdenoise.arrays import Array

Subscript = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Convolution:
    """A convolution, and three nested shapes: the data, the scene, and the Fourier transform's.

    Attributes
    ----------
    shape : tuple of int
        The shape of the data.
    kernel : ndarray or None
        It sums to 1, and is centred at ``shape // 2``. None for the identity.
    workers : int
        The most threads to use.
    """

    shape: tuple[int, ...]
    kernel: Array | None = None
    workers: int = 1

    @property
    def square_norm(self) -> float:
        """Bound ‖H‖², by Young's inequality."""
        return 1.0 if self.kernel is None else float(np.abs(self.kernel).sum() ** 2)

    @cached_property
    def margins(self) -> list[tuple[int, int]]:
        """How far the scene extends before and after the data, on each axis."""
        sides = (1,) * len(self.shape) if self.kernel is None else self.kernel.shape
        return [((side - 1) // 2, side // 2) for side in sides]

    @cached_property
    def scene_shape(self) -> tuple[int, ...]:
        """The shape of the data with those margins."""
        if self.kernel is None:
            return self.shape
        return tuple(n + sum(pair) for n, pair in zip(self.shape, self.margins, strict=True))

    @cached_property
    def period(self) -> tuple[int, ...]:
        """The period of the Fourier transform: the least quick shape that holds the scene."""
        return tuple(_fft().next_fast_len(n, real=True) for n in self.scene_shape)

    @cached_property
    def window(self) -> Subscript:
        """Where the data lies, in the scene and in the period."""
        pairs = zip(self.shape, self.margins, strict=True)
        return (..., *(slice(before, before + n) for n, (before, _) in pairs))

    @cached_property
    def scene(self) -> Subscript:
        """Where the scene lies in the period."""
        return (..., *map(slice, self.scene_shape))

    @cached_property
    def transfer(self) -> Array:
        """The kernel's spectrum."""
        if self.kernel is None:
            return np.ones(1)
        wrapped = np.zeros(self.period)
        wrapped[tuple(map(slice, self.kernel.shape))] = self.kernel
        return self.transform(np.roll(wrapped, [-after for _, after in self.margins], self._axes))

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.shape), 0))

    def transform(self, samples: Array) -> Array:
        """Return the spectrum of samples that fill the period, or its first corner."""
        return np.asarray(_fft().rfftn(samples, self.period, self._axes, workers=self.workers))

    def inverse(self, spectrum: Array) -> Array:
        """Undo `transform`. The spectrum is overwritten."""
        if others := self._axes[:-1]:  # `irfftn` would copy it first.
            spectrum = _fft().ifftn(spectrum, axes=others, overwrite_x=True, workers=self.workers)
        return np.asarray(_fft().irfft(spectrum, self.period[-1], workers=self.workers))

    def apply(self, scene: Array) -> Array:
        """Return H · scene, shaped like the data."""
        if self.kernel is None:
            return scene
        spectrum = self.transform(scene)
        spectrum *= self.transfer
        return self.inverse(spectrum)[self.window]

    def adjoint(self, samples: Array) -> Array:
        """Return Hᵀ · samples, shaped like the scene."""
        if self.kernel is None:
            return samples
        placed = np.zeros(samples.shape[:2] + self.period)
        placed[self.window] = samples
        return self.inverse(self.transform(placed) * self.transfer.conj())[self.scene]

    def extend(self, samples: Array) -> Array:
        """Continue (items, channels, *data) over the scene. An axis of length 1 stays so."""
        if self.kernel is None:
            return samples
        pairs = zip(samples.shape[2:], self.margins, strict=True)
        widths = [pair if n > 1 else (0, 0) for n, pair in pairs]
        return np.pad(samples, [(0, 0), (0, 0), *widths], "edge")

    def complete(self, scene: Array, mode: Any = "edge") -> Array:
        """Continue an array over the period. An axis of length 1 stays so."""
        pairs = zip(scene.shape[-len(self.shape) :], self.period, strict=True)
        widths = [(0, whole - n if n > 1 else 0) for n, whole in pairs]
        return np.asarray(np.pad(scene, [(0, 0)] * (scene.ndim - len(widths)) + widths, mode))


def _fft() -> Any:
    """Import SciPy late, since every energy has a `Convolution` and few transform anything."""
    from scipy import fft

    return fft
