"""The energy as a saddle-point problem, for TGV and for the robust data term.

    min over (u, v), max over (p, q):  D(u) + ⟨∇u − v, p⟩ − Σ φ*(p) + ⟨Ev, q⟩ − Σ (ρφ)*(q)

D is the data term and E the strain. A first-order penalty has no v and no q.
"""

import numpy as np

from tvdenoise.arrays import EPSILON, Array, item_sums, lower_envelope, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.proof import Proof, complete_proof, penalty_sums

RELAXATION = 1.7
# v meets both duals, and (a + b)² ≤ (1 + s)a² + (1 + 1/s)b² shares its step out for any s > 0.
_SPLIT = 4


class StepSchedule:
    """The steps of u, v, p and q, which meet the convergence condition ‖Σ^½ K T^½‖ ≤ 1.

    Only their balance is free. It follows the ratio of the data's roughness to the weight,
    because that is the ratio of the distances that the primal and the dual have to travel. The
    factors are those that took the fewest iterations, over four decades of weights.
    """

    def __init__(self, energy: Energy) -> None:
        grid, beta = energy.grid, energy.penalty.beta
        rows = energy.data.reshape(energy.items, -1)
        roughness = np.abs(np.diff(rows, axis=1)).mean(axis=1, dtype=float) + 1e-30
        pull = energy.mean_weights * roughness ** (beta - 1) + 1e-30
        ratio = np.clip(roughness / pull, 1e-18, 1e18)
        self._second_order = energy.stiffness is not None
        self._is_ramped = self._second_order and grid.ndim > 1 and not energy.robust
        if energy.robust:
            samples = 0.25 * roughness / np.maximum(pull, 0.5)
            slopes = samples * (4 if grid.ndim == 1 else 0.4) / (energy.stiffness or 1) ** 2
            slopes = slopes * _looseness(energy)
        elif grid.ndim == 1:
            samples, slopes = 0.2 * np.minimum(ratio, 1), 0.018 * np.minimum(ratio, ratio**1.5)
        else:
            samples = np.minimum(0.025 * np.sqrt(ratio), 0.3)
            slopes = 0.04 * ratio
        self._samples, self._slopes = samples[:, None], slopes[:, None]
        self._reach = grid.lipschitz * grid.least_mass

    def __call__(self, ages: Array) -> Array:
        """Return the four steps along a last axis, for a row of iteration numbers of each item."""
        samples, slopes, reach = self._samples, self._slopes, self._reach
        if self._is_ramped:
            for_samples, for_slopes = _ramps(ages)
            samples, slopes = samples * for_samples, slopes * for_slopes
        if self._second_order:
            dual = 1 / (reach * samples + (1 + _SPLIT) * slopes)
            stress = 1 / ((1 + 1 / _SPLIT) * reach * slopes)
        else:
            slopes, dual, stress = 0 * slopes, 1 / (reach * samples), 0 * slopes
        return np.stack(np.broadcast_arrays(samples, slopes, dual, stress, ages)[:4], axis=-1)


def _looseness(energy: Energy) -> Array:
    """Scale the step of v where scattered gaps cut its links, which leaves it little to hold it."""
    grid = energy.grid
    linked = item_sums(grid.links) / np.maximum(grid.ndim * grid.count(energy.items), 1)
    return np.asarray(np.maximum(linked, 0.6) ** -4)


def _ramps(ages: Array) -> tuple[Array, Array]:
    """Scale the steps of u and v, and so those of p and q inversely.

    u first has the noise to shed. The stress first has far to go, and then must lie still for the
    proof. This more than halves the iterations of an ordinary run. A long one ends with constant
    steps, as convergence requires.
    """
    for_slopes = np.where(ages < 400, np.minimum(0.4 + ages / 90, 3) ** 2.5, 1.0)
    return 1.25 + 5 * np.exp(-np.minimum(ages, 400) / 10), for_slopes


def prove_second_order(energy: Energy, samples: Array, slopes: Array, stress: Array) -> Proof:
    """Bound the error of `samples` in the TGV model.

    The dual function is finite only for p = Eᵀq, with both fields inside their balls. So p is
    built from q, and both are scaled down until the longest vector of p fits.

    Parameters
    ----------
    energy : Energy
        An energy with a `stiffness`.
    samples, slopes, stress : ndarray
        u, v and q.

    Returns
    -------
    Proof
        The sums of each item.
    """
    grid, penalty = energy.grid, energy.penalty
    slopes = np.asarray(slopes, dtype=float)
    stress = energy.strain_penalty.feasible(np.asarray(stress, dtype=float))
    if grid.ndim == 1 and stress.shape[1] == 1:
        stress = _limit_steps(stress, penalty.weight[:, :, None], energy.strain.links)
    dual_field = energy.strain.adjoint(stress)
    load = penalty.length(dual_field) / penalty.weight[:, :, None]
    excess = np.maximum(load.reshape(energy.items, -1).max(axis=1) * (1 + 8 * EPSILON), 1)
    for field in (dual_field, stress):
        field /= per_item(excess, field.ndim)
    first = penalty_sums(penalty, grid.gradient(samples) - slopes * grid.links, dual_field)
    second = penalty_sums(energy.strain_penalty, energy.strain.apply(slopes), stress)
    return complete_proof(energy, samples, dual_field, *np.add(first, second))


def _limit_steps(stress: Array, weight: Array, links: Array) -> Array:
    """Flatten a signal's stress just where it is steeper than the weight, to spare the rest."""
    reach = np.cumsum(np.broadcast_to(weight, stress.shape), axis=-1)
    room = np.minimum(lower_envelope(np.where(links, np.inf, 0), reach), reach)
    stress = np.clip(stress, -room, room)
    return np.asarray((lower_envelope(stress, reach) - lower_envelope(-stress, reach)) / 2 * links)
