"""One block's work in one round: iterate on its window, and keep its core."""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, Box, item_sums, leading
from tvdenoise.blocks import seams, sums
from tvdenoise.blocks.plan import Plan
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.store import TASK_RESULT, Outputs
from tvdenoise.blocks.tiling import sides, trailing
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.kernels.block_gap import HALO, INNER, SEAM
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.bounded import advance_within, plus_divergence, with_data
from tvdenoise.solvers.dual import DualGradient
from tvdenoise.solvers.hybrid import multigrid_start
from tvdenoise.solvers.taut_string import solve_taut_string


def advance(problem: GlobalProblem, plan: Plan, index: int, data: Array, *fields: Array) -> Outputs:
    """Take a block through a round, from the dual field and momentum of the last round.

    It saves its core's answer, the fields that the plan keeps, and its faces. The task result is
    the certificate's sums.
    """
    arrangement, ndim = problem.arrangement, problem.arrangement.ndim
    box, window = plan.tiling.box(index), plan.window(index, ndim)
    core = plan.core(index, ndim)
    moving = energy = window_energy(problem, data, plan.real)
    shape = *energy.data.shape[:2], ndim, *energy.grid.shape
    starts = [arrangement.to_batch(field).reshape(shape) for field in fields]
    if starts:
        ends = zip(window[-ndim:], plan.tiling.shape[-ndim:], strict=True)
        free = tuple(slice(int(w.start > 0), -1 if w.stop < n else None) for w, n in ends)
        moving = _hold_rim(energy, starts, free)
    samples, dual_field, carried = _minimise(problem, moving, plan, core, *starts)
    del moving, starts

    roles = np.full(energy.grid.shape, HALO, np.uint8)
    roles[core] = SEAM
    inner = zip(core, energy.grid.shape, strict=True)
    roles[tuple(slice(part.start, part.stop - (part.stop < n)) for part, n in inner)] = INNER
    if problem.constraint.is_open:
        certificate = sums.core_certificate(energy, samples, dual_field, roles)
    else:
        # The part clipped off is the bounds' dual variable r, whose Fenchel gap is 0. The other
        # terms are then those of the data f − r.
        excess = problem.outside(samples)
        samples -= excess
        shifted = with_data(energy, np.subtract(energy.data, excess, out=excess))
        removed = item_sums(np.square((samples - energy.data)[trailing(core)]))
        certificate = sums.core_certificate(shifted, samples, dual_field, roles)
        certificate = replace(certificate, misfit=removed / 2, removed=removed)

    batch, items = arrangement.to_batch(data)[trailing(core)], energy.data[trailing(core)]
    answer = problem.answer(batch, items, samples[trailing(core)] - items)
    outputs = {"answer": answer}
    if plan.keeps_field:
        outputs["dual"] = dual_field[trailing(core)]
    if carried is not None:
        outputs["carried"] = carried
    for name, values in outputs.items():
        rows = values.reshape(len(batch), -1, *sides(core))
        outputs[name] = arrangement.from_batch(rows, sides(box))
    faces = seams.faces(energy, samples, dual_field, core)
    return {**outputs, **faces, TASK_RESULT: problem.by_plane(certificate.table())}


def window_energy(
    problem: GlobalProblem, data: Array, real: type, threads: Threads | None = None
) -> Energy:
    """Pose the model on a window from the store."""
    arrangement, work = problem.arrangement, problem.data_type(real)
    items = problem.scaling.forward(arrangement.to_batch(data), work)
    if not np.isnan(items).any():
        return problem.energy(items, None, threads)
    missing = arrangement.layout.to_items(arrangement.to_batch(arrangement.missing(data)))[:, :1]
    # A missing sample's placeholder must lie within the bounds.
    nearest_zero = -problem.outside(leading(np.zeros(items.shape[:2], work), items.ndim))
    items = np.where(missing, nearest_zero, items)
    return problem.energy(items, np.ascontiguousarray(~missing), threads)


def _hold_rim(energy: Energy, fields: list[Array], free: Box) -> Energy:
    """Return the energy of the `free` cells, with p fixed elsewhere, where `fields` become 0.

    The divergence of the fixed p joins the data. The minimiser of the whole is then a fixed point
    of every block, which it would not be if p were 0 on each window's rim.
    """
    is_free = np.zeros(energy.grid.shape, bool)
    is_free[free] = True
    data = plus_divergence(energy.data, fields[0] * ~is_free, energy.grid.spacing)
    for field in fields:
        field *= is_free
    weight = np.multiply(energy.penalty.weight, is_free, dtype=data.dtype)
    return Energy.denoising(Squares(data), energy.grid, replace(energy.penalty, weight=weight))


def _minimise(
    problem: GlobalProblem,
    energy: Energy,
    plan: Plan,
    core: Box,
    start: Array | None = None,
    carried: Array | None = None,
) -> tuple[Array, Array, Array | None]:
    """Return u before it is clipped, p, and the core's momentum if it is to be kept."""
    with Threads(1) as threads:
        if plan.is_direct:  # Clipping keeps the sign of each jump or removes it, so p still fits.
            samples = solve_taut_string(energy, threads).samples
            flows = np.cumsum(samples - energy.data, axis=-1)[:, :, None] * energy.grid.edges
            return samples, energy.penalty.feasible(flows), None
        counts, is_open = np.full(energy.items, plan.iterations), problem.constraint.is_open
        posed = energy if is_open else with_data(energy, energy.data.astype(plan.real, "C"))
        if plan.is_hybrid:
            solver: DualGradient = multigrid_start(posed, counts, threads)
        else:
            solver = DualGradient(posed, threads, plan.real)
        if start is not None:
            # Without its momentum, a change would cross a wide flat region many times more slowly.
            solver.resume(start, carried, plan.age)
        dual_field, momentum = solver.fields()
        if is_open:
            solver.advance(counts)
            free = plus_divergence(energy.data, dual_field, energy.grid.spacing)
            samples = solver.primal_point(free)
        else:
            samples = advance_within(solver, energy, posed.data, problem.outside, plan.iterations)
    return samples, dual_field, momentum[trailing(core)] if plan.keeps_momentum else None
