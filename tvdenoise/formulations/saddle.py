"""The energy as a saddle-point problem, for TGV and for the ℓ1 data term.

    min over (u, v), max over (p, q):  D(u) + ⟨∇u − v, p⟩ − Σ φ₁*(p) + ⟨Ev, q⟩ − Σ φ₀*(q)

D is the data term and E the symmetrised gradient. A first-order penalty has no v and no q.
"""

import numpy as np

from tvdenoise.arrays import Array, item_sums, lower_envelope, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.functions import Pairing
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate, add_data_term

RELAXATION = 1.7
# v enters both penalties. Its step is split between them by (a + b)² ≤ (1 + s)a² + (1 + 1/s)b².
_SPLIT = 4


class StepSchedule:
    """The steps of u, v, p and q, which meet the convergence condition ‖Σ^½ K T^½‖ ≤ 1.

    Only the ratio of primal to dual steps is free. It follows the data's roughness over the weight,
    which estimates ‖u − f‖/‖p‖. The factors took the fewest iterations over four decades of
    weights, and affect the time alone.
    """

    def __init__(self, energy: Energy) -> None:
        grid, is_l1 = energy.grid, Trait.SQUARES not in energy.offers
        roughness = energy.roughness() + 1e-30
        slope = energy.mean_weights * roughness ** (energy.penalty.exponent - 1) + 1e-30
        ratio = np.clip(roughness / slope, 1e-18, 1e18)
        self._second_order = energy.second_order is not None
        self._is_ramped = self._second_order and grid.ndim > 1 and not is_l1
        if is_l1:
            samples = 0.25 * roughness / np.maximum(slope, 0.5)
            slopes = samples * (4 if grid.ndim == 1 else 0.4) / (weight_ratio(energy) or 1) ** 2
            slopes = slopes * _sparsity_factor(energy)
        elif grid.ndim == 1:
            samples, slopes = 0.2 * np.minimum(ratio, 1), 0.018 * np.minimum(ratio, ratio**1.5)
        else:
            samples = np.minimum(0.025 * np.sqrt(ratio), 0.3)
            slopes = 0.04 * ratio
        self._samples, self._slopes = samples[:, None], slopes[:, None]
        self._square_norm = energy.penalties[0].operator.square_norm

    def __call__(self, ages: Array) -> Array:
        """Return the four steps along a last axis, for a row of iteration numbers of each item."""
        samples, slopes, square_norm = self._samples, self._slopes, self._square_norm
        if self._is_ramped:
            for_samples, for_slopes = _ramps(ages)
            samples, slopes = samples * for_samples, slopes * for_slopes
        if self._second_order:
            dual = 1 / (square_norm * samples + (1 + _SPLIT) * slopes)
            dual_tensor = 1 / ((1 + 1 / _SPLIT) * square_norm * slopes)
        else:
            slopes, dual, dual_tensor = 0 * slopes, 1 / (square_norm * samples), 0 * slopes
        return np.stack(np.broadcast_arrays(samples, slopes, dual, dual_tensor, ages)[:4], axis=-1)


def weight_ratio(energy: Energy) -> float:
    """Return TGV's α₀/α₁, which is the same everywhere; 0 for a single penalty."""
    second = energy.second_order
    return float(second.function.weight.max() / energy.penalty.weight.max()) if second else 0.0


def _sparsity_factor(energy: Energy) -> Array:
    """Scale the step of v where scattered missing samples leave it few neighbours."""
    grid = energy.grid
    joined = item_sums(grid.edges) / np.maximum(grid.ndim * grid.count(energy.items), 1)
    return np.asarray(np.maximum(joined, 0.6) ** -4)


def _ramps(ages: Array) -> tuple[Array, Array]:
    """Scale the steps of u and v, and so those of p and q inversely.

    u takes long steps at first, which remove the noise. So does q, whose later steps must be short
    for the gap to close. This more than halves the iterations of an ordinary run. A long run ends
    with constant steps, as convergence requires.
    """
    for_slopes = np.where(ages < 400, np.minimum(0.4 + ages / 90, 3) ** 2.5, 1.0)
    return 1.25 + 5 * np.exp(-np.minimum(ages, 400) / 10), for_slopes


def certify_second_order(
    energy: Energy, samples: Array, slopes: Array, dual_tensor: Array
) -> Certificate:
    """Bound the error of `samples` in the TGV model.

    The dual function is finite only for p = Eᵀq, with both fields inside their balls. So p is
    built from q, and both are scaled down until the longest vector of p fits.

    Parameters
    ----------
    energy : Energy
        An energy with two penalties.
    samples, slopes, dual_tensor : ndarray
        u, v and q.

    Returns
    -------
    Certificate
        The sums of each item.
    """
    assert energy.second_order
    grid, penalty, (second, operator) = energy.grid, energy.penalty, energy.second_order
    slopes, q = np.asarray(slopes, dtype=float), second.feasible(np.asarray(dual_tensor, float))
    if Trait.SIGNAL in energy.offers:
        q = _limit_steps(q, penalty.w, operator.edges)
    p = operator.adjoint(q)
    gauge = np.maximum(penalty.gauge(p), 1)
    for field in (p, q):
        field /= per_item(gauge, field.ndim)
    rest = energy.penalties[0].operator.apply(samples) - slopes * grid.edges
    sums = np.add(penalty.fenchel_gap(rest, p), second.fenchel_gap(operator.apply(slopes), q))
    del rest
    return add_data_term(energy, samples, Pairing(p, *sums))


def _limit_steps(q: Array, weight: Array, edges: Array) -> Array:
    """Limit the slope of a signal's q to the weight, so that q need not be scaled as a whole."""
    climb = np.cumsum(np.broadcast_to(weight, q.shape), axis=-1)
    room = np.minimum(lower_envelope(np.where(edges, np.inf, 0), climb), climb)
    q = np.clip(q, -room, room)
    return np.asarray((lower_envelope(q, climb) - lower_envelope(-q, climb)) / 2 * edges)
