"""Arrays that stay on the disk, and are read a box at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from tvdenoise.arrays import Array, Box, Shape

#: The number of samples that are read or written at a time when an array is streamed.
RUN = 1 << 20


@dataclass(frozen=True, eq=False)
class Lazy(ABC):
    """Stands in for the samples of a `Part`. It can be sent to another process.

    Attributes
    ----------
    shape, chunks : tuple of int
        The array's shape, and the shape of the boxes that are cheapest to read.
    dtype : dtype
        The type of its samples.
    """

    shape: Shape
    chunks: Shape
    dtype: np.dtype[Any]

    @abstractmethod
    def __getitem__(self, box: Box) -> Array:
        """Read a box, given as a slice with a start and a stop for every axis."""

    @property
    def itemsize(self) -> int:
        """The bytes of one sample."""
        return self.dtype.itemsize

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of samples."""
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        """The bytes of all samples."""
        return self.size * self.itemsize


@dataclass(frozen=True, eq=False)
class RawArray(Lazy):
    """Samples that lie one after another in a file, from `offset` on."""

    path: Path
    offset: int
    order: Literal["C", "F"]

    @classmethod
    def at(
        cls, path: Path, offset: int, shape: Shape, dtype: np.dtype[Any], *, fortran: bool = False
    ) -> "RawArray":
        """Describe the array that starts at byte `offset` of `path`."""
        chunks = run_shape(shape[::-1])[::-1] if fortran else run_shape(shape)
        return cls(shape, chunks, dtype, path.resolve(), offset, "F" if fortran else "C")

    def __getitem__(self, box: Box) -> Array:
        # Map the file anew each time, or every page read would count as this process's memory.
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[box])


@dataclass(frozen=True, eq=False)
class _Transposed(Lazy):
    samples: Lazy
    order: tuple[int, ...]

    def __getitem__(self, box: Box) -> Array:
        inner = tuple(box[self.order.index(axis)] for axis in range(self.ndim))
        return self.samples[inner].transpose(self.order)


def transposed(samples: Any, order: Sequence[int]) -> Any:
    """Transpose an ndarray or a `Lazy`."""
    if not isinstance(samples, Lazy):
        return samples.transpose(order)
    shape, chunks = (tuple(each[k] for k in order) for each in (samples.shape, samples.chunks))
    return _Transposed(shape, chunks, samples.dtype, samples, tuple(order))


@dataclass(frozen=True, eq=False)
class _Converted(Lazy):
    samples: Lazy

    def __getitem__(self, box: Box) -> Array:
        return self.samples[box].astype(self.dtype)


def as_type(samples: Any, dtype: DTypeLike) -> Any:
    """Convert an ndarray or a `Lazy` to another dtype."""
    if not isinstance(samples, Lazy):
        return samples.astype(dtype, copy=False)
    return _Converted(samples.shape, samples.chunks, np.dtype(dtype), samples)


def whole(shape: Shape) -> Box:
    """Return the box that covers an array."""
    return tuple(slice(0, length) for length in shape)


def run_shape(shape: Shape, most: int = 1 << 14) -> Shape:
    """Return the shape of the largest C-contiguous box of at most `most` samples."""
    sides = []
    for length in reversed(shape):
        sides.append(max(min(length, most), 1))
        most //= max(length, 1)
    return tuple(reversed(sides))


def boxes(region: Box, step: Shape) -> Iterator[Box]:
    """Cut a box into boxes of the shape `step`, in C order. The last on each axis may be short."""
    return product(
        *(
            [slice(at, min(at + side, part.stop)) for at in range(part.start, part.stop, side)]
            for part, side in zip(region, step, strict=True)
        )
    )


def run_boxes(shape: Shape) -> Iterator[Box]:
    """Cut a whole array into boxes of a few megabytes that follow each other in C order."""
    return boxes(whole(shape), run_shape(shape, RUN))


def runs(samples: Array | Lazy, region: Box) -> Iterator[Array]:
    """Yield the samples of a box in C order, a few megabytes at a time."""
    shape = tuple(part.stop - part.start for part in region)
    return (samples[box] for box in boxes(region, run_shape(shape, RUN)))
