"""What a model has to say of itself, and what follows from that."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.data_terms import Absolute, DataTerm, Squares
from tvdenoise.discretization.energy import Energy, Penalty
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.traits import Traits
from tvdenoise.kernels.threads import Threads
from tvdenoise.noise.profile import Noise
from tvdenoise.preprocessing.prepared import Prepared

_HUGE = 1e200


@dataclass(frozen=True)
class Model(ABC):
    """A family of energies, yet without data.

    Attributes
    ----------
    data_term : type
        The one that its weight is set against.
    isotropic : bool
        Whether a length is taken over all axes, or over each on its own.
    beta : float or None
        The exponent that the caller gave.
    """

    #: The value of `model`, the name for people, and what data to choose it for.
    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    #: Its penalties' traits, by which options and solvers are checked before any data is read.
    offers: ClassVar[Traits]
    #: The power with which its penalty grows; 0 if `beta` has to say.
    growth: ClassVar[float] = 1.0
    #: What `energy` must be told of the noise, even when the weight is given.
    needs_noise: ClassVar[Literal["nothing", "level", "profile"]] = "nothing"
    #: The most axes that it smooths, and the most on which ``model="auto"`` tries it.
    most_axes: ClassVar[float] = math.inf
    most_axes_tried: ClassVar[float] = math.inf
    #: What a solve in memory holds for each sample, where that is more than usual.
    bytes_per_sample: ClassVar[int] = 0
    #: What is removed grows about as this power of the weight.
    removal_exponent: ClassVar[float] = 1.0

    data_term: type[DataTerm] = Squares
    isotropic: bool = True
    beta: float | None = None

    @abstractmethod
    def energy(
        self, observed: Energy, weight: Array, noise: Noise | None, threads: Threads
    ) -> Energy:
        """Complete an energy with this model's penalties. The weight broadcasts to its data."""

    @property
    def phrase(self) -> str:
        """Its name within a sentence."""
        return self.title

    @property
    def exponent(self) -> float:
        """The power with which the penalty grows."""
        return float(self.beta or self.growth)

    @property
    def weight_degrees(self) -> tuple[float, float]:
        """The powers of the data's unit and of the grid's unit that the weight has."""
        return self.data_term.degree - self.exponent, self.exponent

    def known_weights(self, noise: Noise) -> Array | None:
        """Return each item's best weight, if that needs no search."""
        return None

    def halo(self, ndim: int, planes: int, has_missing: bool) -> tuple[int, int]:
        """Return how far a sample bears on the energy's gradient, and where windows may begin.

        A window that begins at a multiple of the second number has the penalty of the whole.
        """
        return 1, 1

    def first_guess(self, grid: Grid, noise: Noise, channels: int) -> tuple[Array, float]:
        """Return where the search for each item's weight begins, and the ratio of its steps.

        Both only save time.
        """
        beta = self.exponent
        factor = 1.6 / sum(h**-2 for h in grid.spacing) * (channels**0.5 if beta < 2 else 1)
        if self.data_term is Absolute:
            return np.full(len(noise.sigma), 0.65 * factor), 1.2
        return factor * noise.sigma ** (2 - beta), 1.4 ** min(beta**1.5, 6)

    def weight_unit(self, prepared: Prepared) -> Array:
        """Return the caller's weight that is 1 for each item."""
        of_data, of_grid = self.weight_degrees
        with np.errstate(over="ignore"):
            unit = prepared.scaling.unit**of_data * np.float64(prepared.length) ** of_grid
        return np.asarray(np.clip(unit, 1e-308, 1e308))

    def scaled_weight(self, prepared: Prepared, weight: Array | float) -> Array:
        """Return the caller's weight for each item, in its units."""
        items = prepared.layout.to_items(prepared.layout.spread("weight", weight))
        if items.shape[1] > 1 and (items != items[:, :1]).any():
            raise ValueError("Joint channels share one weight; give the same for each channel.")
        with np.errstate(over="ignore"):
            scaled = prepared.pack(items[:, :1]) / per_item(self.weight_unit(prepared), items.ndim)
            if prepared.closeness is not None:
                scaled = scaled * prepared.closeness**self.exponent
        return np.asarray(np.minimum(scaled, _HUGE))


class Formula(Model):
    """A model whose penalties can be written down without a look at the data."""

    @abstractmethod
    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """Return the penalties. `sigma` is each item's noise, or 0 unless `needs_noise` asks."""

    def energy(
        self, observed: Energy, weight: Array, noise: Noise | None, threads: Threads
    ) -> Energy:
        """See `Model`."""
        sigma = np.zeros(1) if noise is None or self.needs_noise == "nothing" else noise.sigma
        found = self.penalties(observed.scene_grid, observed.blur.extend(weight), sigma)
        return replace(observed, penalties=found)
