"""The compiled route for TGV and the robust data term: the primal-dual method."""

from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.proof import Proof, prove
from tvdenoise.formulations.saddle import RELAXATION, StepSchedule, prove_second_order
from tvdenoise.kernels.primal_dual import DualRow, Group, PrimalRow, Term, primal_dual_sweep
from tvdenoise.routes.tgv_proof import CompiledProof, Matrix, suits_kernels
from tvdenoise.routes.threads import Threads
from tvdenoise.routes.workspace import Sweep, Workspace, packed_links

_UPDATE_COST = 3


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
        links = list(np.moveaxis(energy.grid.links, 2, 0))
        if energy.stiffness is not None:
            links += list(np.moveaxis(energy.strain.links, 2, 0))
        self._links = packed_links(links, len(links))
        self._proof = Proof.zeros(energy.items)
        self._allocate(real)
        self._space.view(self._primal[0].values)[...] = energy.data

    def _allocate(self, real: type) -> None:
        """Write out K and its transpose, term by term."""
        energy, space = self._energy, self._space
        ndim, second_order = energy.grid.ndim, energy.stiffness is not None
        matrix: Matrix = [[(0, a, 1 / h, -1 / h)] for a, h in enumerate(energy.grid.spacing)]
        if second_order:
            matrix = [[*row, (1 + a, a, 0.0, -1.0)] for a, row in enumerate(matrix)]
            for terms in energy.strain.components:
                matrix.append([(1 + t.slope, t.axis, t.gain, -t.gain) for t in terms])
        aheads = [space.zeros(real) for _ in range(1 + ndim * second_order)]
        transposed: list[list[Term]] = [[] for _ in aheads]
        self._dual: list[DualRow] = []
        for index, row in enumerate(matrix):
            values, forward = space.zeros(real), []
            for column, axis, far, near in row:
                forward.append(Term(aheads[column], space.strides[axis], real(far), real(near)))
                transposed[column].append(forward[-1]._replace(source=values))
            self._dual.append(DualRow(values, np.uint32(1 << index), tuple(forward)))
        self._primal = [
            PrimalRow(space.zeros(real), ahead, tuple(terms))
            for ahead, terms in zip(aheads, transposed, strict=True)
        ]
        self._compiled_proof = None
        if second_order and suits_kernels(energy):
            self._compiled_proof = CompiledProof(
                space, matrix, self._primal, self._dual, self._links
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

    def advance_and_prove(self, counts: Array) -> tuple[Array, Proof]:
        """Advance, and return u and its sums, which are computed afresh for those that moved."""
        self._advance(counts)
        return self._prove(counts > 0)

    def _advance(self, counts: Array) -> None:
        energy, space, real = self._energy, self._space, self.real
        ndim = energy.grid.ndim
        limits: Array | None = np.stack(energy.extremes, 1).astype(real) if energy.robust else None
        scratch_shape = (
            1 + len(self._dual) * energy.data.shape[1],
            int(space.chunk) * (space.run + 1),
        )
        arguments: tuple[Any, ...] = (
            space.origins, space.data, limits, self._links, self._primal[0],
            tuple(self._primal[1:]) or None, self._groups(self._dual[:ndim]),
            self._groups(self._dual[ndim:]), *space.penalty(real), real(energy.stiffness or 0),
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

    def _prove(self, items: Array) -> tuple[Array, Proof]:
        view, ndim = self._space.view, self._energy.grid.ndim
        energy = self._energy if items.all() else self._energy.select(items)

        def field(rows: list[PrimalRow] | list[DualRow]) -> Array:
            return np.stack([view(row.values)[items] for row in rows], axis=2, dtype=float)

        samples = view(self._primal[0].values)
        if energy.robust:  # Relaxation may overshoot the range that the model is confined to.
            samples = np.clip(samples.T, *np.array(self._energy.extremes, self.real)).T
        if energy.stiffness is None:
            proof = prove(energy, samples[items], field(self._dual))
        elif self._compiled_proof is not None:
            proof = self._compiled_proof(items)
        else:
            slopes, stress = field(self._primal[1:]), field(self._dual[ndim:])
            proof = prove_second_order(energy, samples[items], slopes, stress)
        self._proof = self._proof.overwrite(items, proof)
        return samples, self._proof
