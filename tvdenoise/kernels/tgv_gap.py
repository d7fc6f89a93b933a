"""The sums of `formulations.saddle.certify_second_order`, in three passes over flat arrays.

They are for one channel, one weight and a quadratic data term. Products are taken in float64.
E is the symmetrised gradient and q its dual variable. `formulations.certificate` defines T and R.
"""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.primal_dual import Group, StencilEntry
from tvdenoise.kernels.stencil import Index, Real, Span


@inline
def _transposed(terms: tuple[StencilEntry, ...], j: Index) -> float:
    total = 0.0
    for k in range(len(terms)):
        term = terms[k]
        total += term.far * term.source[j - term.stride] + term.near * term.source[j]
    return total


@kernel
def shorten(span: Span, origin: Index, rows: Group, out: Group, radius: Real) -> None:
    """Copy a field, with each vector cut to the radius."""
    for i in range(*span):
        square = type(radius)(1e-36)
        for k in range(len(rows)):
            square += rows[k].values[origin + i] * rows[k].values[origin + i]
        factor = min(radius / math.sqrt(square), type(radius)(1))
        for k in range(len(rows)):
            out[k].values[origin + i] = factor * rows[k].values[origin + i]


@kernel
def adjoint(
    span: Span, origin: Index, terms: tuple[StencilEntry, ...], out: Array, squares: Array
) -> None:
    """Write one component of p = Eᵀq, and add its square to `squares`."""
    for i in range(*span):
        value = _transposed(terms, origin + i)
        out[origin + i] = value
        squares[i - span[0]] += value * value


@kernel
def penalty_terms(
    span: Span, origin: Index, edges: Array, rows: Group, weight: float, scale: float
) -> tuple[float, float]:
    """Return Σ φ and T of one penalty, for the dual variable `scale` times the rows' values."""
    total = fenchel_gap = 0.0
    for i in range(*span):
        j, square, product = origin + i, 0.0, 0.0
        for r in range(len(rows)):
            row, value = rows[r], 0.0
            for k in range(len(row.terms)):
                term = row.terms[k]
                value += term.far * term.source[j + term.stride] + term.near * term.source[j]
            value = value if np.uint32(edges[i] & row.bit) else 0.0
            square += value * value
            product += value * row.values[j]
        total += weight * math.sqrt(square)
        fenchel_gap += abs(weight * math.sqrt(square) - scale * product)
    return total, fenchel_gap


@kernel
def data_terms(
    span: Span, origin: Index, f: Array, u: Array, terms: tuple[StencilEntry, ...], scale: float
) -> tuple[float, float]:
    """Return Σ (u − f)² and R."""
    removed = residual = 0.0
    for i in range(*span):
        change = np.float64(u[origin + i]) - np.float64(f[i])
        removed += change * change
        residual += (change + scale * _transposed(terms, origin + i)) ** 2
    return removed, residual
