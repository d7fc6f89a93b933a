"""The compiled route: FISTA on the dual, for any first-order penalty."""

from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.proof import CANCELLATION, Proof
from tvdenoise.kernels import gap
from tvdenoise.kernels.fista import fista_sweep
from tvdenoise.kernels.stencil import Axes, Axis
from tvdenoise.optim.momentum import nesterov_momenta
from tvdenoise.routes.threads import Threads
from tvdenoise.routes.workspace import Workspace, packed_links

# In plain iterations. A power has to be taken one sample at a time.
_CHECK_COST, _POWER_COST = 4, 50
_FIRST_PERIOD = 256
# On a quadratic, momentum is stable up to a step of 4/(3L), which saves an eighth of the
# iterations. No theorem covers that with a prox, so a run with this long a period takes 1/L.
LONG_STEP, _LONG_PERIOD = 1.3, 2048


class DualFista:
    """The engine's fixed-step FISTA on `dual_problem(energy)`, many iterations at a time.

    The momentum is held below the best fixed one when the dual is strongly convex. In long
    runs it is restarted ever more rarely, which makes the last digits come several times sooner.

    Parameters
    ----------
    energy : Energy
        With a quadratic data term and a first-order penalty, in units near 1.
    threads : Threads
        Where the kernels run.
    real : type
        The precision to begin in.
    step : float
        The step to begin with, in units of 1/L.
    """

    first_check = 16

    def __init__(
        self, energy: Energy, threads: Threads, real: type = np.float32, step: float = LONG_STEP
    ) -> None:
        grid, penalty = energy.grid, energy.penalty
        self._energy = energy
        self._space = space = Workspace(energy, threads)
        self._links = packed_links(map(grid.link, range(grid.ndim)), grid.ndim)
        self._beta = None if penalty.beta in (1, 2) else float(penalty.beta)
        self._steps = np.full(energy.items, step / grid.lipschitz)
        peaks = penalty.weight.reshape(len(penalty.weight), -1).max(axis=1)
        convexity = self._steps * penalty.bends
        rate = np.sqrt(convexity / (peaks + convexity + 1e-300))
        self._top_momenta = ((1 - rate) / (1 + rate))[:, None]
        self._ages = np.zeros(energy.items, np.int64)
        self._periods = np.full(energy.items, _FIRST_PERIOD)
        self._sums = np.zeros((energy.items, space.chunks, 6))
        self._allocate(real)

    def _allocate(self, real: type) -> None:
        space, grid = self._space, self._energy.grid
        self.real = real
        self._samples = space.zeros(real)
        self._axes = tuple(
            Axis(stride, np.uint32(1 << k), real(1 / h), space.zeros(real), space.zeros(real))
            for k, (stride, h) in enumerate(zip(space.strides, grid.spacing, strict=True))
        )
        self._inverse_mass = None if grid.mass is None else space.flat(1 / grid.mass, real)
        self._penalty = space.penalty(real)
        coupled = self._energy.data.shape[1] > 1
        shape = self._energy.items, grid.size
        self._squares: Array | None = np.empty(shape, real) if coupled else None

    def _groups(self, axes: Axes) -> tuple[Axes, ...]:
        return (axes,) if self._energy.penalty.isotropic else tuple((axis,) for axis in axes)

    def fields(self) -> tuple[list[Array], list[Array]]:
        """Return views of each component of p, and of its extrapolation."""
        view = self._space.view
        return [view(axis.dual) for axis in self._axes], [view(axis.ahead) for axis in self._axes]

    def resume(self, dual_field: Array, ahead: Array, age: int) -> None:
        """Go on from fields that are zero at cut links, `age` iterations after a restart."""
        self._ages[:], self._periods[:] = age, age + 1
        for views, field in zip(self.fields(), (dual_field, ahead), strict=True):
            for view, component in zip(views, np.moveaxis(field, 2, 0), strict=True):
                view[...] = component

    def promote(self) -> None:
        """Go on in float64."""
        old_axes, old_samples = self._axes, self._samples
        self._allocate(np.float64)
        self._samples[:] = old_samples
        for new, old in zip(self._axes, old_axes, strict=True):
            new.dual[:], new.ahead[:] = old.dual, old.ahead

    def advance(self, counts: Array) -> None:
        """Take each item some iterations further."""
        space = self._space
        self._restart(counts > 0)
        steps = np.where(self._periods < _LONG_PERIOD, self._steps, 1 / self._energy.grid.lipschitz)
        schedule = _momenta(1 << int((self._ages + counts).max() + 64).bit_length())
        for depths in space.depths(counts):
            momenta = schedule[self._ages[:, None] + np.arange(depths.max())]
            momenta = np.minimum(momenta, self._top_momenta).astype(self.real)
            arguments: tuple[Any, ...] = (
                space.threads.halt, space.chunk, space.origins, space.data, self._inverse_mass,
                self._links, self._axes, self._groups(self._axes), *self._penalty, self._beta,
                steps.astype(self.real), momenta, self._samples, self._squares,
            )  # fmt: skip
            space.sweep(fista_sweep, arguments, depths, _POWER_COST if self._beta else 1)
            self._ages += depths

    def prove(self, items: Array) -> tuple[Array, Proof]:
        """Return u(p) and its sums, which are computed afresh for `items`."""
        space, spacing = self._space, self._energy.grid.spacing
        resting = tuple(axis._replace(ahead=axis.dual) for axis in self._axes)
        exact = tuple(axis._replace(gain=1 / h) for axis, h in zip(resting, spacing, strict=True))
        margin = 1 - 6 * float(np.finfo(self.real).eps) if self._energy.penalty.beta == 1 else 1.0
        self._sums[items] = 0
        arguments = (
            space.threads.halt, space.chunk, space.origins,
            tuple(space.origins[0] - space.origins[0, 0]), space.data, self._inverse_mass,
            self._links, resting, exact, self._groups(exact), *space.penalty(np.float64),
            self._beta, margin, self._samples, self._sums,
        )  # fmt: skip
        space.sweep(gap.gap_sweep, arguments, items.astype(np.int64), _CHECK_COST)
        sums = self._sums.sum(axis=1).T
        sums[gap.SLACKNESS] += CANCELLATION * sums[gap.PENALTY]
        sums[gap.SLACKNESS, sums[gap.OVERSHOOT] > 0] = np.inf
        return space.view(self._samples), Proof(*sums[: gap.OVERSHOOT])

    def _restart(self, items: Array) -> None:
        """Drop the momentum of items whose run is long enough, and lengthen their next."""
        due = items & (self._ages >= self._periods)
        if due.any():
            self._periods[due], self._ages[due] = self._ages[due] * 3 // 2, 0
            for axis in self._axes:
                self._space.view(axis.ahead)[due] = self._space.view(axis.dual)[due]


@cache
def _momenta(count: int) -> Array:
    return np.fromiter(islice(nesterov_momenta(), count), float)
