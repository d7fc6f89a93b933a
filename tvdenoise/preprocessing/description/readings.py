"""Taking the measurements out of described data, and putting an answer back."""

from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.discretization.laplacian import potential
from tvdenoise.discretization.operators import Gradient
from tvdenoise.preprocessing.description import Circle, Description
from tvdenoise.preprocessing.description.angles import unwrapped_signals
from tvdenoise.preprocessing.description.infer import describe
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import DataOptions
from tvdenoise.result import Result

OptionsT = TypeVar("OptionsT", bound=DataOptions)


@dataclass(frozen=True, eq=False)
class Readings(Generic[OptionsT]):
    """The measurements of an array, as a solve takes them.

    Attributes
    ----------
    array : ndarray
        NaN stands for flags and labels, and angles are unwrapped. A mosaic's four sites lie along
        a new first axis.
    options
        The options that apply to `array`, with the complete description.
    original, layout
        The caller's array, and the roles of its axes.
    """

    array: Array
    options: OptionsT
    original: Array
    layout: Layout

    @classmethod
    def of(cls, original: Array, options: OptionsT, is_automatic: bool) -> "Readings[OptionsT]":
        """Describe an array of floats; see `describe`."""
        layout = Layout.of(original.shape, options)
        found = describe(original, layout, options, is_automatic)
        array, options = original, _described(options, found)
        if found.leaves_some:
            array = original.copy()
            blank(layout.by_channel(array), found)
        if any(found.circles):
            if options.bounds is not None:
                raise ValueError("bounds cannot limit angles, which wrap around; leave it out.")
            batch = layout.gather(array).astype(float)
            for channel, circle in enumerate(found.circles):
                if circle:
                    batch[:, channel] = _unwrapped(batch[:, channel], circle)
            array = layout.scatter(batch)
        if found.is_mosaic:
            array, options = _sites(array, layout), _for_sites(options, layout)
        return cls(array, options, original, layout)

    def restored(self, result: Result) -> Result:
        """Turn the result for `array` into one for the caller's array."""
        found, layout, answer = self.options.description, self.layout, result.data
        changes: dict[str, Any] = {}
        if any(found.circles):
            is_same = answer == self.array
            for samples, circle in zip(layout.by_channel(answer), found.circles, strict=True):
                if circle:
                    samples[...] = circle.wrap(samples)
            answer = np.where(is_same, self.original, answer).astype(self.original.dtype)
            if result.error_bound is not None:
                # Each sample is rounded as it is unwrapped, wrapped and cast.
                size = np.nanmax(abs(self.array)) + max(c.period for c in found.circles if c)
                rounding = 4 * float(np.finfo(answer.dtype).eps) * float(size)
                changes["error_bound"] = result.error_bound + rounding
        if found.is_mosaic:
            answer = _mosaic(answer, layout)[tuple(map(slice, layout.shape))]
            for name in ("weight", "sigma"):
                if np.ndim(value := getattr(result, name)) > len(layout.shape):
                    changes[name] = _mosaic(value, layout)
        if found.leaves_some:
            answer = np.where(np.isnan(answer), self.original, answer)
        return replace(result, data=answer, **changes)


def _described(options: OptionsT, found: Description) -> OptionsT:
    return options if found is options.description else replace(options, description=found)


def blank(channels: Array, description: Description) -> None:
    """Put NaN in place of labels and flags, in floats whose first axis holds the channels."""
    for samples, kind, flags in zip(channels, description.kinds, description.flags, strict=False):
        if kind == "label" or flags:
            np.copyto(samples, np.nan, where=kind == "label" or np.isin(samples, flags))


def _unwrapped(frames: Array, circle: Circle) -> Array:
    """Add whole turns to (frames, *space), so that neighbours are seldom half a turn apart.

    Noise would make a picture's seams ragged, so they are taken from its local means. Those are
    unwrapped by least squares, after Ghiglia and Romero, "Robust two-dimensional weighted and
    unweighted phase unwrapping that uses fast transforms and iterative methods".
    """
    if frames.ndim == 2:
        return unwrapped_signals(frames.T, circle).T
    grid, radian = Grid(frames.shape[1:], (1.0,) * (frames.ndim - 1)), circle.period / (2 * np.pi)
    points = np.nan_to_num(np.exp(1j * frames[:, None] / radian))
    cosine, sine = (box_means(part, grid.ndim, 3) for part in (points.real, points.imag))
    guide, gradient = np.arctan2(sine, cosine), Gradient(grid)
    steps = Circle(-np.pi, 2 * np.pi).wrap(gradient.apply(guide))
    smooth = potential(grid, gradient.adjoint(steps))
    space = tuple(range(2, guide.ndim))
    smooth += np.angle(np.sum(np.exp(1j * (guide - smooth)) * abs(points), space, keepdims=True))
    guide += 2 * np.pi * np.rint((smooth - guide) / (2 * np.pi))
    turns = np.rint((guide[:, 0] * radian - frames) / circle.period)
    return np.asarray(frames + circle.period * turns)


def _site_boxes(layout: Layout) -> list[tuple[slice, ...]]:
    starts = (dict(zip(sorted(layout.space), at, strict=True)) for at in np.ndindex(2, 2))
    axes = range(len(layout.shape))
    return [tuple(slice(at.get(k), None, 1 + (k in at)) for k in axes) for at in starts]


def _sites(array: Array, layout: Layout) -> Array:
    if len(layout.space) != 2:
        raise ValueError("A colour mosaic is smoothed along its rows and columns; leave out axes.")
    widths = [(0, n % 2 * (k in layout.space)) for k, n in enumerate(array.shape)]
    even = np.pad(array, widths, constant_values=np.nan)
    return np.stack([even[box] for box in _site_boxes(layout)])


def _mosaic(sites: Array, layout: Layout) -> Array:
    """Undo `_sites`, but for its padding."""
    shape = [n * (1 + (k in layout.space)) for k, n in enumerate(sites.shape[1:])]
    mosaic = np.empty(shape, sites.dtype)
    for site, box in zip(sites, _site_boxes(layout), strict=True):
        mosaic[box] = site
    return mosaic


def _for_sites(options: OptionsT, layout: Layout) -> OptionsT:
    if options.psf is not None:
        raise ValueError("A colour mosaic cannot be deblurred; debayer it first.")
    if any(np.size(getattr(options, name, 0)) > 1 for name in ("weight", "sigma")):
        raise ValueError("A colour mosaic takes one weight and one sigma; give single numbers.")
    return replace(
        options,
        axes=[1 + axis for axis in layout.space],
        spacing=None if options.spacing is None else layout.spacing,
        channel_axis=None if layout.channel_axis is None else 1 + layout.channel_axis,
    )
