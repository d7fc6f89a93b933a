"""Items that need no solver: those with nothing to remove, and those that end up flat."""

import numpy as np

from tvdenoise.arrays import EPSILON, Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.formulations.proof import Proof, prove
from tvdenoise.routes import linear
from tvdenoise.routes.goal import Goal

# The flat answer stands only if it is this much nearer than the goal asks.
_FLAT_EXCESS = 0.02


def settle(goal: Goal, *, try_flat: bool) -> tuple[Array, dict[int, Array], Proof]:
    """Return which items are settled, the answers that differ from the data, and the sums."""
    energy = goal.energy
    low, high = energy.extremes
    settled = (energy.mean_weights == 0) | (low == high) | (energy.grid.size == 1)
    answers, proof = {}, Proof.zeros(energy.items)
    if try_flat and not (energy.stiffness and (energy.robust or energy.grid.present is not None)):
        for item in np.flatnonzero(~settled & _is_overwhelmed(energy)):
            chosen = np.array([item])
            own_goal = goal.select(chosen)
            samples, own_proof = (_tilt if energy.stiffness else _flatten)(own_goal.energy)
            if (
                own_goal.excess(own_proof)[0] <= _FLAT_EXCESS
                or own_proof.gap[0] < 1e-14 * own_proof.energy[0]
            ):
                settled[item], answers[int(item)] = True, samples[0]
                proof = proof.overwrite(chosen, own_proof)
    return settled, answers, proof


def _is_overwhelmed(energy: Energy) -> Array:
    """Tell which weights are large enough to make a flat answer worth trying."""
    low, high = energy.extremes
    beta, longest = energy.penalty.beta, max(energy.grid.shape)
    with np.errstate(all="ignore"):
        pull = np.log(energy.mean_weights) + (beta - 2 + energy.robust) * np.log(high - low)
    return np.asarray(
        pull > np.log(4 if energy.robust else 0.5) + min(beta - 1, 2) * np.log(1e3 * longest**2)
    )


def _flatten(energy: Energy) -> tuple[Array, Proof]:
    """Return the mean of each connected region of one item, with the proof that it admits.

    With a robust data term it is the median. The witness is the least field whose divergence
    balances the pull of the data.
    """
    grid = energy.grid
    regions = _regions(grid).ravel()
    mass = grid.weigh(np.ones((1, 1, *grid.shape))).ravel()
    rows = energy.data.reshape(-1, grid.size)
    found = [_medians(f, regions) if energy.robust else _means(f, regions, mass) for f in rows]
    samples, pull = (np.reshape(part, energy.data.shape) for part in zip(*found, strict=True))
    return samples, prove(energy, samples, grid.gradient(_solve_poisson(grid, pull)))


def _means(data: Array, regions: Array, mass: Array) -> tuple[Array, Array]:
    means = (np.bincount(regions, mass * data) / np.bincount(regions, mass))[regions]
    return means, mass * (data - means)


def _medians(data: Array, regions: Array) -> tuple[Array, Array]:
    sizes = np.bincount(regions)
    medians = data[np.lexsort((data, regions))[sizes.cumsum() - 1 - sizes // 2]][regions]
    pull = np.sign(data - medians, dtype=float)
    # The samples at the median share out what the others leave unbalanced.
    spare = np.bincount(regions, pull) / np.bincount(regions, pull == 0)
    return medians, np.where(pull == 0, -spare[regions], pull)


def _tilt(energy: Energy) -> tuple[Array, Proof]:
    """Return the best plane through one item, which is TGV's answer if a stress can hold it.

    Each component of the stress takes from the data the part that it alone can balance, and is
    that part summed along its two axes. What none takes is the plane.
    """
    grid, plane, parts = energy.grid, energy.data.astype(float), []
    for first, second in energy.strain.components:
        axis, other = 2 + first.axis, 2 + second.axis
        part = plane - plane.mean(axis, keepdims=True)
        if axis == other:
            ramp = np.linspace(-1, 1, plane.shape[axis])
            lines = part.swapaxes(axis, -1)
            lines -= (lines @ ramp / (ramp @ ramp))[..., None] * ramp
        else:
            part -= part.mean(other, keepdims=True)
        plane -= part
        parts.append(part.cumsum(axis).cumsum(other) * grid.spacing[second.axis] / first.gain / 2)
    stress = np.stack(parts, axis=2)
    fields = (energy.penalty, energy.strain.adjoint(stress)), (energy.strain_penalty, stress)
    holds = all((p.length(field) < 0.99 * p.weight[:, :, None]).all() for p, field in fields)
    misfit, rounding = energy.misfit(plane), 64 * EPSILON * energy.magnitudes
    slackness = np.array([0.0 if holds else np.inf])
    return plane, Proof(misfit, np.zeros(1), slackness, energy.counts * rounding**2, 2 * misfit)


def _regions(grid: Grid) -> Array:
    """Label the linked regions from 0 on; a missing sample is a region of its own."""
    if grid.present is None:
        return np.zeros(grid.shape, np.intp)
    from scipy.sparse.csgraph import connected_components

    laplacian = linear.weighted_laplacian(grid, np.ones(1))
    laplacian.eliminate_zeros()
    return np.asarray(connected_components(laplacian, directed=False)[1])


def _solve_poisson(grid: Grid, source: Array) -> Array:
    """Solve −div ∇x = source, which sums to zero over each region."""
    spectrum = linear.laplacian_spectrum(grid)
    spectrum.flat[0] = np.inf

    def by_cosines(samples: Array) -> Array:
        return linear.cosine_transform(linear.cosine_transform(samples) / spectrum, inverse=True)

    if grid.present is None:
        return by_cosines(source)
    from scipy.sparse.linalg import LinearOperator, cg

    laplacian = linear.weighted_laplacian(grid, np.ones(1))
    guess = LinearOperator(
        laplacian.shape, lambda x: by_cosines(x.reshape(1, 1, *grid.shape)).ravel()
    )
    rows = source.reshape(-1, grid.size)
    solved = [cg(laplacian, row, rtol=1e-11, maxiter=500, M=guess)[0] for row in rows]
    return np.reshape(solved, source.shape)
