"""Direct solves of the linear system m(u − f) = div(w∇u), which is Tikhonov's model."""

import math
from functools import reduce
from typing import Any

import numpy as np

from tvdenoise.arrays import EPSILON, Array, flat_strides, item_sums, per_item, take
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid
from tvdenoise.formulations.primal import witness
from tvdenoise.formulations.proof import Proof, prove
from tvdenoise.routes.goal import State

# SciPy is imported where it is used, since most runs never get here.


def suits_cosines(energy: Energy) -> bool:
    """Tell whether the cosine transform solves this energy's system, but for its masses."""
    return energy.penalty.uniform and energy.grid.present is None


def laplacian_spectrum(grid: Grid) -> Array:
    """Return the eigenvalues of −div ∇, in the order of the cosine transform."""
    parts = [
        (2 / h * np.sin(np.pi * np.arange(length) / (2 * length))) ** 2
        for length, h in zip(grid.shape, grid.spacing, strict=True)
    ]
    return np.asarray(reduce(np.add.outer, parts))


def cosine_transform(samples: Array, workers: int = 1, *, inverse: bool = False) -> Array:
    """Apply the orthonormal cosine transform over space, in float64."""
    from scipy import fft

    transform = fft.idctn if inverse else fft.dctn
    axes = range(2, samples.ndim)
    return np.asarray(
        transform(samples.astype(float), axes=axes, norm="ortho", overwrite_x=True, workers=workers)
    )


def solve_tikhonov(energy: Energy, workers: int) -> State:
    """Minimise an energy with β = 2, without iterating."""
    if suits_cosines(energy) and energy.grid.mass is None:
        return _solve_by_cosines(energy, workers)
    if suits_cosines(energy) and energy.grid.ndim > 1:
        samples = _refine_cosines(energy, workers)
    else:
        samples = np.stack([_solve_by_factoring(energy, item) for item in range(energy.items)])
    return State(0, samples, prove(energy, samples, witness(energy, samples)))


def _solve_by_cosines(energy: Energy, workers: int) -> State:
    """Damp each cosine.

    The transforms are orthogonal and no factor exceeds 1, so the error is a small multiple of
    ε·log₂(n)·‖f‖ (N. Higham, "Accuracy and Stability of Numerical Algorithms", on the FFT).
    The residual would prove less, since the system magnifies rounding by w.
    """
    spectrum = cosine_transform(energy.data, workers)
    stiffness = per_item(energy.mean_weights, spectrum.ndim) * laplacian_spectrum(energy.grid)
    spectrum /= 1 + stiffness
    change = stiffness * spectrum
    removed, penalty = item_sums(change**2), item_sums(change * spectrum) / 2
    error = 8 * EPSILON * math.log2(2 * energy.grid.size) * energy.magnitudes
    proof = Proof(removed / 2, penalty, np.zeros(energy.items), energy.counts * error**2, removed)
    return State(0, cosine_transform(spectrum, workers, inverse=True), proof)


def _refine_cosines(energy: Energy, workers: int) -> Array:
    """Solve with unit masses again and again, moving the mass that they overstate to the data.

    Only the border has other masses, and each round shrinks the error by 1 − m at the least.
    """
    grid, samples = energy.grid, energy.data
    divisor = 1 + per_item(energy.mean_weights, samples.ndim) * laplacian_spectrum(grid)
    least = 16 * EPSILON * per_item(energy.magnitudes, samples.ndim)
    for _ in range(math.ceil(-math.log(EPSILON) / grid.least_mass)):
        spectrum = cosine_transform(samples + grid.weigh(energy.data - samples), workers)
        previous, samples = samples, cosine_transform(spectrum / divisor, workers, inverse=True)
        if (np.abs(samples - previous) <= least).all():
            break
    return samples


def weighted_laplacian(grid: Grid, weight: Array) -> Any:
    """Return −div(w∇·) for a grid with one item, as a sparse matrix."""
    from scipy import sparse

    matrix = sparse.csc_array((grid.size, grid.size))
    for axis, h in enumerate(grid.spacing):
        stride = int(flat_strides(grid.shape)[axis])
        if stride < grid.size:
            difference = sparse.eye_array(grid.size, k=stride) - sparse.eye_array(grid.size)
            conductance = sparse.diags_array((weight / h**2 * grid.link(axis)).ravel())
            matrix = matrix + difference.T @ conductance @ difference
    return matrix


def _solve_by_factoring(energy: Energy, item: int) -> Array:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    chosen = np.array([item])
    grid = energy.grid.select(chosen)
    laplacian = weighted_laplacian(grid, take(energy.penalty.weight, chosen))
    mass = grid.weigh(np.ones((1, 1, *grid.shape))).ravel()
    # In its natural order a signal's matrix is banded, and its factors have no fill.
    order = "NATURAL" if grid.ndim == 1 else "MMD_AT_PLUS_A"
    factors = splu(sparse.csc_array(laplacian + sparse.diags_array(mass)), permc_spec=order)
    columns = energy.data[item].reshape(-1, grid.size).T * mass[:, None]
    return np.asarray(factors.solve(columns).T.reshape(energy.data.shape[1:]))
