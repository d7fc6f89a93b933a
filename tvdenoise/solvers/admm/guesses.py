"""Candidates in closed form. Each comes with dual variables, so its gap can be checked."""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.data_terms import Poisson, Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.interpolation import interpolated
from tvdenoise.discretization.laplacian import shortest_field
from tvdenoise.discretization.packing import Packing
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.restoring import Duals
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.run import minimise
from tvdenoise.solvers.stopping import Criterion


def guess(energy: Energy, start: Array, threads: Threads) -> tuple[Array, Duals] | None:
    """Return a scene that may well be the minimiser, if there is one."""
    data, penalty, fidelity = energy.data, energy.penalty, energy.fidelity
    if not penalty.weight.any():
        return start, Duals(0 * data, 0 * energy.penalties[0].operator.apply(start), 0 * start)
    if not isinstance(fidelity, Squares | Poisson):
        return None
    is_separate = energy.planes == 1 and energy.blur.kernel is None
    if is_separate and {Trait.NORM, Trait.SIGNAL} <= energy.offers:
        return _taut_string(energy, threads)
    low, high = fidelity.extremes
    spans = high - low
    with np.errstate(over="ignore"):
        is_overwhelmed = penalty.weight.min() * spans**penalty.exponent >= spans**2
    return _flat(energy, fidelity) if is_overwhelmed.all() and energy.grid.present is None else None


def _taut_string(energy: Energy, threads: Threads) -> tuple[Array, Duals]:
    """Denoise the joined signal, draw a line across each hole, and clip.

    A line costs no more than the jump that it replaces. Clipping keeps the sign of each jump or
    removes it, so the same dual field still fits.
    """
    data, mass, known = energy.data, energy.fidelity.mass, energy.fidelity.known
    packing = Packing.of(known)
    grid = energy.grid if known.all() else replace(energy.grid, present=packing.pack(known))
    fidelity = Squares(packing.pack(data), packing.pack(np.where(mass > 0, mass, 1)))
    penalty = replace(energy.penalty, weight=packing.pack(energy.penalty.weight))
    criterion = Criterion(Energy.denoising(fidelity, grid, penalty))
    free = interpolated(
        packing.unpack(minimise(criterion, SolverOptions(), threads).samples), known
    )
    scene = energy.constraint.clip(free)
    field = np.cumsum(mass * (free - data), axis=-1)[:, :, None]
    return scene, Duals(mass * (scene - data), field, mass * (free - scene))


def _flat(energy: Energy, fidelity: Squares | Poisson) -> tuple[Array, Duals]:
    """Return each channel's mean, which is the answer under an overwhelming weight."""
    data, grid = energy.data, energy.scene_grid
    space, mass = tuple(range(2, data.ndim)), np.broadcast_to(fidelity.mass, data.shape)
    totals = np.maximum(mass.sum(space, keepdims=True), 1e-300)
    least = data.min(space, keepdims=True)  # A constant is then its own mean exactly.
    means = least + (mass * (data - least)).sum(space, keepdims=True) / totals
    level = energy.constraint.clip(means)
    scene = np.broadcast_to(level, data.shape[:2] + grid.shape).copy()
    q = fidelity.gradient(level)
    r = np.where(level != means, -q.sum(space, keepdims=True) / grid.size, 0) + 0 * scene
    source = -energy.to_planes(energy.blur.adjoint(q) + r)
    return scene, Duals(q, shortest_field(grid, source, energy.blur.workers), r)
