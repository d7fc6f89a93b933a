"""One array of a file: which axes are drawn, and the answer for the part in view."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.background import running
from tvdenoise.files import layout
from tvdenoise.files.request import Request
from tvdenoise.io import Document, Part
from tvdenoise.io.images.picture import upright
from tvdenoise.io.large import placeholder
from tvdenoise.options import BlockOptions, Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.session import Session

#: For each axis, the first sample and the one after the last.
Region = tuple[tuple[int, int], ...]

# By the number of smoothed axes: the largest array that is solved whole, the longest side of the
# region that is solved in a larger array, and that region's margin. Chosen by judgement.
_MAX_WHOLE = {1: 1 << 18, 2: 1 << 20, 3: 1 << 21}
_MAX_SIDE = {1: 1 << 18, 2: 1024, 3: 384}
_MARGIN = {1: 2048, 2: 32, 3: 16}
_SLICE_MARGIN = 8  # along smoothed axes that are not drawn
_CACHE_BYTES = 1 << 28


class Answer(NamedTuple):
    """A denoised region, with the model that was solved, the noise in it, and any warnings."""

    data: Array
    model: str
    sigma: Array
    warnings: list[str]


@dataclass(frozen=True)
class _Data:
    """The `Part.data` of samples that may still be on the disk."""

    part: Part
    shape: tuple[int, ...]

    def __getitem__(self, box: Box) -> Array:
        part, colours = self.part, self.part.axes.find("S")
        if not part.alpha:
            return replace(part, samples=part.samples[box]).data
        pixels = (*box[:colours], slice(0, part.samples.shape[colours]), *box[colours + 1 :])
        data = replace(part, samples=part.samples[pixels]).data
        return data[(*[slice(None)] * colours, box[colours])]


class PreviewArray:
    """An array that several pages may view at once, each from its own thread.

    Attributes
    ----------
    shape : tuple of int
        The shape of the part's data.
    drawn : tuple of int
        The axis that runs along a curve, or those that run down and across a picture.
    is_reversed : tuple of bool
        For each drawn axis, whether the picture's EXIF orientation flips it.
    colours : int or None
        The axis that is shown as colour.
    side : int
        The most samples along a drawn axis that one solve takes.
    """

    def __init__(self, document: Document, part: Part, request: Request, in_blocks: bool) -> None:
        if part.samples.dtype.kind == "c":
            raise ValueError("a preview cannot show complex data; use tvdenoise denoise")
        self.part, self.in_blocks = part, in_blocks
        blank = placeholder(part)
        self.shape = blank.samples.shape
        keywords = layout.solve_options(blank, request)
        self.description = layout.name(blank, keywords)
        self._options = (BlockOptions if in_blocks else Options)(**keywords)
        self._data = _Data(part, self.shape)
        self._session = Session(self._data, self._options, self._sample if in_blocks else None)
        self._lock = threading.Lock()
        self._answers: dict[Any, Answer] = {}
        self._noise = ""

        space = self._session.layout.space
        plane = [part.axes.find(letter) for letter in "YX"]
        is_plane = min(plane) >= 0 and min(self.shape[axis] for axis in plane) > 1
        is_plane &= part.color != "unknown" or set(plane) <= set(space)
        is_plane &= self._session.layout.channel_axis not in plane
        self.drawn = tuple(plane if is_plane else sorted(space)[-2:])
        self.is_reversed = False, False
        if self.drawn == (0, 1):
            self.drawn, self.is_reversed = _orientation(document)
        colours = part.axes.find("S")
        has_colours = part.color in ("rgb", "cmyk", "unknown") and self.shape[colours] in (3, 4)
        has_colours &= len(self.drawn) == 2 and colours not in (-1, *space, *self.drawn)
        self.colours = colours if has_colours else None

        self._ndim = min(len({*space, *self.drawn}), 3)
        size = math.prod(self.shape[axis] for axis in {*space, *self.drawn})
        self.is_whole = size <= _MAX_WHOLE[self._ndim]
        self.side = max(self.shape) if self.is_whole else _MAX_SIDE[self._ndim]

    def region(self, chosen: Mapping[int, tuple[int, int]]) -> Region:
        """Return the region with the `chosen` extents, and the full extent of every other axis."""
        return tuple(chosen.get(axis, (0, length)) for axis, length in enumerate(self.shape))

    def read(self, region: Region) -> Array:
        """Return the input as floats, with NaN where it is missing."""
        return intake.real_array(self._data[_box(region)])

    def describe_noise(self) -> str:
        """Say what noise the whole array has."""
        with self._lock:
            self._noise = self._noise or self._session.describe_noise()
        return self._noise

    def solve(self, region: Region, model: str, strength: float) -> Answer:
        """Denoise a region plus a margin, with the weight that was chosen for the whole array."""
        wider = tuple(self._widened(axis, *ends) for axis, ends in enumerate(region))
        with self._lock:
            answer = self._answers.pop((wider, model, strength), None)
            answer = answer or self._solve(wider, model, strength)
            while sum(cached.data.nbytes for cached in self._answers.values()) > _CACHE_BYTES:
                del self._answers[next(iter(self._answers))]
            self._answers[wider, model, strength] = answer
        pairs = zip(region, wider, strict=True)
        inner = tuple(slice(start - first, stop - first) for (start, stop), (first, _) in pairs)
        return answer._replace(data=answer.data[inner], sigma=answer.sigma[inner])

    def _solve(self, region: Region, model: str, strength: float) -> Answer:
        warnings = task.warnings if (task := running()) else []
        before = len(warnings)
        result = self._session.solve(model, strength, _box(region))
        data = np.ma.filled(result.data, np.nan)
        levels = np.asarray(result.sigma)
        sigma = np.broadcast_to(
            levels.max() if result.description.is_mosaic else levels, data.shape
        )
        return Answer(data, result.model, sigma, warnings[before:])

    def _widened(self, axis: int, start: int, stop: int) -> tuple[int, int]:
        roles, length = self._session.layout, self.shape[axis]
        is_coupled = axis == roles.channel_axis and roles.coupling != "separate"
        if is_coupled or (self.is_whole and axis in (*roles.space, *self.drawn)):
            return 0, length
        if axis not in roles.space:
            return start, stop
        # Rounded outwards, so that a small move needs no new solve.
        margin = _MARGIN[self._ndim] if axis in self.drawn else _SLICE_MARGIN
        step = margin if axis in self.drawn else margin // 2
        start, stop = (start - margin) // step * step, -((-stop - margin) // step) * step
        return max(start, 0), min(stop, length)

    def _sample(self) -> Prepared:
        from tvdenoise.blocks.parts import source_of
        from tvdenoise.blocks.sample import sample_of

        return sample_of(source_of(self.part), self._options, partial(map, self._data.__getitem__))


def middle(ends: tuple[int, int], most: int) -> tuple[int, int]:
    """Return an extent, or its middle if it is longer than `most`."""
    start = ends[0] + max(ends[1] - ends[0] - most, 0) // 2
    return start, min(start + most, ends[1])


def within(ends: tuple[float, float], length: int) -> tuple[int, int]:
    """Return (start, stop) for the samples between two coordinates; at least one sample."""
    start = min(max(math.floor(min(ends)), 0), length - 1)
    return start, max(min(math.ceil(max(ends)), length), start + 1)


def _box(region: Region) -> Box:
    return tuple(slice(*ends) for ends in region)


def _orientation(document: Document) -> tuple[tuple[int, int], tuple[bool, bool]]:
    """Return the axis order and flips of the EXIF orientation, found on a 2 × 2 test picture."""
    probe = Part(np.arange(4).reshape(2, 2), "YX")
    turned = upright(replace(document, parts=(probe,))).parts[0].samples
    down, across = turned[1, 0] - turned[0, 0], turned[0, 1] - turned[0, 0]
    return (0, 1) if abs(down) == 2 else (1, 0), (bool(down < 0), bool(across < 0))
