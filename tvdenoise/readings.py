"""Taking the measurements out of described data, and putting an answer back."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.interpolation import box_means
from tvdenoise.discretization.laplacian import potential
from tvdenoise.discretization.operators import Gradient
from tvdenoise.discretization.patches import middle_box
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.description import Circle, Description, holds
from tvdenoise.preprocessing.description.angles import unwrapped_signals
from tvdenoise.preprocessing.description.flags import is_impossible
from tvdenoise.preprocessing.description.infer import describe
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.result import Result
from tvdenoise.tuning.spikes import are_specks, despiked, share_of_points

_AT_ONCE = 1 << 18
# The greatest share of the variance that may lie in points under ℓ1. Set on made star fields.
_MOST_POINTS = 0.4


@dataclass(frozen=True, eq=False)
class Readings:
    """The measurements of an array, as a solve takes them.

    Attributes
    ----------
    array : ndarray
        NaN stands for flags, labels and repeats, and angles are unwrapped. A mosaic's four sites
        lie along a new first axis.
    options : Options
        Those that apply to `array`, with the complete description.
    original, layout
        The caller's array, and the roles of its axes.
    firsts : ndarray or None
        For held readings, the place along its signal at which each sample's hold begins.
    stretch, rounding : float
        An RMS error e in the answer to `array` is at most stretch × e + rounding in the caller's.
    spikes : ndarray or None
        Under `despike`, where `array` is interpolated.
    """

    array: Array
    options: Options
    original: Array
    layout: Layout
    firsts: Array | None = None
    stretch: float = 1.0
    rounding: float = 0.0
    spikes: Array | None = None

    @classmethod
    def of(cls, original: Array, options: Options) -> Self:
        """Describe an array of floats, and take its measurements."""
        layout, is_new = Layout.of(original.shape, options), not options.description.is_complete
        found = describe(original, layout, options, options.is_automatic)
        stuck = spikes = None
        if options.despike or options.noise == "impulse":
            intake.refuse_unusable(original)
        if options.despike:
            stuck, found = _stuck(original, layout, found)
        if found is not options.description:
            options = replace(options, description=found)
        array, firsts, stretch, rounding = original, None, 1.0, 0.0
        if found.leaves_some:
            blank(layout.by_channel(array := array.copy()), found)
        if stuck is not None:
            array = np.where(stuck, np.nan, array)
        if any(found.circles):
            if options.bounds is not None:
                raise ValueError("bounds cannot limit angles, which wrap around; leave it out.")
            array = _unwrapped(array, layout, found)
            # Each sample is rounded as it is unwrapped, wrapped and cast.
            size = np.nanmax(abs(array)) + max(each.period for each in found.circles if each)
            rounding = 4 * float(np.finfo(original.dtype).eps) * float(size)
        if any(found.held):
            array, firsts, stretch = _thinned(array, layout, found)
        if found.is_mosaic:
            array, options = _sites(array, layout), _for_sites(options, layout)
            stuck = None if stuck is None else _sites(stuck.astype(np.float32), layout) == 1
        if stuck is not None:
            array, spikes = _despiked(array, stuck, options)
        if options.noise == "impulse" and options.is_automatic and is_new:
            _refuse_points(array, options)
        if options.tol is not None and found.needs_whole:
            options = replace(options, tol=max(options.tol - rounding, options.tol / 1e3) / stretch)
        return cls(array, options, original, layout, firsts, stretch, rounding, spikes)

    def restored(self, result: Result, tol: float | None) -> Result:
        """Turn the result for `array` into one for the caller's array and tolerance."""
        found, layout, answer = self.options.description, self.layout, result.data
        changes: dict[str, Any] = {}
        if self.spikes is not None:
            changes["spikes"] = int(np.count_nonzero(self.spikes))
        if any(found.circles):
            is_same = answer == self.array
            if self.spikes is not None:
                is_same &= ~self.spikes
            for samples, circle in zip(layout.by_channel(answer), found.circles, strict=True):
                if circle:
                    samples[...] = circle.wrap(samples)
            answer = np.where(is_same, self.original, answer).astype(self.original.dtype)
        if self.firsts is not None:
            answer = np.take_along_axis(answer, self.firsts, layout.space[0])
        if found.is_mosaic:
            answer = _mosaic(answer, layout)[tuple(map(slice, layout.shape))]
            for name in ("weight", "sigma"):
                if np.ndim(value := getattr(result, name)) > len(layout.shape):
                    changes[name] = _mosaic(value, layout)
        if found.leaves_some:
            answer = np.where(np.isnan(answer), self.original, answer)
        if found.needs_whole and result.error_bound is not None:
            bound = self.stretch * result.error_bound + self.rounding
            changes |= {
                "error_bound": bound,
                "converged": result.converged and bound <= (tol or bound),
            }
        return replace(result, data=answer, **changes)


def blank(channels: Array, description: Description) -> None:
    """Put NaN in place of labels and flags, in floats whose first axis holds the channels."""
    for samples, kind, flags in zip(channels, description.kinds, description.flags, strict=False):
        if kind == "label" or flags:
            np.copyto(samples, np.nan, where=kind == "label" or np.isin(samples, flags))


def _stuck(array: Array, layout: Layout, found: Description) -> tuple[Array, Description]:
    """Find specks of a flag that may be a reading, such as 0 or 65535: dead and saturated pixels.

    The description that is returned has lost the flags that were nothing else.
    """
    batch, flags = layout.gather(array), list(found.flags)
    stuck = np.zeros(batch.shape, bool)
    for k, each in enumerate(found.flags):
        for flag in itertools.filterfalse(is_impossible, each):
            specks = are_specks(is_flag := batch[:, k] == flag)
            if are_all := specks[is_flag].all():
                flags[k] = tuple(other for other in flags[k] if other != flag)
            if are_all or flag:  # Where 0 marks large holes, as in a depth map, it marks small too.
                stuck[:, k] |= specks
    return layout.scatter(stuck), replace(found, flags=tuple(flags))


def _despiked(array: Array, stuck: Array, options: Options) -> tuple[Array, Array]:
    """Interpolate over the spikes of each frame and channel, and say where they were."""
    layout = Layout.of(array.shape, options)
    batch, spikes = layout.gather(array).copy(), layout.gather(stuck).copy()
    gain = options.gain if options.noise == "poisson" and options.gain != "auto" else 0.0
    # Short signals go together, for speed, and pictures one by one, for memory.
    items, marks = (each.reshape(-1, *batch.shape[2:]) for each in (batch, spikes))
    used = np.flatnonzero(np.arange(len(items)) % layout.channels < layout.used)
    for some in np.array_split(used, min(len(used), 1 + batch.size // _AT_ONCE)):
        items[some], marks[some] = despiked(items[some], marks[some], gain)
    return np.ascontiguousarray(layout.scatter(batch)), layout.scatter(spikes)


def _refuse_points(array: Array, options: Options) -> None:
    """Refuse a picture of stars or puncta, which ℓ1 cannot tell from outliers. Signals can."""
    layout = Layout.of(array.shape, options)
    if len(layout.space) > 1:
        batch = layout.gather(array)[:, : layout.used]
        batch = batch[middle_box(batch.shape, _AT_ONCE // 4)]
        if share_of_points(batch.reshape(-1, *batch.shape[2:])) > _MOST_POINTS:
            raise ValueError(
                "noise='impulse' would flatten the stars or spots that make up this data; use "
                "despike in its place, or give a weight."
            )


def _thinned(array: Array, layout: Layout, found: Description) -> tuple[Array, Array, float]:
    """Blank the repeats of held readings. Also return the `firsts` and the `stretch`."""
    axis = layout.space[0]
    repeats = np.apply_along_axis(holds.repeats, axis, array)
    layout.by_channel(repeats)[~np.array(found.held)] = False
    places: Array = np.indices(array.shape, sparse=True)[axis]
    firsts = np.maximum.accumulate(places * ~repeats, axis=axis)
    return np.where(repeats, np.nan, array), firsts, math.sqrt(1 + np.max(places - firsts))


def _unwrapped(array: Array, layout: Layout, found: Description) -> Array:
    batch = layout.gather(array).astype(float)
    for channel, circle in enumerate(found.circles):
        if circle:
            batch[:, channel] = _with_turns(batch[:, channel], circle)
    return layout.scatter(batch)


def _with_turns(frames: Array, circle: Circle) -> Array:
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
    starts = (dict(zip(layout.rows_and_columns, at, strict=True)) for at in np.ndindex(2, 2))
    axes = range(len(layout.shape))
    return [tuple(slice(at.get(k), None, 1 + (k in at)) for k in axes) for at in starts]


def _sites(array: Array, layout: Layout) -> Array:
    if len(layout.space) < 2:
        raise ValueError("A colour mosaic is smoothed along its rows and columns; leave out axes.")
    widths = [(0, n % 2 * (k in layout.rows_and_columns)) for k, n in enumerate(array.shape)]
    even = np.pad(array, widths, constant_values=np.nan)
    return np.stack([even[box] for box in _site_boxes(layout)])


def _mosaic(sites: Array, layout: Layout) -> Array:
    """Undo `_sites`, but for its padding."""
    shape = [n * (1 + (k in layout.rows_and_columns)) for k, n in enumerate(sites.shape[1:])]
    mosaic = np.empty(shape, sites.dtype)
    for site, box in zip(sites, _site_boxes(layout), strict=True):
        mosaic[box] = site
    return mosaic


def _for_sites(options: Options, layout: Layout) -> Options:
    if options.psf is not None:
        raise ValueError("A colour mosaic cannot be deblurred; debayer it first.")
    if any(np.size(getattr(options, name)) > 1 for name in ("weight", "sigma")):
        raise ValueError("A colour mosaic takes one weight and one sigma; give single numbers.")
    return replace(
        options,
        axes=[1 + axis for axis in layout.space],
        spacing=None if options.spacing is None else layout.spacing,
        channel_axis=None if layout.channel_axis is None else 1 + layout.channel_axis,
    )
