"""Answers that can be written down. Each comes with dual variables, so the proof is the judge."""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.penalty import Penalty
from tvdenoise.restoration.observation import Observation
from tvdenoise.restoration.penalties import least_field
from tvdenoise.restoration.problem import Duals, mixed
from tvdenoise.restoration.start import interpolated
from tvdenoise.restoration.terms import Absolute, Counts, Squares
from tvdenoise.routes.choice import Route
from tvdenoise.routes.goal import Goal, Units
from tvdenoise.routes.run import minimise
from tvdenoise.staging.transforms import OPPONENT, Packing


def guess(seen: Observation, penalty: Penalty, workers: int) -> tuple[Array, Duals] | None:
    """Return a scene that may well be the minimiser, if there is one."""
    data = seen.term.data
    if not penalty.weight.any():
        return seen.start, Duals(0 * data, 0 * seen.scene_grid.gradient(seen.start), 0 * seen.start)
    if isinstance(seen.term, Absolute):
        return None
    is_signal = data.shape[1:] == (1, seen.grid.size) and seen.planes == 1
    if is_signal and penalty.is_total_variation and seen.blur.kernel is None:
        return _taut_string(seen, penalty, workers)
    spans = np.ptp(data.reshape(len(data), -1), axis=1)
    with np.errstate(over="ignore"):
        is_overwhelmed = penalty.weight.min() * spans**penalty.beta >= spans**2
    return _flat(seen) if is_overwhelmed.all() and seen.grid.present is None else None


def _taut_string(seen: Observation, penalty: Penalty, workers: int) -> tuple[Array, Duals]:
    """Denoise the joined signal, draw a line across each gap, and clip.

    A line costs no more than the jump that it replaces. Clipping keeps the sign of each jump or
    removes it, so the same dual field still fits.
    """
    term, grid = seen.term, seen.grid
    packing = Packing.of(seen.known)
    joined = grid if seen.known.all() else replace(grid, present=packing.pack(seen.known))
    joined = replace(joined, mass=None if grid.mass is None else packing.pack(grid.mass))
    weight = packing.pack(penalty.weight)
    energy = Energy(packing.pack(term.data), joined, replace(penalty, weight=weight))
    free = minimise(Goal(energy, Units.plain()), Route(), 1, workers).samples
    free = interpolated(packing.unpack(free), seen.known)
    scene = seen.box.clip(free)
    field = np.cumsum(term.mass * (free - term.data), axis=-1)[:, :, None]
    return scene, Duals(term.mass * (scene - term.data), field, term.mass * (free - scene))


def _flat(seen: Observation) -> tuple[Array, Duals]:
    """Return each channel's mean, which is the answer under an overwhelming weight."""
    term, space = seen.term, tuple(range(2, seen.start.ndim))
    assert isinstance(term, Squares | Counts)
    mass = np.broadcast_to(term.mass, term.data.shape)
    totals = np.maximum(mass.sum(space, keepdims=True), 1e-300)
    least = term.data.min(space, keepdims=True)  # A constant is then its own mean exactly.
    means = least + (mass * (term.data - least)).sum(space, keepdims=True) / totals
    level = seen.box.clip(means)
    scene = np.broadcast_to(level, seen.start.shape).copy()
    dual = term.slope(level)
    pressure = -dual.sum(space, keepdims=True) / seen.scene_grid.size
    pressure = np.where(level != means, pressure, 0) + 0 * scene
    force = mixed(OPPONENT, seen.blur.adjoint(dual) + pressure, seen.planes)
    return scene, Duals(dual, least_field(seen.scene_grid, force, seen.blur.workers), pressure)
