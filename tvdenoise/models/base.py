"""The base classes of the models, and the conversion of weights between units."""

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
    """A family of energies, independent of any data.

    Attributes
    ----------
    data_term : type
        The data term, which determines the units of the weight.
    isotropic : bool
        Whether the gradient's norm is taken over all axes together, or over each axis separately.
    beta : float or None
        The exponent that the caller gave.
    """

    #: The value of `model`, the display name, and the kind of data that the model suits.
    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    #: Its penalties' traits, by which options and solvers are checked before any data is read.
    offers: ClassVar[Traits]
    #: The power with which its penalty grows; 0 if `beta` gives it.
    growth: ClassVar[float] = 1.0
    #: What `energy` needs to know about the noise, even when the weight is given.
    needs_noise: ClassVar[Literal["nothing", "level", "profile"]] = "nothing"
    #: The most axes that it smooths, and the most on which ``model="auto"`` tries it.
    most_axes: ClassVar[float] = math.inf
    most_axes_tried: ClassVar[float] = math.inf
    #: An estimate of the memory that a solve needs per sample; 0 if no more than usual.
    bytes_per_sample: ClassVar[int] = 0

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
        """The model's name as written within a sentence."""
        return self.title

    @property
    def exponent(self) -> float:
        """The power with which the penalty grows."""
        return float(self.beta or self.growth)

    @property
    def weight_degrees(self) -> tuple[float, float]:
        """The weight's dimension, as exponents of the data's unit and of the grid's unit."""
        return self.data_term.degree - self.exponent, self.exponent

    def known_weights(self, noise: Noise) -> Array | None:
        """Return each item's best weight, if that needs no search."""
        return None

    def halo(self, ndim: int, planes: int, has_missing: bool) -> tuple[int, int]:
        """Return the radius of the stencil of the energy's gradient, and the period of windows.

        A window that starts at a multiple of the period gets the same penalty as the whole array.
        """
        return 1, 1

    def first_guess(self, grid: Grid, noise: Noise, channels: int) -> tuple[Array, float]:
        """Return where the search for each item's weight begins, and the ratio of its steps.

        Both only affect the search's speed. Their constants were chosen by judgement.
        """
        beta = self.exponent
        factor = 1.6 / sum(h**-2 for h in grid.spacing) * (channels**0.5 if beta < 2 else 1)
        if self.data_term is Absolute:
            return np.full(len(noise.sigma), 0.65 * factor), 1.2
        return factor * noise.sigma ** (2 - beta), 1.4 ** min(beta**1.5, 6)

    def weight_unit(self, prepared: Prepared) -> Array:
        """Return, for each item, the weight in the caller's units that is 1 in scaled units."""
        of_data, of_grid = self.weight_degrees
        with np.errstate(over="ignore"):
            unit = prepared.scaling.unit**of_data * np.float64(prepared.length) ** of_grid
        return np.asarray(np.clip(unit, 1e-308, 1e308))

    def scaled_weight(self, prepared: Prepared, weight: Array | float) -> Array:
        """Convert the caller's weight to each item's scaled units."""
        items = prepared.layout.to_items(prepared.layout.broadcast("weight", weight))
        if items.shape[1] > 1 and (items != items[:, :1]).any():
            raise ValueError("Joint channels share one weight; give the same for each channel.")
        with np.errstate(over="ignore"):
            scaled = prepared.pack(items[:, :1]) / per_item(self.weight_unit(prepared), items.ndim)
            if prepared.closeness is not None:
                scaled = scaled * prepared.closeness**self.exponent
        return np.asarray(np.minimum(scaled, _HUGE))


class Formula(Model):
    """A model whose penalties are a fixed formula, independent of the samples."""

    @abstractmethod
    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """Return the penalties. `sigma` is the noise levels, or 0 if `needs_noise` is "nothing"."""

    def energy(
        self, observed: Energy, weight: Array, noise: Noise | None, threads: Threads
    ) -> Energy:
        """See `Model`."""
        sigma = np.zeros(1) if noise is None or self.needs_noise == "nothing" else noise.sigma
        found = self.penalties(observed.scene_grid, observed.blur.extend(weight), sigma)
        return replace(observed, penalties=found)
