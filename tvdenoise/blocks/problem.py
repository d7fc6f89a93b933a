"""The energy of the whole array, in units near 1 that all blocks share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, Box, leading, per_item, take
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.statistics import Statistics
from tvdenoise.discretization.colour import OPPONENT, mixed
from tvdenoise.discretization.data_terms import UNBOUNDED, BoxConstraint, Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake, restoring
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.scaling import Scaling
from tvdenoise.solvers.stopping import Criterion, Units
from tvdenoise.tuning.settings import Settings


@dataclass(frozen=True, eq=False)
class GlobalProblem:
    """The parts of the whole array's energy that every block needs.

    A *plane* is a channel, luma or chroma, or all the channels if they are joint. It has one
    bound for all frames; in a block, each plane of each frame is an item.

    Attributes
    ----------
    arrangement : Arrangement
        The roles of the axes.
    model : Model
        The penalty.
    output_type : type
        The type of the answer.
    scaling : Scaling
        The same for all frames.
    weight : ndarray
        The weight of each plane in its unit: for all frames, or for one frame after another.
    counts : ndarray
        The number of values in each plane.
    noise : Noise or None
        The noise of each plane, arranged as `weight` may be.
    limits : tuple of float
        The caller's bounds.
    constraint : BoxConstraint
        The same for the channels of one frame in the planes' units, unless they cannot bind.
    """

    arrangement: Arrangement
    model: Model
    output_type: type
    scaling: Scaling
    weight: Array
    counts: Array
    noise: Noise | None = None
    limits: tuple[float, float] = -math.inf, math.inf
    constraint: BoxConstraint = UNBOUNDED

    @classmethod
    def of(
        cls,
        statistics: Statistics,
        arrangement: Arrangement,
        sample: Prepared,
        settings: Settings,
        options: Options,
    ) -> "GlobalProblem":
        """Carry the settings that were found for a sample over to the whole."""
        layout, model = arrangement.layout, settings.model
        output_type = intake.output_type(statistics.tiles.dtype)
        stabiliser = sample.scaling.stabiliser
        low, high, counts = (
            part[None, : layout.used]
            for part in (statistics.low, statistics.high, statistics.counts)
        )
        # A block is copied in any case, and a working folder holds its fields in these units.
        scaling = Scaling.of(layout, (low, high), output_type, stabiliser, keep_usual=False)
        ratio = sample.scaling.unit / scaling.unit
        weight = model.scaled_weight(sample, settings.weight).ravel()
        weight = weight * ratio ** model.weight_degrees[0]
        shifts = (sample.scaling.origin - scaling.origin) / scaling.unit
        noise = settings.noise and settings.noise.in_units(ratio, shifts)
        counts = np.maximum(layout.to_items(counts).sum(axis=1), 1)
        bounds = options.limits, restoring.binding_constraint(scaling, options, model.offers)
        return cls(arrangement, model, output_type, scaling, weight, counts, noise, *bounds)

    def at_levels(self, levels: Array, *, with_sigma: bool) -> "GlobalProblem":
        """Give each frame the weight that it would have, were it stabilised at its own level.

        Stabilised counts are proportional to the root of the level.
        """
        assert self.scaling.stabiliser
        ratios = np.sqrt(self.scaling.stabiliser.level / levels)
        ratios = self.arrangement.layout.to_items(ratios)[:, 0]
        weight = np.resize(self.weight, len(ratios)) * ratios ** self.model.weight_degrees[0]
        if not (self.noise and with_sigma):
            return replace(self, weight=weight)
        noise = self.noise.select(np.arange(len(ratios)) % self.planes)
        return replace(self, weight=weight, noise=noise.with_sigma(noise.sigma * ratios))

    def of_block(self, box: Box) -> "GlobalProblem":
        """Keep the weights and the noise of a block's frames."""
        if len(self.weight) == self.planes:
            return self
        items = np.add.outer(self.planes * self.arrangement.frames(box), range(self.planes)).ravel()
        return replace(self, weight=self.weight[items], noise=self._noise_of(items))

    def _noise_of(self, items: Array) -> Noise | None:
        return self.noise and self.noise.select(items % len(self.noise.estimates))

    @property
    def has_missing(self) -> bool:
        """Whether any sample is missing."""
        return bool(
            self.counts.sum() < self.arrangement.layout.used * math.prod(self.arrangement.shape)
        )

    @property
    def planes(self) -> int:
        """The number of planes."""
        return len(self.counts)

    @property
    def tied(self) -> int:
        """The number of planes in a row that the bounds make one problem."""
        return 1 if self.constraint.is_open else self.arrangement.layout.planes

    @property
    def is_direct(self) -> bool:
        """Whether the items are signals under total variation, which need no iterations."""
        is_single = self.planes == self.arrangement.layout.used and self.tied == 1
        return Trait.NORM in self.model.offers and self.arrangement.ndim == 1 and is_single

    def data_type(self, real: type) -> np.dtype[Any]:
        """Return the type in which a window holds its data, for iterations in `real`."""
        is_exacting = self.scaling.stabiliser or not self.constraint.is_open
        return np.result_type(self.output_type, float if is_exacting else real)

    def constraint_for(self, items: Array) -> BoxConstraint:
        """Return the constraint for the items of any frames."""
        planes = np.arange(len(items)) % self.planes
        return BoxConstraint(take(self.constraint.low, planes), take(self.constraint.high, planes))

    def outside(self, items: Array) -> Array:
        """Return the items minus their projection onto the bounds."""
        channels = mixed(OPPONENT.T, items, self.tied)
        return mixed(OPPONENT, channels - self.constraint_for(items).clip(channels), self.tied)

    def energy(
        self, data: Array, present: Array | None = None, threads: Threads | None = None
    ) -> Energy:
        """Pose the model on some items, without the bounds."""
        grid = Grid(data.shape[2:], self.arrangement.layout.relative_spacing, present)
        weight = per_item(np.resize(self.weight, len(data)), data.ndim)
        noise = self._noise_of(np.arange(len(data)))
        observed = Energy.denoising(Squares(data), grid)
        return self.model.energy(observed, weight, noise, threads or Threads(1))

    def units(self, real: type) -> Units:
        """Return the units of the planes, for work in the precision `real`."""
        return self.scaling.units(self.output_type, self.data_type(real), limits=self.limits)

    def criterion(self, tol: float | None, real: type) -> Criterion:
        """Return the stopping rule of the planes, for work in the precision `real`."""
        scaling, layout = self.scaling, self.arrangement.layout
        # The rule looks only at the size of the data, so one sample of that size stands for it.
        sizes = (
            layout.to_items(layout.shared(scaling.deviation / scaling.scale)) * layout.planes**0.5
        )
        outline = self.energy(sizes[:, :1].reshape(-1, *[1] * (1 + self.arrangement.ndim)))
        return Criterion(
            replace(outline, bounds=self.constraint), self.units(real), tol, totals=self.counts
        )

    def answer(self, batch: Array, data: Array, change: Array) -> Array:
        """Return a copy of (frames, channels, *space), in which its items have this change."""
        scaling, layout = self.scaling, self.arrangement.layout
        if scaling.stabiliser:
            weights = layout.from_items(self.weight[: self.planes])[:, : layout.used]
            touched = layout.shared((weights > 0) & (scaling.low < scaling.high))
            where = leading(touched, batch.ndim)
            answer = scaling.with_readings(batch, data + change, where, self.output_type)
        else:
            answer = scaling.add_change(batch, change, self.output_type)
        smoothed, original = answer[:, : layout.used], batch[:, : layout.used]
        if self.has_missing:
            np.copyto(smoothed, original, where=layout.shared(np.isnan(original)))
        restoring.confine(smoothed, self.limits)
        return answer

    def by_plane(self, sums: Array) -> Array:
        """Add up a table with a column for each item, to one with a column for each plane."""
        return np.asarray(sums.reshape(len(sums), -1, self.planes).sum(axis=1))
