"""The energy of the whole array, in units near 1 that all blocks share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvdenoise.arrays import EPSILON, Array, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.distributed.arrangement import Arrangement
from tvdenoise.distributed.survey import Survey
from tvdenoise.noise.profile import Noise
from tvdenoise.routes.goal import Goal, Units
from tvdenoise.staging import intake, models
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.staging.transforms import OPPONENT, mix_channels
from tvdenoise.tuning.settings import Settings


@dataclass(frozen=True, eq=False)
class _Outline(Energy):
    """As much of an energy as a `Goal` looks at: its `data` holds only the extremes."""

    totals: Any = None

    @property
    def counts(self) -> Array:
        return np.asarray(np.maximum(self.totals, 1))


@dataclass(frozen=True, eq=False)
class Problem:
    """What every block has to know of the whole.

    A *plane* is a channel, luma or chroma, or all the channels if they are joint. It has one
    weight and one bound for all frames; in a block, each plane of each frame is an item.

    Attributes
    ----------
    arrangement : Arrangement
        The roles of the axes.
    model : Model
        The penalty.
    output_type : type
        That of the answer.
    low, high, centre : ndarray
        The range of each channel that is smoothed, and the value that becomes 0.
    scale, weight, sigma, counts : ndarray
        For each plane: its unit; its weight and noise in that unit; and its number of values.
    noise : Noise or None
        Each plane's curve and spectrum, if they were measured.
    """

    arrangement: Arrangement
    model: Model
    output_type: type
    low: Array
    high: Array
    centre: Array
    scale: Array
    weight: Array
    sigma: Array | None
    counts: Array
    noise: Noise | None = None

    @classmethod
    def of(
        cls, found: Survey, arrangement: Arrangement, sample: Stage, settings: Settings
    ) -> "Problem":
        """Carry the settings that were found for a sample over to the whole."""
        model, planes = settings.model, len(sample.scale)
        output_type = intake.output_type(found.tiles.dtype)
        low, high, counts = (
            part[: arrangement.used] for part in (found.low, found.high, found.counts)
        )
        reach = high / 2 - low / 2
        centre: Array = (low + reach).astype(output_type)
        if arrangement.layout.coupling != "separate":
            reach = np.full(planes, reach.max())
        scale = np.ldexp(0.5, np.maximum(np.frexp(reach)[1], np.finfo(output_type).minexp + 2))
        ratio = sample.scale / scale
        weight = models.staged_weight(sample, model, settings.weight).ravel()
        weight = weight * ratio**model.weight_degree
        sigma = None if settings.staged_sigma is None else settings.staged_sigma * ratio
        counts = counts.reshape(planes, -1).sum(axis=1)
        noise = settings.noise
        if noise is not None and arrangement.layout.coupling != "joint":
            shifts = sample.centres[0] - centre
            if arrangement.layout.coupling == "color":
                shifts = np.full(planes, OPPONENT[0] @ shifts)
            noise = noise.in_units(ratio, shifts / scale)
        numbers = low, high, centre, scale, weight, sigma, counts
        return cls(arrangement, model, output_type, *numbers, noise)

    @property
    def planes(self) -> int:
        """The number of planes."""
        return len(self.scale)

    @property
    def is_direct(self) -> bool:
        """Whether the items are signals under total variation, which need no iterations."""
        is_single = self.planes == self.arrangement.used
        return self.model.name == "tv" and self.arrangement.ndim == 1 and is_single

    @property
    def spacing(self) -> tuple[float, ...]:
        """The sample distances, of which the finest is 1."""
        spacing = self.arrangement.layout.spacing
        return tuple(h / min(spacing) for h in spacing)

    def energy(self, data: Array, present: Array | None = None) -> Energy:
        """Pose the model on some items."""
        frames = len(data) // self.planes
        weight = per_item(np.tile(self.weight, frames), data.ndim)
        sigma = None if self.sigma is None else np.tile(self.sigma, frames)
        return self.model.energy(data, Grid(data.shape[2:], self.spacing, present), weight, sigma)

    def goal(self, tol: float | None, real: type) -> Goal:
        """Return the stopping rule of the planes, for work in the precision `real`."""
        ends: Array = np.stack([self.low, self.high]).astype(self.output_type)
        small = self.energy(self.to_items(ends[..., None].swapaxes(0, 2), np.float64))
        if self.arrangement.layout.coupling == "color":
            small.data[1:] = small.data[0]  # Chroma can reach about as far as luma.
        outline = _Outline(small.data, small.grid, small.penalty, totals=self.counts)

        # Storing the answer, making the data a float, and the way into these units and back.
        magnitude = np.maximum(self.high, -self.low)
        deviation = np.maximum(self.high - self.centre, self.centre - self.low)
        rounding = (float(np.finfo(self.output_type).eps) / 2 + EPSILON) * magnitude
        rounding += 8 * float(np.finfo(np.result_type(self.output_type, real)).eps) * deviation
        if self.arrangement.layout.coupling != "separate":
            rounding = np.full(self.planes, rounding.max())
        with np.errstate(over="ignore"):
            units = Units(self.scale, self.scale**self.model.degree, np.ones(1), rounding)
        return Goal(outline, units, tol)

    def to_items(self, batch: Array, real: type) -> Array:
        """Turn (frames, channels, *space) into new items, at least as precise as `real`."""
        work = np.result_type(self.output_type, real)
        centre, scale = (self._spread(part, batch, work) for part in (self.centre, self.scale))
        samples = np.subtract(batch[:, : self.arrangement.used], centre, dtype=work, order="C")
        samples /= scale
        if self.arrangement.layout.coupling == "color":
            samples = mix_channels(OPPONENT, samples)
        return np.asarray(samples.reshape(len(batch) * self.planes, -1, *batch.shape[2:]))

    def restore(self, batch: Array, change: Array) -> Array:
        """Add the items' change to the caller's values, so that what did not change stays exact."""
        used = self.arrangement.used
        change = change.reshape(len(batch), used, *batch.shape[2:])
        if self.arrangement.layout.coupling == "color":
            change = mix_channels(OPPONENT.T, change)
        answer: Array = batch.astype(self.output_type)
        answer[:, :used] += change * self._spread(self.scale, batch, change.dtype)
        return answer

    def by_plane(self, sums: Array) -> Array:
        """Add up a table with a column for each item, to one with a column for each plane."""
        return np.asarray(sums.reshape(len(sums), -1, self.planes).sum(axis=1))

    @staticmethod
    def _spread(values: Array, batch: Array, dtype: np.dtype[Any]) -> Array:
        return per_item(values, batch.ndim - 1).astype(dtype)
