"""The relaxed primal-dual method, for an operator K that is a sum of shifts.

With a relaxation r, one iteration is

    x̃ = prox(x − τ Kᵀp),    p̃ = prox(p + σ K(2x̃ − x)),    (x, p) += r·((x̃, p̃) − (x, p)).
"""

from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.shrinkage import shrinkage
from tvdenoise.kernels.stencil import Index, Real, Span, entry
from tvdenoise.kernels.wavefront import DEPTH, ITEM, fronts, half_steps


class StencilEntry(NamedTuple):
    """An entry of K or Kᵀ: far·source[a stride away] + near·source[here]."""

    source: Array
    stride: Index
    far: Real
    near: Real


class PrimalRow(NamedTuple):
    """One component of x, its extrapolation 2x̃ − x, and its row of Kᵀ."""

    values: Array
    ahead: Array
    terms: tuple[StencilEntry, ...]


class DualRow(NamedTuple):
    """One component of p, its bit in the edge mask, and its row of K."""

    values: Array
    bit: Index
    terms: tuple[StencilEntry, ...]


Group = tuple[DualRow, ...]


@inline
def _descend(row: PrimalRow, step: Real, j: Index) -> Real:
    """Return one component of x − τ Kᵀp."""
    total = type(step)(0)
    for k in range(len(row.terms)):
        term = row.terms[k]
        total += term.far * term.source[j - term.stride] + term.near * term.source[j]
    return row.values[j] - step * total


@inline
def _relax(row: PrimalRow, new: Real, relaxation: Real, j: Index) -> None:
    change = new - row.values[j]
    row.ahead[j] = new + change
    row.values[j] += relaxation * change


@inline
def _update_samples(
    item: int,
    span: Span,
    origin: Index,
    f: Array,
    limits: Array | None,
    row: PrimalRow,
    step: Real,
    relaxation: Real,
) -> None:
    real = type(step)
    for i in range(*span):
        trial, datum = _descend(row, step, origin + i), real(f[i])
        if limits is None:
            new = datum + (trial - datum) * (real(1) / (real(1) + step))
        else:
            new = min(max(datum, trial - step), trial + step)
            new = min(max(new, limits[item, 0]), limits[item, 1])
        _relax(row, new, relaxation, origin + i)


@inline
def _update_slopes(span: Span, origin: Index, row: PrimalRow, step: Real, relaxation: Real) -> None:
    for i in range(*span):
        _relax(row, _descend(row, step, origin + i), relaxation, origin + i)


@inline
def _ascend(
    span: Span, origin: Index, edges: Array, row: DualRow, step: Real, trial: Array, squares: Array
) -> None:
    """Write one component of p + σ K(2x̃ − x), and add its square."""
    real = type(step)
    for i in range(*span):
        j, total = origin + i, real(0)
        for k in range(len(row.terms)):
            term = row.terms[k]
            total += term.far * term.source[j + term.stride] + term.near * term.source[j]
        value = row.values[j] + (step if np.uint32(edges[i] & row.bit) else real(0)) * total
        trial[i - span[0]] = value
        squares[i - span[0]] += value * value


@inline
def _shrink(
    item: int,
    span: Span,
    weight_map: Array | None,
    penalty: tuple[Real, Real, Real, Real],
    step: Real,
    squares: Array,
) -> None:
    """Turn squared lengths into the factors of the prox."""
    ratio, weight, threshold, cap = penalty
    for i in range(*span):
        local = ratio * entry(weight_map, item, i, weight)
        squares[i - span[0]] = shrinkage(squares[i - span[0]], local, step, threshold, cap, None)


@inline
def _relax_dual(
    span: Span, origin: Index, trial: Array, factors: Array, relaxation: Real, p: Array
) -> None:
    for i in range(*span):
        p[origin + i] += relaxation * (factors[i - span[0]] * trial[i - span[0]] - p[origin + i])


@inline
def _update_duals(
    item: int,
    span: Span,
    origins: Array,
    edges: Array,
    groups: tuple[Group, ...],
    weight_map: Array | None,
    penalty: tuple[Real, Real, Real, Real],
    step: Real,
    relaxation: Real,
    scratch: Array,
) -> None:
    """Update a component at a time. One loop over a volume's six would not be vectorised."""
    squares = scratch[0]
    for group in groups:
        for i in range(span[1] - span[0]):
            squares[i] = 0
        for c, origin in enumerate(origins):
            for k, row in enumerate(group):
                _ascend(span, origin, edges, row, step, scratch[1 + c * len(group) + k], squares)
        _shrink(item, span, weight_map, penalty, step, squares)
        for c, origin in enumerate(origins):
            for k, row in enumerate(group):
                trial = scratch[1 + c * len(group) + k]
                _relax_dual(span, origin, trial, squares, relaxation, row.values)


@kernel
def primal_dual_sweep(
    tasks: Array,
    halt: Array,
    chunk: Index,
    run: int,
    scratch: Array,
    origins: Array,
    data: Array,
    limits: Array | None,
    edges: Array,
    samples: PrimalRow,
    slopes: tuple[PrimalRow, ...] | None,
    first_order: tuple[Group, ...],
    second_order: tuple[Group, ...] | None,
    weights: Array,
    weight_map: Array | None,
    thresholds: Array,
    cap: Real,
    ratio: Real,
    relaxation: Real,
    steps: Array,
) -> None:
    """Advance the bands in `tasks`, in place; see `tvdenoise.kernels.wavefront`.

    With `limits[item]` the data term is ℓ1 within those limits, and otherwise it is quadratic.
    `steps[item]` has a row for each iteration, with those of u, v, p and q. `scratch` has a chunk
    for each component of a group in each channel, and one more.
    """
    size, one = np.uint64(data.shape[2]), type(cap)(1)
    for task in tasks:
        item = task[ITEM]
        item_edges = edges[min(item, len(edges) - 1)]
        for front in fronts(task, run):
            if halt[0]:
                return
            for level in range(task[DEPTH]):
                leading, span = half_steps(task, front, run, level, chunk, size)
                step = steps[item, level]
                for c, origin in enumerate(origins[item]):
                    f = data[item, c]
                    _update_samples(item, leading, origin, f, limits, samples, step[0], relaxation)
                    if slopes is not None:
                        for row in slopes:
                            _update_slopes(leading, origin, row, step[1], relaxation)
                _update_duals(
                    item, span, origins[item], item_edges, first_order, weight_map,
                    (one, weights[item], thresholds[item], cap), step[2], relaxation, scratch,
                )  # fmt: skip
                if second_order is not None:
                    _update_duals(
                        item, span, origins[item], item_edges, second_order, weight_map,
                        (ratio, weights[item], thresholds[item], cap), step[3], relaxation, scratch,
                    )  # fmt: skip
