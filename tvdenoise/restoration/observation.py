"""The caller's samples on a stage whose grid has no gaps, and the problem that they pose."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.penalty import Penalty
from tvdenoise.options import Options
from tvdenoise.restoration.blur import Blur, arranged_kernel
from tvdenoise.restoration.penalties import Differences
from tvdenoise.restoration.problem import Problem, mixed
from tvdenoise.restoration.start import interpolated
from tvdenoise.restoration.terms import Absolute, Box, Counts, Squares, Term, pooled
from tvdenoise.staging import intake
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.stage import Stage
from tvdenoise.staging.transforms import OPPONENT


@dataclass(frozen=True, eq=False)
class Observation:
    """What was seen of a scene, in a stage's units and the caller's channels.

    Attributes
    ----------
    term : Squares, Absolute or Counts
        The data, and how to weigh a departure from it.
    blur : Blur
        How the scene became the data.
    box : Box
        The limits on the scene.
    grid : Grid
        The data's. With `fill` or a blur, differences run through missing samples.
    planes : int
        How many items in a row are the channels of one colour picture.
    """

    term: Term
    blur: Blur
    box: Box
    grid: Grid
    planes: int

    @cached_property
    def known(self) -> Array:
        """Where there is a sample."""
        return np.broadcast_to(self.term.mass > 0, self.term.data.shape)

    @cached_property
    def scene_grid(self) -> Grid:
        """The grid on which the penalty acts."""
        return replace(self.grid, shape=self.blur.scene_shape, mass=None)

    @cached_property
    def start(self) -> Array:
        """A first scene."""
        return self.box.clip(self.blur.extend(interpolated(self.term.data, self.known)))

    def roughness(self) -> Array:
        """Return the mean difference between neighbours in each item, pooled over a picture."""
        steps = np.abs(np.diff(self.start.reshape(len(self.start), -1), axis=1))
        return pooled(item_sums(steps) / max(steps.shape[1], 1), self.planes)

    def problem(self, penalty: Penalty) -> Problem:
        """Pose a penalty whose weight is shaped for the data."""
        penalty = replace(penalty, weight=self.blur.extend(penalty.weight))
        regulariser = Differences(self.scene_grid, penalty, self.blur)
        return Problem(self.term, self.blur, self.box, regulariser, self.planes)


def observe(array: Array, plain: Stage, options: Options) -> tuple[Stage, Observation]:
    """Return the stage on which to restore an array, given that on which it would be denoised."""
    layout, stage, mass = plain.layout, plain, plain.grid.mass
    kernel = None if options.psf is None else arranged_kernel(options.psf, layout)
    are_counts = kernel is not None and options.noise == "poisson"
    has_holes = (options.fill or kernel is not None) and plain.grid.present is not None
    if has_holes or are_counts:
        # The blur acts on counts, and not on their roots, so they are not stabilised.
        linear = replace(options, noise="gaussian", gain=1.0, offset=0.0)
        stage = Stage(_completed(array, layout), layout, linear if are_counts else options)
        mass = stage.grid.mass
    data = mixed(OPPONENT.T, stage.data.astype(float), stage.planes)
    mass = np.ones((1,) * data.ndim) if mass is None else mass
    if has_holes:
        mass = mass * stage.to_items(~np.isnan(layout.gather(array)))

    box, term = Box(*map(stage.level, options.limits)), Squares(data, mass)
    if stage.grid.present is not None:  # What stands in for a missing sample must cost nothing.
        term = Squares(np.where(stage.grid.present, data, box.clip(data)), mass)
    blur = Blur(stage.grid.shape, kernel, options.threads)
    if options.noise == "impulse":
        low, high = (box.clip(per_item(end, data.ndim)) for end in _extremes(data))
        return stage, Observation(Absolute(term.data, mass), blur, Box(low, high), stage.grid, 1)
    if are_counts:
        dark = stage.level(float(options.offset))
        counts = _counts(data, mass, dark, stage.planes)
        box = Box(np.minimum(np.maximum(box.low, dark), box.high), box.high)
        if (box.high <= dark).any():
            raise ValueError("bounds leaves no room for any count; raise it above the offset.")
        return stage, Observation(counts, blur, box, stage.grid, stage.planes)
    return stage, Observation(term, blur, box, stage.grid, stage.planes)


def smoothed(array: Array, layout: Layout) -> Array:
    """View an array without its alpha."""
    if layout.coupling != "color" or layout.channel_axis is None:
        return array
    return array[(slice(None),) * layout.channel_axis + (slice(3),)]


def _completed(array: Array, layout: Layout) -> Array:
    """Put each channel's mean where it has no sample, which changes none of the stage's units."""
    if not intake.has_gaps(array):
        return array
    whole = array.copy()
    own = smoothed(whole, layout)
    known = ~np.isnan(own)
    shares = own / np.maximum(known.sum(layout.space, keepdims=True), 1)
    np.copyto(own, shares.sum(layout.space, keepdims=True, where=known), where=~known)
    return whole


def _extremes(data: Array) -> tuple[Array, Array]:
    rows = data.reshape(len(data), -1)
    return rows.min(axis=1), rows.max(axis=1)


def _counts(data: Array, mass: Array, dark: Array, planes: int) -> Counts:
    known = np.broadcast_to(mass, data.shape)
    means = item_sums(np.maximum(data - dark, 0) * known) / np.maximum(item_sums(known), 1)
    means = pooled(means, planes)
    return Counts(data, mass, dark, per_item(np.where(means > 0, means, 1), data.ndim))
