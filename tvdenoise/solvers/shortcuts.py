"""Items that need no solver: those with nothing to remove, and those that end up flat."""

import numpy as np

from tvdenoise.arrays import EPSILON, Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.laplacian import shortest_field, weighted_laplacian
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate, certify
from tvdenoise.solvers.stopping import Criterion

# A flat answer is accepted only if its bound is this fraction of the tolerance.
_FLAT_EXCESS = 0.02


def closed_forms(
    criterion: Criterion, *, try_flat: bool
) -> tuple[Array, dict[int, Array], Certificate]:
    """Return which items are solved, the answers that differ from the data, and the sums."""
    energy = criterion.energy
    answers: dict[int, Array] = {}
    known = Certificate.zeros(energy.items)
    if not {Trait.DENOISING, Trait.LENGTHS} <= energy.offers:
        return np.zeros(energy.items, bool), answers, known
    low, high = energy.fidelity.extremes
    solved = (energy.mean_weights == 0) | (low == high) | (energy.grid.size == 1)
    allows_plane = Trait.SQUARES in energy.offers and energy.grid.present is None
    if try_flat and (allows_plane or not energy.second_order):
        for item in np.argwhere(~solved & _has_large_weight(energy)):
            single = criterion.select(item)
            samples, sums = (_best_plane if energy.second_order else _flatten)(single.energy)
            if single.excess(sums)[0] <= _FLAT_EXCESS or sums.gap[0] < 1e-14 * sums.energy[0]:
                solved[item], answers[item.item()] = True, samples[0]
                known = known.overwrite(item, sums)
    return solved, answers, known


def _has_large_weight(energy: Energy) -> Array:
    """Tell which weights are large enough to make a flat answer worth trying."""
    (low, high), degree = energy.fidelity.extremes, energy.fidelity.degree
    beta, longest = energy.penalty.exponent, max(energy.grid.shape)
    with np.errstate(all="ignore"):
        log_ratio = np.log(energy.mean_weights) + (beta - degree) * np.log(high - low)
    least = np.log(4 if degree == 1 else 0.5) + min(beta - 1, 2) * np.log(1e3 * longest**2)
    return np.asarray(log_ratio > least)


def _flatten(energy: Energy) -> tuple[Array, Certificate]:
    """Return the mean of each connected region of one item, with its certificate.

    Under the ℓ1 data term it is the median. The dual field is the shortest one that balances the
    data term's gradient.
    """
    grid, is_l1 = energy.grid, Trait.SQUARES not in energy.offers
    regions = _regions(grid).ravel()
    mass = energy.fidelity.weigh(np.ones((1, 1, *grid.shape))).ravel()
    rows = energy.data.reshape(-1, grid.size)
    found = [_medians(f, regions) if is_l1 else _means(f, regions, mass) for f in rows]
    samples, subgradient = (
        np.reshape(part, energy.data.shape) for part in zip(*found, strict=True)
    )
    return samples, certify(energy, samples, shortest_field(grid, subgradient))


def _means(data: Array, regions: Array, mass: Array) -> tuple[Array, Array]:
    means = (np.bincount(regions, mass * data) / np.bincount(regions, mass))[regions]
    return means, mass * (data - means)


def _medians(data: Array, regions: Array) -> tuple[Array, Array]:
    sizes = np.bincount(regions)
    medians = data[np.lexsort((data, regions))[sizes.cumsum() - 1 - sizes // 2]][regions]
    subgradient = np.sign(data - medians, dtype=float)
    # The subgradients of the samples at the median are chosen so that all sum to 0.
    spare = np.bincount(regions, subgradient) / np.bincount(regions, subgradient == 0)
    return medians, np.where(subgradient == 0, -spare[regions], subgradient)


def _best_plane(energy: Energy) -> tuple[Array, Certificate]:
    """Return the best plane through one item, which is TGV's answer if it has a feasible q.

    The data is split by orthogonal projections into the plane and one part for each component of
    q. That component is its part summed along its two axes.
    """
    assert energy.second_order
    grid, plane, parts = energy.grid, energy.data.astype(float), []
    function, operator = energy.second_order
    for first, second in operator.components:
        axis, other = 2 + first.axis, 2 + second.axis
        part = plane - _mean(plane, axis)
        if axis == other:
            ramp = np.linspace(-1, 1, plane.shape[axis])
            lines = part.swapaxes(axis, -1)
            lines -= _mean(lines * ramp, -1) / np.mean(ramp**2) * ramp
        else:
            part -= _mean(part, other)
        plane -= part
        parts.append(part.cumsum(axis).cumsum(other) * grid.spacing[second.axis] / first.gain / 2)
    q = np.stack(parts, axis=2)
    # The 1 % to spare is far more than the rounding of q.
    holds = max(energy.penalty.gauge(operator.adjoint(q))[0], function.gauge(q)[0]) < 0.99
    # Each part takes three means of up to 40 roundings of ε/2, and 8 more roundings.
    misfit, rounding = energy.fidelity.value(plane), 64 * len(parts) * EPSILON * energy.magnitudes
    fenchel_gap = np.array([0.0 if holds else np.inf])
    return plane, Certificate(
        misfit, np.zeros(1), fenchel_gap, energy.counts * rounding**2, 2 * misfit
    )


def _mean(values: Array, axis: int) -> Array:
    """Average along contiguous rows, which NumPy adds pairwise with 12 + log₂(n) roundings."""
    rows = np.ascontiguousarray(values.swapaxes(axis, -1))
    return np.asarray(rows.mean(-1, keepdims=True).swapaxes(axis, -1))


def _regions(grid: Grid) -> Array:
    """Label the connected regions from 0 on; a missing sample is a region of its own."""
    if grid.present is None:
        return np.zeros(grid.shape, np.intp)
    from scipy.sparse.csgraph import connected_components

    laplacian = weighted_laplacian(grid, np.ones(1))
    laplacian.eliminate_zeros()
    return np.asarray(connected_components(laplacian, directed=False)[1])
