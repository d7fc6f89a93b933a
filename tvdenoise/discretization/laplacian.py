"""The Laplacian ∇ᵀ∇ of a grid: its spectrum, its matrix, and Poisson's equation.

SciPy is imported where it is used, since most solves never get here.
"""

from functools import reduce
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient


def laplacian_spectrum(grid: Grid) -> Array:
    """Return the eigenvalues of ∇ᵀ∇, in the order of the cosine transform."""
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


def weighted_laplacian(grid: Grid, weight: Array) -> Any:
    """Return ∇ᵀw∇ for a grid with one item, as a sparse matrix."""
    from scipy import sparse

    matrix = sparse.csc_array((grid.size, grid.size))
    for axis, h in enumerate(grid.spacing):
        stride = int(flat_strides(grid.shape)[axis])
        if stride < grid.size:
            difference = sparse.eye_array(grid.size, k=stride) - sparse.eye_array(grid.size)
            conductance = sparse.diags_array((weight / h**2 * grid.edge_mask(axis)).ravel())
            matrix = matrix + difference.T @ conductance @ difference
    return matrix


def potential(grid: Grid, source: Array, workers: int = 1) -> Array:
    """Return the u of mean 0 with ∇ᵀ∇u = `source`, as if no sample were missing."""
    spectrum = laplacian_spectrum(grid)
    spectrum.flat[0] = np.inf
    return cosine_transform(cosine_transform(source, workers) / spectrum, workers, inverse=True)


def shortest_field(grid: Grid, source: Array, workers: int = 1) -> Array:
    """Return the p of least norm with ∇ᵀp = `source`.

    `source` must sum to 0 over each connected region. p is the gradient of the solution to
    Poisson's equation. With missing samples, the grid must have one item.
    """
    if grid.present is None:
        return Gradient(grid).apply(potential(grid, source, workers))
    from scipy.sparse.linalg import LinearOperator, cg

    laplacian = weighted_laplacian(grid, np.ones(1))
    guess = LinearOperator(
        laplacian.shape, lambda x: potential(grid, x.reshape(1, 1, *grid.shape), workers).ravel()
    )
    rows = source.reshape(-1, grid.size)
    solved = [cg(laplacian, row, rtol=1e-11, maxiter=500, M=guess)[0] for row in rows]
    return Gradient(grid).apply(np.reshape(solved, source.shape))
