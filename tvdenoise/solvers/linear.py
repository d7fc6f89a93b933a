"""Direct solves of the linear system m(u − f) = div(w∇u), which is Tikhonov's model."""

import math
from collections.abc import Iterator

import numpy as np

from tvdenoise.arrays import EPSILON, Array, item_sums, per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.laplacian import (
    cosine_transform,
    laplacian_spectrum,
    weighted_laplacian,
)
from tvdenoise.formulations.certificate import Certificate, certify
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.catalogue import SolverOptions, suits_cosines
from tvdenoise.solvers.stopping import Criterion, SolverState


def states(criterion: Criterion, options: SolverOptions, threads: Threads) -> Iterator[SolverState]:
    """See `Solver.states`. It yields a single state."""
    energy = criterion.energy
    workers = threads.useful(16 * energy.data.size)
    if suits_cosines(energy) and energy.fidelity.has_unit_mass:
        return iter([_solve_by_cosines(energy, workers)])
    if suits_cosines(energy) and energy.grid.ndim > 1:
        samples = _refine_cosines(energy, workers)
    else:
        items = np.arange(energy.items)[:, None]
        samples = np.stack([_solve_by_factoring(energy.select(item)) for item in items])
    return iter([SolverState(0, samples, certify(energy, samples))])


def _solve_by_cosines(energy: Energy, workers: int) -> SolverState:
    """Divide each cosine coefficient by 1 + wλ.

    An FFT errs by at most 3.4ε·log₂(n) of its input's norm (N. Higham, "Accuracy and Stability of
    Numerical Algorithms", for radix 2; a test covers prime lengths). There are two, and between
    them a factor of at most 1 with 17 roundings of ε/2, so the error is under 8ε·log₂(2n)·‖f‖.
    The residual would give a looser bound, since the system magnifies rounding by w.
    """
    spectrum = cosine_transform(energy.data, workers)
    damping = per_item(energy.mean_weights, spectrum.ndim) * laplacian_spectrum(energy.grid)
    spectrum /= 1 + damping
    change = damping * spectrum
    removed, penalty = item_sums(change**2), item_sums(change * spectrum) / 2
    error = 8 * EPSILON * math.log2(2 * energy.grid.size) * energy.magnitudes
    certificate = Certificate(
        removed / 2, penalty, np.zeros(energy.items), energy.counts * error**2, removed
    )
    return SolverState(0, cosine_transform(spectrum, workers, inverse=True), certificate)


def _refine_cosines(energy: Energy, workers: int) -> Array:
    """Iterate u ← (I + w∇ᵀ∇)⁻¹(u + m(f − u)), whose fixed point solves the system with masses.

    Only the border has m < 1, and each iteration multiplies the error by at most 1 − m.
    """
    grid, samples = energy.grid, energy.data
    divisor = 1 + per_item(energy.mean_weights, samples.ndim) * laplacian_spectrum(grid)
    least = 16 * EPSILON * per_item(energy.magnitudes, samples.ndim)
    for _ in range(math.ceil(-math.log(EPSILON) / energy.fidelity.least_mass)):
        spectrum = cosine_transform(samples + energy.fidelity.weigh(energy.data - samples), workers)
        previous, samples = samples, cosine_transform(spectrum / divisor, workers, inverse=True)
        if (np.abs(samples - previous) <= least).all():
            break
    return samples


def _solve_by_factoring(energy: Energy) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    grid = energy.grid
    laplacian = weighted_laplacian(grid, energy.penalty.weight)
    mass = energy.fidelity.weigh(np.ones((1, 1, *grid.shape))).ravel()
    # In its natural order a signal's matrix is banded, and its factors have no fill.
    order = "NATURAL" if grid.ndim == 1 else "MMD_AT_PLUS_A"
    factors = splu(sparse.csc_array(laplacian + sparse.diags_array(mass)), permc_spec=order)
    columns = energy.data.reshape(-1, grid.size).T * mass[:, None]
    return np.asarray(factors.solve(columns).T.reshape(energy.data.shape[1:]))
