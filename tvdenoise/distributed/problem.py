"""The energy of the whole array, in units near 1 that all blocks share."""

from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.traits import Trait
from tvdenoise.distributed.arrangement import Arrangement
from tvdenoise.distributed.survey import Survey
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise.profile import Noise
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.scaling import Scaling
from tvdenoise.solvers.stopping import Criterion
from tvdenoise.tuning.settings import Settings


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
    scaling : Scaling
        One for all frames.
    weight, counts : ndarray
        For each plane, its weight in its unit and its number of values.
    noise : Noise or None
        That of each plane, if it is known.
    """

    arrangement: Arrangement
    model: Model
    output_type: type
    scaling: Scaling
    weight: Array
    counts: Array
    noise: Noise | None = None

    @classmethod
    def of(
        cls, found: Survey, arrangement: Arrangement, sample: Prepared, settings: Settings
    ) -> "Problem":
        """Carry the settings that were found for a sample over to the whole."""
        layout, model, output_type = (
            arrangement.layout,
            settings.model,
            intake.output_type(found.tiles.dtype),
        )
        low, high, counts = (
            part[None, : layout.used] for part in (found.low, found.high, found.counts)
        )
        # A block is copied in any case, and a working folder holds its fields in these units.
        scaling = Scaling.of(layout, (low, high), output_type, keep_usual=False)
        ratio = sample.scaling.unit / scaling.unit
        weight = (
            model.scaled_weight(sample, settings.weight).ravel() * ratio ** model.weight_degrees[0]
        )
        shifts = (sample.scaling.origin - scaling.origin) / scaling.unit
        noise = settings.noise and settings.noise.in_units(ratio, shifts)
        counts = np.maximum(layout.to_items(counts).sum(axis=1), 1)
        return cls(arrangement, model, output_type, scaling, weight, counts, noise)

    @property
    def planes(self) -> int:
        """The number of planes."""
        return len(self.weight)

    @property
    def is_direct(self) -> bool:
        """Whether the items are signals under total variation, which need no iterations."""
        is_single = self.planes == self.arrangement.layout.used
        return Trait.NORM in self.model.offers and self.arrangement.ndim == 1 and is_single

    def energy(
        self, data: Array, present: Array | None = None, threads: Threads | None = None
    ) -> Energy:
        """Pose the model on some items."""
        planes = np.arange(len(data)) % self.planes
        grid = Grid(data.shape[2:], self.arrangement.layout.relative_spacing, present)
        weight, noise = (
            per_item(self.weight[planes], data.ndim),
            self.noise and self.noise.select(planes),
        )
        observed = Energy.denoising(Squares(data), grid)
        return self.model.energy(observed, weight, noise, threads or Threads(1))

    def criterion(self, tol: float | None, real: type) -> Criterion:
        """Return the stopping rule of the planes, for work in the precision `real`."""
        scaling, layout = self.scaling, self.arrangement.layout
        # The rule looks only at the size of the data, so one sample of that size stands for it.
        sizes = (
            layout.to_items(layout.shared(scaling.deviation / scaling.scale)) * layout.planes**0.5
        )
        outline = self.energy(sizes[:, :1].reshape(-1, *[1] * (1 + self.arrangement.ndim)))
        units = scaling.units(self.output_type, np.result_type(self.output_type, real))
        return Criterion(outline, units, tol, totals=self.counts)

    def by_plane(self, sums: Array) -> Array:
        """Add up a table with a column for each item, to one with a column for each plane."""
        return np.asarray(sums.reshape(len(sums), -1, self.planes).sum(axis=1))
