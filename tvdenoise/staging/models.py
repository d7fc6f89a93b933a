"""The energy that each model stands for, and its weights in the stage's units."""

from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.penalty import Penalty
from tvdenoise.options import Options
from tvdenoise.staging.stage import Stage
from tvdenoise.staging.transforms import OPPONENT

HUBER_THRESHOLD = 0.1
"""Huber's δ, in noise deviations for each sample of the finest spacing."""

SIGNAL_STIFFNESS, PICTURE_STIFFNESS = 10.0, 2.0
"""TGV's ρ, in samples of the finest spacing."""

_HUGE = 1e200


@dataclass(frozen=True)
class Model:
    """A penalty and a data term, yet without data."""

    name: str
    beta: float
    isotropic: bool
    robust: bool

    @classmethod
    def of(cls, options: Options, name: str | None = None) -> "Model":
        """Return the options' model, or one of another name with the same data term."""
        name = name or options.model_name
        beta = float(options.beta or (2 if name in ("tikhonov", "learned") else 1))
        return cls(name, beta, bool(options.isotropic), options.noise == "impulse")

    @property
    def degree(self) -> int:
        """The power of the data's unit that the energy has."""
        return 1 if self.robust else 2

    @property
    def weight_degree(self) -> float:
        """The power of the data's unit that the weight has. The learned one is a level of noise."""
        return 1 if self.name == "learned" else self.degree - self.beta

    def energy(self, data: Array, grid: Grid, weight: Array, sigma: Array | None) -> Energy:
        """Pose the model. Huber's needs `sigma`, the noise of each item."""
        threshold = stiffness = None
        if self.name == "huber" and sigma is not None:
            threshold = HUBER_THRESHOLD * sigma
        if self.name in ("tgv", "learned") and grid.ndim > 3:
            raise ValueError(f"model={self.name!r} smooths up to 3 axes; choose them with axes.")
        if self.name == "tgv":
            stiffness = SIGNAL_STIFFNESS if grid.ndim == 1 else PICTURE_STIFFNESS
        penalty = Penalty(weight, self.beta, self.isotropic, threshold)
        if stiffness and not penalty.uniform and not weight.all():
            raise ValueError(
                "model='tgv' can prove no bound where the weight is 0; use a positive weight "
                "map, or mark those samples as missing."
            )
        return Energy(data, grid, penalty, self.robust, stiffness)

    def weight_unit(self, stage: Stage) -> Array:
        """Return the caller's weight that is 1 on the stage, for each item."""
        if self.name == "learned":
            return stage.scale
        with np.errstate(over="ignore"):
            unit = stage.scale**self.weight_degree * np.float64(stage.length) ** self.beta
        return np.asarray(np.clip(unit, 1e-308, 1e308))


def mesh_width(stage: Stage) -> float:
    """Return the h of Walkington's energy, in which the longest side has length 1."""
    return 1 / max(max(stage.grid.shape) - 1, 1)


def staged_weight(stage: Stage, model: Model, weight: Array | float) -> Array:
    """Return the caller's weight for each item, in the stage's units."""
    items = stage.to_items(stage.layout.spread("weight", weight))
    if (items != items[:, :1]).any():
        raise ValueError("Joint channels share one weight; give the same for each channel.")
    with np.errstate(over="ignore"):
        staged = stage.pack(items[:, :1]) / per_item(model.weight_unit(stage), items.ndim)
        if stage.closeness is not None:
            staged = staged * stage.closeness**model.beta
    return np.asarray(np.minimum(staged, _HUGE))


def staged_sigma(stage: Stage, sigma: Array) -> Array:
    """Return the caller's noise level for each item, in the stage's units."""
    spread = stage.layout.spread("sigma", sigma)
    if spread[0, 0].size > 1:
        raise ValueError("sigma must not vary in space; give one a channel, or a weight map.")
    table = spread.reshape(spread.shape[:2])
    largest = table.max() or 1.0
    variances = (table / largest) ** 2
    if stage.layout.coupling == "color":
        variances = variances[:, :3] @ (OPPONENT**2).T
    with np.errstate(over="ignore"):
        staged = np.sqrt(stage.to_items(variances).mean(axis=1)) * largest / stage.scale
    if staged.max() > 1e15:
        raise ValueError("sigma is far beyond the range of the data; give it in the data's units.")
    return np.where(staged < 1e-30, 0, staged)


def reported_sigma(stage: Stage, sigma: Array) -> float | Array:
    """Return the items' noise levels as those of the caller's channels."""
    if stage.layout.coupling == "color":
        sigma = np.sqrt(sigma.reshape(-1, 3) ** 2 @ OPPONENT**2).ravel()
    return stage.layout.report(stage.from_items(sigma * stage.scale))
