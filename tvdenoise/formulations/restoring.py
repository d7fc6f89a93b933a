"""The duality gap of d(Hu) + φ(Ku) over a box, under holes or a blur.

The dual function is then finite only where the dual variables q, p and r of the data term, the
penalty and the box meet Hᵀq + Kᵀp + r = 0. A solver's dual variables are corrected so that they do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.discretization.colour import pooled
from tvdenoise.discretization.data_terms import Absolute, Poisson, Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.laplacian import shortest_field
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate, certify

_PROJECTIONS = 2


class Duals(NamedTuple):
    """The dual variables q, p and r, in float64."""

    data: Array
    penalty: Array
    box: Array


def certify_restored(energy: Energy, scene: Array, duals: Duals) -> Certificate:
    """Return the sums of each item, for a scene in the box. Poor duals only widen the gap."""
    scene, fidelity = np.asarray(scene, float), energy.fidelity
    if energy.is_strongly_convex or isinstance(fidelity, Absolute):
        return certify(energy, scene, duals.penalty)  # Any p has a q and an r to balance it.
    assert isinstance(fidelity, Squares | Poisson)
    ((function, operator),), known = energy.penalties, fidelity.known

    # For a penalty on differences Kᵀp sums to 0, so q and r together must too.
    space, q = tuple(range(2, scene.ndim)), duals.data * known
    total = q.sum(space, keepdims=True) + duals.box.sum(space, keepdims=True)
    q -= total / np.maximum(known.sum(space, keepdims=True), 1) * known
    p = _solve_adjoint(energy, duals.penalty, -energy.to_planes(energy.blur.adjoint(q) + duals.box))

    # Dividing all three by one number keeps the equation, and makes each conjugate finite.
    gauge = np.maximum(fidelity.gauge(q), function.gauge(p))
    gauge = pooled(gauge, energy.planes, np.max)
    p /= per_item(gauge, p.ndim)
    penalty, gap = function.fenchel_gap(operator.apply(energy.to_planes(scene)), p)
    del p
    image, divisor = energy.blur.apply(scene), per_item(gauge, scene.ndim)
    gap = gap + fidelity.fenchel_gap(image, q / divisor)
    if not energy.constraint.is_open:
        gap += energy.constraint.fenchel_gap(scene, duals.box / divisor)
    misfit, removed = fidelity.value(image), fidelity.removed(scene[energy.blur.window])
    sums = Certificate(misfit, penalty, gap, np.zeros(len(scene)), removed).pooled(energy.planes)
    # The minimum is at least 0, so the gap need not exceed the energy.
    return replace(sums, fenchel_gap=np.fmin(sums.fenchel_gap, sums.energy))


def _solve_adjoint(energy: Energy, dual: Array, source: Array) -> Array:
    """Return a new p near `dual` with Kᵀp = `source`.

    The shortest change that meets the equation takes some vectors out of their balls, so the two
    projections alternate.
    """
    ((function, operator),) = energy.penalties
    if Trait.GRADIENT not in energy.offers:
        return source
    for _ in range(_PROJECTIONS):
        dual = function.feasible(dual)
        dual += shortest_field(operator.grid, source - operator.adjoint(dual), energy.blur.workers)
    return dual
