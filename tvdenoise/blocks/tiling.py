"""Cutting an array into boxes."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from tvdenoise.arrays import Box, Shape


def sides(box: Box) -> Shape:
    """Return the shape of a box."""
    return tuple(part.stop - part.start for part in box)


def trailing(box: Iterable[slice]) -> tuple[Any, ...]:
    """Return the index of a box on the last axes of an array."""
    return (..., *box)


def within(box: Box, outer: Box) -> Box:
    """Return a box as seen from the first corner of another."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(part.start - base.start, part.stop - base.start) for part, base in pairs)


@dataclass(frozen=True)
class Tiling:
    """Boxes that cover an array once, numbered in C order.

    Attributes
    ----------
    edges : tuple of tuple of int
        For each axis, where it is cut, from 0 to its length.
    """

    edges: tuple[Shape, ...]

    @classmethod
    def fit(
        cls,
        shape: Shape,
        fits: Callable[[Shape], bool],
        units: Shape | None = None,
        first: Sequence[int] = (),
    ) -> "Tiling":
        """Cut `shape` into few boxes, as near to cubes as may be, or else into single units.

        Parameters
        ----------
        shape : tuple of int
            What to cut.
        fits : callable
            Tells whether a box of some shape is small enough.
        units : tuple of int, optional
            Cuts fall on multiples of these.
        first : sequence of int
            Axes to cut as far as they go, in this order, before any other.
        """
        units = units or (1,) * len(shape)
        totals = [-(-length // unit) for length, unit in zip(shape, units, strict=True)]
        counts = [1] * len(shape)
        while True:
            spans = [-(-total // count) for total, count in zip(totals, counts, strict=True)]
            box = tuple(min(s * u, n) for s, u, n in zip(spans, units, shape, strict=True))
            divisible = [axis for axis, span in enumerate(spans) if span > 1]
            if not divisible or fits(box):
                break
            axis = next((a for a in first if a in divisible), max(divisible, key=box.__getitem__))
            counts[axis] = -(-totals[axis] // (spans[axis] - 1 - spans[axis] // 64))
        return cls(
            tuple(
                tuple(min(total * k // count * unit, length) for k in range(count + 1))
                for total, count, unit, length in zip(totals, counts, units, shape, strict=True)
            )
        )

    @property
    def shape(self) -> Shape:
        """The shape of the whole."""
        return tuple(edges[-1] for edges in self.edges)

    @property
    def counts(self) -> Shape:
        """The number of boxes along each axis."""
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def chunks(self) -> tuple[Shape, ...]:
        """The lengths of the boxes along each axis, as Dask takes them."""
        return tuple(tuple(np.diff(edges).tolist()) for edges in self.edges)

    @property
    def largest(self) -> Shape:
        """The shape of the largest box."""
        return tuple(map(max, self.chunks))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Box]:
        return map(self.box, range(len(self)))

    def box(self, index: int) -> Box:
        """Return one of the boxes."""
        places = np.unravel_index(index, self.counts)
        return tuple(slice(e[k], e[k + 1]) for e, k in zip(self.edges, places, strict=True))

    def following(self, index: int, axis: int) -> int | None:
        """Return the next box along an axis, or None at the border."""
        if self.box(index)[axis].stop == self.shape[axis]:
            return None
        return index + math.prod(self.counts[axis:][1:])

    def overlaps(self, box: Box) -> Iterator[tuple[int, Box]]:
        """Yield each of the boxes that meets `box`, with what they have in common."""
        spans = [
            [
                (k, slice(max(edges[k], part.start), min(edges[k + 1], part.stop)))
                for k in range(bisect_right(edges, part.start) - 1, bisect_left(edges, part.stop))
            ]
            for edges, part in zip(self.edges, box, strict=True)
        ]
        for pairs in product(*spans):
            places, common = zip(*pairs, strict=True)
            yield int(np.ravel_multi_index(places, self.counts)), common
