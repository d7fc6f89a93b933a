"""The parts of a file as sources for a solve, and its answers as their samples again."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.disk import load
from tvdenoise.blocks.statistics import ChunkedSource
from tvdenoise.blocks.store import Tiles
from tvdenoise.blocks.tiling import Tiling, sides
from tvdenoise.io import Part
from tvdenoise.io.large import placeholder
from tvdenoise.io.lazy import Lazy, run_shape
from tvdenoise.preprocessing import intake
from tvdenoise.result import Result


def source_of(part: Part) -> ChunkedSource:
    """Return the `data` of a part, to be read box by box."""
    samples: Any = part.samples
    shape = placeholder(part).samples.shape
    chunks = samples.chunks if isinstance(samples, Lazy) else run_shape(shape)
    dtype = np.dtype(intake.output_type(samples.dtype))
    if samples.dtype.kind in "iu" and not part.missing:
        dtype = samples.dtype.newbyteorder("=")

    def readers(tiling: Tiling) -> list[Any]:
        if isinstance(samples, Lazy):
            return [partial(_read, part, box) for box in tiling]
        data = part.data
        return [partial(np.asanyarray, data[box]) for box in tiling]

    return ChunkedSource(shape, chunks, dtype, readers)


def from_store(part: Part, folder: Path, tiles: Tiles, arrangement: Arrangement) -> Lazy:
    """Return a part's `data`, or its answer, from the store in `folder`."""
    shape, dtype = placeholder(part).samples.shape, np.dtype(intake.output_type(part.samples.dtype))
    return _Stored(shape, run_shape(shape), dtype, folder, tiles, arrangement)


def denoised(part: Part, data: Lazy, answer: Lazy, result: Result) -> Part:
    """Return the part with the answer in place of its own data, of which `data` is a copy."""
    shape, dtype = part.samples.shape, part.samples.dtype
    samples = _Denoised(
        shape, run_shape(shape), dtype, part, data, answer, result.description.leaves_some
    )
    return replace(part, samples=cast(Array, samples))


@dataclass(frozen=True, eq=False)
class _Stored(Lazy):
    folder: Path
    tiles: Tiles
    arrangement: Arrangement

    def __getitem__(self, box: Box) -> Array:
        window = self.arrangement.window(self.tiles, box)
        return self.arrangement.to_caller(load(self.folder, window))


@dataclass(frozen=True, eq=False)
class _Denoised(Lazy):
    part: Part
    data: Lazy
    answer: Lazy
    leaves_some: bool

    def __getitem__(self, box: Box) -> Array:
        part = self.part
        stored, without_alpha, wanted = _with_all_colours(part, box)
        # Decoding the input again is needed only if some of its samples are to be kept.
        is_wide = self.dtype.kind in "iu" and self.itemsize == 8
        if part.alpha or part.missing or self.leaves_some or is_wide:
            old = part.samples[stored]
        elif self.dtype.kind in "iu":  # rounding looks at them
            old = self.data[without_alpha].astype(self.dtype, copy=False)
        else:
            old = np.broadcast_to(np.zeros((), self.dtype), sides(stored))
        noisy, answer = replace(part, samples=old), self.answer[without_alpha]
        if self.leaves_some:
            answer = np.where(np.isnan(answer), np.ma.getdata(noisy.data), answer)
        return np.asarray(noisy.with_data(answer).samples[wanted])


def _read(part: Part, box: Box) -> Array:
    _, _, wanted = boxes = _with_all_colours(part, box)
    return replace(part, samples=part.samples[boxes[0]]).data[wanted]


def _with_all_colours(part: Part, box: Box) -> tuple[Box, Box, Box]:
    """Widen a box to whole pixels if they have alpha: in the samples, in the data, and back."""
    if not part.alpha:
        return box, box, ()
    axis = part.axes.index("S")
    count = part.samples.shape[axis]
    stored, without_alpha = (
        (*box[:axis], slice(0, length), *box[axis + 1 :])
        for length in (count, count - len(part.alpha))
    )
    return stored, without_alpha, (*[slice(None)] * axis, box[axis])
