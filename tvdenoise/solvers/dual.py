"""Compiled accelerated gradient steps on the dual, for a penalty on the gradient."""

from collections.abc import Iterator
from functools import cache, cached_property
from itertools import islice
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.formulations.dual import dual_lipschitz
from tvdenoise.kernels import gap
from tvdenoise.kernels.dual import dual_sweep
from tvdenoise.kernels.shrinkage import QUICK_EXPONENTS
from tvdenoise.kernels.stencil import Axes, Axis
from tvdenoise.kernels.threads import Threads
from tvdenoise.optim.momentum import optimized_momenta
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.iteration_estimate import iterations_when_warm
from tvdenoise.solvers.schedule import CheckSchedule, checked_states
from tvdenoise.solvers.stopping import Criterion, SolverState
from tvdenoise.solvers.workspace import Field, Sweep, Workspace, grid_edges, kernel_exponent

# Costs, as multiples of one TV iteration. In float64 a power is taken one sample at a time.
_CHECK_COST = 4
_POWER_COSTS: dict[type, int] = {np.float32: 10, np.float64: 50}
_FIRST_PERIOD = 256
# Up to this many channels the check is unrolled, and compiled anew for each number of them.
_MOST_UNROLLED = 4


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`."""
    energy, schedule = criterion.energy, CheckSchedule(16)
    iteration = options.warm_start and options.warm_start.resume(DualGradient, energy, threads)
    if iteration:
        schedule = schedule._replace(first=iterations_when_warm(criterion))
    else:
        iteration = DualGradient(energy, threads)
        if kernel_exponent(energy.penalty) and not options.is_trial:
            schedule = CheckSchedule(5, 3, 0.3)  # A check then costs less than one iteration.
    if options.warm_start:
        options.warm_start.keep(energy, iteration)
    return checked_states(iteration, criterion, options.max_iter, schedule)


class DualGradient:
    """One of the engine's fixed-step methods on `dual_problem(energy)`, many iterations at a time.

    Total variation takes POGM, which needs a fifth fewer iterations than FISTA. Other penalties
    take FISTA, whose momentum is capped at the optimal constant if the dual is strongly convex.
    Long runs restart at growing intervals, which meets a tight `tol` several times sooner.

    Parameters
    ----------
    energy : Energy
        With a quadratic data term and a first-order penalty, in units near 1.
    threads : Threads
        Where the kernels run.
    real : type
        The precision to begin in.
    """

    _carries = True

    def __init__(self, energy: Energy, threads: Threads, real: type = np.float32) -> None:
        grid, penalty = energy.grid, energy.penalty
        self._energy = energy
        self._space = space = Workspace(energy, threads)
        self._edges = grid_edges(grid)
        self._exponent = kernel_exponent(penalty)
        if self._exponent and not QUICK_EXPONENTS[0] <= self._exponent <= QUICK_EXPONENTS[1]:
            real = np.float64
        self._step = 1 / dual_lipschitz(energy)
        self._ages = np.zeros(energy.items, np.int64)
        self._periods = np.full(energy.items, _FIRST_PERIOD)
        self._lags = np.zeros(energy.items)  # The fraction of u that its next update keeps.
        self._sums = np.zeros((energy.items, space.chunks, 6))
        self._allocate(real)

    def _allocate(self, real: type) -> None:
        space, grid = self._space, self._energy.grid
        self.real = real
        self._cost = _POWER_COSTS[real] if self._exponent else 1
        self._fields = space.many_zeros(real, (1 + self._carries) * grid.ndim)
        carried = [*self._fields[grid.ndim :], *[None] * grid.ndim]
        self._axes = tuple(
            Axis(stride, np.uint32(1 << k), real(1 / h), self._fields[k], carried[k])
            for k, (stride, h) in enumerate(zip(space.strides, grid.spacing, strict=True))
        )
        fidelity = self._energy.fidelity
        self._inverse_mass = None if fidelity.has_unit_mass else space.flat(1 / fidelity.mass, real)
        self._penalty = space.penalty(real)
        coupled = self._energy.data.shape[1] > 1
        shape = self._energy.items, grid.size
        # In float32, the rounding of a sum over hundreds of channels would outgrow the margin.
        self._squares: Array | None = np.empty(shape, np.float64) if coupled else None

    @cached_property
    def _samples(self) -> Array:
        """The work array of u. It is made late, once a multigrid start has freed its memory."""
        return self._space.zeros(self.real)

    def _groups(self, axes: Axes) -> tuple[Axes, ...]:
        return (axes,) if self._energy.penalty.isotropic else tuple((axis,) for axis in axes)

    def fields(self) -> tuple[Array, Array]:
        """Return views of p, and of the field that carries its momentum."""
        fields, ndim = self._space.view(self._fields), len(self._axes)
        return fields[:, :, :ndim], fields[:, :, ndim:]

    def primal_point(self, from_dual: Array) -> Array:
        """Return the u that goes with p, given f + m⁻¹ div p. Here they are the same."""
        return from_dual

    def dual_field(self) -> Field:
        """Return p as the kernels hold it."""
        flows = [axis.dual for axis in self._axes]
        return Field(flows, self._space.origins.ravel(), self._energy.grid.shape)

    def resume(self, dual_field: Array, carried: Array | None, age: int) -> None:
        """Go on from fields that are zero off the edges, `age` iterations after a restart."""
        self._ages[:] = age
        for view, field in zip(self.fields(), (dual_field, carried), strict=True):
            if field is not None:
                view[...] = field

    def promote(self) -> None:
        """Go on in float64."""
        before = self._fields, self._samples
        self._allocate(np.float64)
        self._samples = self._space.zeros(np.float64)
        self._fields[:], self._samples[:] = before

    def advance(self, counts: Array) -> None:
        """Take each item some iterations further, with no restart."""
        self._space.sweep(self._advance_but_last(counts))

    def advance_and_certify(self, counts: Array) -> tuple[Array, Certificate]:
        """Advance, and return u and its sums, which are computed afresh for those that moved."""
        moved = counts > 0
        self._restart(moved)
        self._sums[moved] = 0
        self._space.sweep(self._advance_but_last(counts), self._gap_sweep(moved))
        sums = self._sums.sum(axis=1).T
        is_quick = self._exponent and self.real is np.float32
        rounding = self._energy.cancellation + (gap.QUICK_ERROR if is_quick else 0)
        sums[gap.FENCHEL_GAP] += rounding * sums[gap.PENALTY]
        sums[gap.FENCHEL_GAP, sums[gap.OVERSHOOT] > 0] = np.inf
        return self._space.view(self._samples), Certificate(*sums[: gap.OVERSHOOT])

    def _advance_but_last(self, counts: Array) -> Sweep:
        """Run all sweeps but the last, and return that, for a check to follow in its threads."""
        sweeps = map(self._next_sweep, self._space.depths(counts, self._cost))
        last = next(sweeps)
        for sweep in sweeps:
            self._space.sweep(last)
            last = sweep
        return last

    def _next_sweep(self, depths: Array) -> Sweep:
        space = self._space
        arguments = (
            space.threads.halt, space.chunk, space.run, space.origins, space.data,
            self._inverse_mass, self._edges, self._axes, self._groups(self._axes), *self._penalty,
            self._exponent, self._schedule(depths), self._samples, self._squares,
        )  # fmt: skip
        self._ages += depths
        return Sweep(dual_sweep, arguments, depths, self._cost)

    def _gap_sweep(self, items: Array) -> Sweep:
        space, spacing = self._space, self._energy.grid.spacing
        exact = tuple(
            axis._replace(gain=1 / h) for axis, h in zip(self._axes, spacing, strict=True)
        )
        offsets = space.origins[0] - space.origins[0, 0]
        margin = self._energy.margin(self.real)
        arguments: tuple[Any, ...] = (
            space.threads.halt, space.chunk, space.origins,
            tuple(offsets) if len(offsets) <= _MOST_UNROLLED else offsets, space.data,
            self._inverse_mass, self._edges, self._axes, exact, self._groups(exact),
            *space.penalty(np.float64), self._exponent, margin, self._lags.astype(self.real),
            self._samples, self._sums,
        )  # fmt: skip
        return Sweep(gap.gap_sweep, arguments, items, _CHECK_COST)

    def _restart(self, items: Array) -> None:
        """Drop the momentum of items whose run is long enough, and lengthen their next."""
        due = items & (self._ages >= self._periods)
        if due.any():
            self._periods[due], self._ages[due] = self._ages[due] * 3 // 2, 0
            self._space.view(self._fields)[due, :, len(self._axes) :] = 0

    def _schedule(self, depths: Array) -> Array:
        """Return each item's rows for the coming iterations; see `dual_sweep`."""
        rows: Array = np.zeros((len(depths), depths.max(), 6), self.real)
        rows[..., 1] = self._step
        rows[..., 2:] = self._momenta(self._ages[:, None] + np.arange(depths.max()))
        return rows

    def _momenta(self, ages: Array) -> Array:
        """Return ζ, γ, β⁺ and β⁺/ζ for each item, at some numbers of iterations since a restart."""
        table = _optimized_table(1 << int(ages.max() + 64).bit_length())
        if Trait.NORM in self._energy.offers:
            return table.take(ages, axis=0)
        # FISTA extrapolates after a move, and so its momenta come one move later.
        beta = np.append([0, 0], table[:, 2])
        before, after = (np.minimum(beta[ages + k], self._largest_momenta) for k in (0, 1))
        return np.stack((1 + before, 0 * before, after, 0 * after), axis=2)

    @cached_property
    def _largest_momenta(self) -> Array:
        """Return each item's best fixed momentum, which is 1 unless its dual is strongly convex."""
        penalty = self._energy.penalty
        peaks = penalty.weight.reshape(len(penalty.weight), -1).max(axis=1)
        convexity = self._step * penalty.threshold
        rate = np.sqrt(convexity / (peaks + convexity + 1e-300))
        return np.asarray((1 - rate) / (1 + rate))[:, None]


@cache
def _optimized_table(count: int) -> Array:
    """Return POGM's ζ, γ, β⁺ and β⁺/ζ for the first `count` iterations."""
    beta, gamma, beta_over_zeta = np.array(list(islice(optimized_momenta(), count + 1))).T
    return np.stack([(1 + beta + gamma)[:-1], gamma[:-1], beta[1:], beta_over_zeta[1:]], axis=1)
