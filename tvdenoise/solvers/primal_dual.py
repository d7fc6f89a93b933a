"""The compiled primal-dual method, for TGV and the ℓ1 data term."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate, certify
from tvdenoise.formulations.saddle import (
    RELAXATION,
    StepSchedule,
    certify_second_order,
    weight_ratio,
)
from tvdenoise.kernels.primal_dual import DualRow, Group, PrimalRow, StencilEntry, primal_dual_sweep
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.linear_program import finished_exactly, suits_program
from tvdenoise.solvers.schedule import CheckSchedule, checked_states
from tvdenoise.solvers.stopping import Criterion, SolverState
from tvdenoise.solvers.tgv_certificate import CompiledCertificate, StencilRows, suits_kernels
from tvdenoise.solvers.workspace import Sweep, Workspace, packed_edges

_UPDATE_COST = 3


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`."""
    energy = criterion.energy
    # On a signal, a check costs some eighty iterations.
    schedule = CheckSchedule(64) if energy.grid.ndim == 1 else CheckSchedule(120, 16, 0.3)
    checked = checked_states(PrimalDual(energy, threads), criterion, options.max_iter, schedule)
    may_finish = options.may_shortcut and not options.is_trial and suits_program(energy)
    return finished_exactly(checked, criterion) if may_finish else checked


class PrimalDual:
    """The engine's `primal_dual` on the saddle-point form, many iterations at a time.

    Parameters
    ----------
    energy : Energy
        With unit masses and β of 1 or 2, in units near 1.
    threads : Threads
        Where the kernels run.
    real : type
        The precision to begin in.
    """

    def __init__(self, energy: Energy, threads: Threads, real: type = np.float32) -> None:
        self._energy = energy
        self._space = Workspace(energy, threads)
        self._steps = StepSchedule(energy)
        self._ages = np.zeros(energy.items, np.int64)
        edges = list(np.moveaxis(energy.grid.edges, 2, 0))
        if energy.second_order:
            edges += list(np.moveaxis(energy.second_order.operator.edges, 2, 0))
        self._edges = packed_edges(edges, len(edges))
        self._certificate = Certificate.zeros(energy.items)
        self._allocate(real)
        self._space.view(self._primal[0].values)[...] = energy.data

    def _allocate(self, real: type) -> None:
        """Allocate the fields, and list the stencil entries of K and of its transpose."""
        energy, space = self._energy, self._space
        ndim, second_order = energy.grid.ndim, energy.second_order
        matrix: StencilRows = [[(0, a, 1 / h, -1 / h)] for a, h in enumerate(energy.grid.spacing)]
        if second_order:
            matrix = [[*row, (1 + a, a, 0.0, -1.0)] for a, row in enumerate(matrix)]
            for terms in second_order.operator.components:
                matrix.append([(1 + t.slope, t.axis, t.gain, -t.gain) for t in terms])
        aheads = [space.zeros(real) for _ in range(1 + ndim * bool(second_order))]
        transposed: list[list[StencilEntry]] = [[] for _ in aheads]
        self._dual: list[DualRow] = []
        for index, row in enumerate(matrix):
            values, forward = space.zeros(real), []
            for column, axis, far, near in row:
                forward.append(
                    StencilEntry(aheads[column], space.strides[axis], real(far), real(near))
                )
                transposed[column].append(forward[-1]._replace(source=values))
            self._dual.append(DualRow(values, np.uint32(1 << index), tuple(forward)))
        self._primal = [
            PrimalRow(space.zeros(real), ahead, tuple(terms))
            for ahead, terms in zip(aheads, transposed, strict=True)
        ]
        self._compiled_certificate = None
        if second_order and suits_kernels(energy):
            self._compiled_certificate = CompiledCertificate(
                space, matrix, self._primal, self._dual, self._edges
            )
        self.real = real

    def _groups(self, rows: list[DualRow]) -> tuple[Group, ...] | None:
        if not rows:
            return None
        return (tuple(rows),) if self._energy.penalty.isotropic else tuple((row,) for row in rows)

    def promote(self) -> None:
        """Go on in float64."""
        old = [row.values for row in self._primal] + [row.values for row in self._dual]
        self._allocate(np.float64)
        new = [row.values for row in self._primal] + [row.values for row in self._dual]
        for target, source in zip(new, old, strict=True):
            target[:] = source

    def advance_and_certify(self, counts: Array) -> tuple[Array, Certificate]:
        """Advance, and return u and its sums, which are computed afresh for those that moved."""
        self._advance(counts)
        return self._certify(counts > 0)

    def _advance(self, counts: Array) -> None:
        energy, space, real = self._energy, self._space, self.real
        ndim = energy.grid.ndim
        is_l1, extremes = Trait.SQUARES not in energy.offers, energy.fidelity.extremes
        limits: Array | None = np.stack(extremes, 1).astype(real) if is_l1 else None
        scratch_shape = (
            1 + len(self._dual) * energy.data.shape[1],
            int(space.chunk) * (space.run + 1),
        )
        arguments: tuple[Any, ...] = (
            space.origins, space.data, limits, self._edges, self._primal[0],
            tuple(self._primal[1:]) or None, self._groups(self._dual[:ndim]),
            self._groups(self._dual[ndim:]), *space.penalty(real), real(weight_ratio(energy)),
            real(RELAXATION),
        )  # fmt: skip

        def sweep(tasks: Array, *arguments: Any) -> None:
            scratch: Array = np.empty(scratch_shape, real)
            primal_dual_sweep(
                tasks, space.threads.halt, space.chunk, space.run, scratch, *arguments
            )

        for depths in space.depths(counts, _UPDATE_COST):
            steps: Array = self._steps(self._ages[:, None] + np.arange(depths.max())).astype(real)
            self._ages += depths
            space.sweep(Sweep(sweep, (*arguments, steps), depths, _UPDATE_COST))

    def _certify(self, items: Array) -> tuple[Array, Certificate]:
        view, ndim = self._space.view, self._energy.grid.ndim
        energy = self._energy if items.all() else self._energy.select(items)

        def field(rows: list[PrimalRow] | list[DualRow]) -> Array:
            return np.stack([view(row.values)[items] for row in rows], axis=2, dtype=float)

        # Relaxation may overshoot the box.
        samples = self._energy.constraint.clip(view(self._primal[0].values))
        if not energy.second_order:
            certificate = certify(energy, samples[items], field(self._dual))
        elif self._compiled_certificate is not None:
            certificate = self._compiled_certificate(items)
        else:
            slopes, dual_tensor = field(self._primal[1:]), field(self._dual[ndim:])
            certificate = certify_second_order(energy, samples[items], slopes, dual_tensor)
        self._certificate = self._certificate.overwrite(items, certificate)
        return samples, self._certificate
