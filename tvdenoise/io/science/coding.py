"""Converting between stored numbers and physical values: scaling and no-data values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.io.document import Part
from tvdenoise.io.lazy import Lazy, run_boxes
from tvdenoise.io.samples import quantize


@dataclass(frozen=True, eq=False)
class Coding:
    """How a file's numbers become values: value = slope × stored + intercept.

    Attributes
    ----------
    slope, intercept : float or ndarray
        Arrays broadcast to the whole of the samples.
    blanks : tuple of float
        Stored numbers that mean "no data".
    padding : (float, float) or None
        A range of stored numbers that mean "no data".
    valid : (float, float) or None
        A range outside which every stored number means "no data".
    bits : int or None
        The depth of a stored integer, where it is less than that of its type.
    """

    slope: float | Array = 1.0
    intercept: float | Array = 0.0
    blanks: tuple[float, ...] = ()
    padding: tuple[float, float] | None = None
    valid: tuple[float, float] | None = None
    bits: int | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the stored numbers are the values, with no scaling, `padding` or `valid`."""
        is_scaled = np.any(self.slope != 1) or np.any(self.intercept != 0)
        return not (is_scaled or self.padding or self.valid)

    def decoded(self, part: Part) -> Part:
        """Turn a part of stored numbers into one of values, in which a blank is missing."""
        if self.is_plain:
            return replace(part, missing=self.blanks, bits=self.bits)
        stored: Any = part.samples
        if stored.dtype.kind in "iu":
            part = replace(part, step=float(np.max(np.abs(self.slope))))
        if not isinstance(stored, Lazy):
            return replace(part, samples=self.decode(stored))
        values: Any = _Decoded(stored.shape, stored.chunks, self._type(stored.dtype), stored, self)
        return replace(part, samples=values)

    def decode(self, stored: Array) -> Array:
        """Return the values, as floats with NaN for a blank."""
        wide = stored.astype(np.promote_types(stored.dtype, "f8"))
        values: Array = (wide * self.slope + self.intercept).astype(self._type(stored.dtype))
        values[self._is_blank(stored)] = np.nan
        return values

    def encode(self, values: Array, old: Array) -> Array:
        """Return the numbers to store in place of `old`, with blanks only where `old` has them."""
        if self.is_plain:
            return values.astype(old.dtype, copy=False)
        exact = (values.astype(np.promote_types(values.dtype, "f8")) - self.intercept) / self.slope
        new = quantize(
            exact.clip(*self.valid) if self.valid else exact, old, self.bits, self.blanks
        )
        is_kept = np.isnan(values) | (values == self.decode(old)) | self._is_blank(new)
        np.copyto(new, old, where=is_kept)
        return new

    def runs(self, values: Array | Lazy, old: Array | Lazy) -> Iterator[Array]:
        """Yield the numbers to store, in C order, a few megabytes at a time."""
        for box in run_boxes(old.shape):
            yield np.ascontiguousarray(self.encode_box(values, old, box))

    def encode_box(self, values: Array | Lazy, old: Array | Lazy, box: Box) -> Array:
        """Return the numbers to store in one box. The old ones are read only if they matter."""
        if self.is_plain:
            return values[box].astype(old.dtype, copy=False)
        return self.encode(values[box], old[box])

    def _type(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        # With a large intercept, float32 would not resolve adjacent stored numbers well.
        is_fine = np.max(np.abs(np.divide(self.intercept, self.slope))) > 2**16
        return np.promote_types(stored, "f8" if is_fine else "f4")

    def _is_blank(self, stored: Array) -> Array:
        blank: Array = np.ma.getmaskarray(Part(stored, "", missing=self.blanks).data)
        if self.padding:
            blank |= (self.padding[0] <= stored) & (stored <= self.padding[1])
        if self.valid:
            blank |= (stored < self.valid[0]) | (self.valid[1] < stored)
        return blank


@dataclass(frozen=True, eq=False)
class _Decoded(Lazy):
    stored: Lazy
    coding: Coding

    def __getitem__(self, box: Box) -> Array:
        return self.coding.decode(self.stored[box])


def value_range(part: Part) -> tuple[float, float] | None:
    """Return the least and the greatest of a part's values, if it has any."""
    ends: list[float] = []
    for box in run_boxes(part.samples.shape):
        values = np.ma.compressed(replace(part, samples=part.samples[box]).data).real
        if (values := values[np.isfinite(values)]).size:
            ends += values.min().item(), values.max().item()
    return (min(ends), max(ends)) if ends else None


def voxel_spacing(axes: str, shape: Sequence[int], sizes: Sequence[float]) -> dict[str, float]:
    """Return the voxel size on spatial axes longer than 1; empty if any is 0 or not finite."""
    spacing = {
        axis: abs(float(size))
        for axis, length, size in zip(axes, shape, sizes, strict=False)
        if axis in "ZYX" and length > 1
    }
    return spacing if all(0 < size < math.inf for size in spacing.values()) else {}
