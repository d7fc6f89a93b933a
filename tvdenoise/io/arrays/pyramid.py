"""Making a coarser level of a pyramid from a finer one."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import Part
from tvdenoise.io.lazy import Box, Lazy
from tvdenoise.io.samples import quantize

Level = TypeVar("Level", bound=Lazy)


def finer_than(levels: Sequence[Level], number: int) -> Level:
    """Return the level from which the level `number` is made."""
    finer = levels[number - 1]
    return levels[0] if any(map(int.__lt__, finer.shape, levels[number].shape)) else finer


def means(finer: Lazy, level: Lazy, missing: tuple[float, ...], box: Box) -> Array:
    """Average the samples of a finer level under each of a box of `level`."""
    edges = [
        _edges(fine, coarse, np.arange(part.start, part.stop + 1))
        for fine, coarse, part in zip(finer.shape, level.shape, box, strict=True)
    ]
    samples = finer[tuple(slice(int(cuts[0]), int(cuts[-1])) for cuts in edges)]
    data = Part(samples, "", missing=missing).data
    present = ~(np.ma.getmaskarray(data) | np.isnan(samples))
    totals, counts = np.where(present, samples, 0), present
    for axis, cuts in enumerate(edges):
        if cuts[-1] - cuts[0] >= len(cuts):
            totals = np.add.reduceat(totals, cuts[:-1] - cuts[0], axis, float)
            counts = np.add.reduceat(counts, cuts[:-1] - cuts[0], axis, np.int32)
    # Where nothing is present, the first of the finer samples carries the mark.
    first = samples[np.ix_(*(cuts[:-1] - cuts[0] for cuts in edges))].astype(level.dtype)
    averages = quantize(totals / np.maximum(counts, 1), first, None, missing)
    return np.where(counts > 0, averages, first)


def _edges(fine: int, coarse: int, places: Array) -> Array:
    """Return where coarse samples begin: at a whole factor if one fits, or else evenly spread."""
    likely = 1 << round(math.log2(fine / coarse)), round(fine / coarse)
    for factor in likely:
        if coarse in (fine // factor, -(-fine // factor)):
            return np.asarray(np.minimum(places * factor, fine))
    return np.asarray(places * fine // coarse)
