"""Making a coarser level of a pyramid from a finer one."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.io.document import Part
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.samples import quantize

Level = TypeVar("Level", bound=Lazy)


def finer_than(levels: Sequence[Level], number: int) -> Level:
    """Return the level from which the level `number` is made."""
    finer = levels[number - 1]
    return levels[0] if any(map(int.__lt__, finer.shape, levels[number].shape)) else finer


def means(finer: Lazy, level: Lazy, missing: tuple[float, ...], box: Box) -> Array:
    """Compute a box of `level` by averaging the samples of `finer` that each sample covers."""
    samples, edges = _covered(finer, level, box)
    data = Part(samples, "", missing=missing).data
    present = ~(np.ma.getmaskarray(data) | np.isnan(samples))
    totals, counts = np.where(present, samples, 0), present
    for axis, cuts in enumerate(edges):
        if len(cuts) < samples.shape[axis]:
            totals = np.add.reduceat(totals, cuts, axis, float)
            counts = np.add.reduceat(counts, cuts, axis, np.int32)
    # Where all the finer samples are missing, the first of them supplies the no-data value.
    first = samples[np.ix_(*edges)].astype(level.dtype)
    averages = np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)
    averages = quantize(averages, first, None, missing)
    return np.where(counts > 0, averages, first)


def firsts(finer: Lazy, level: Lazy, box: Box) -> Array:
    """Compute a box of `level` by taking the first sample of `finer` that each sample covers."""
    samples, edges = _covered(finer, level, box)
    return samples[np.ix_(*edges)]


def factor(fine: int, coarse: int) -> int | None:
    """Return the integer downsampling factor between two lengths, or None if there is none."""
    likely = 2 ** round(math.log2(max(fine / coarse, 1))), max(round(fine / coarse), 1)
    return next((n for n in likely if coarse in (fine // n, -(-fine // n))), None)


def _covered(finer: Lazy, level: Lazy, box: Box) -> tuple[Array, list[Array]]:
    """Return the finer samples that a box covers, and the start of each bin along each axis."""
    edges = []
    for fine, coarse, part in zip(finer.shape, level.shape, box, strict=True):
        indices, step = np.arange(part.start, part.stop + 1), factor(fine, coarse)
        edges.append(np.minimum(indices * step, fine) if step else indices * fine // coarse)
    samples = finer[tuple(slice(int(cuts[0]), int(cuts[-1])) for cuts in edges)]
    return samples, [cuts[:-1] - cuts[0] for cuts in edges]
