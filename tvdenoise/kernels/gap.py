"""The last update of u, and the sums that prove its error, in one pass.

The sums are those of `tvdenoise.formulations.certificate`. They are taken in float64 from the very
values that are handed back, so the rounding of the iterations cannot make them lie.
"""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.dual import update_primal
from tvdenoise.kernels.elementary import exp, is_single, log
from tvdenoise.kernels.stencil import Axes, Index, Span, divergence_term, entry, if_edge
from tvdenoise.kernels.wavefront import ITEM, fronts, half_steps

# The columns of the sums. OVERSHOOT is positive if the field is not feasible.
MISFIT, PENALTY, FENCHEL_GAP, RESIDUAL, REMOVED, OVERSHOOT = range(6)

QUICK_ERROR = 1e-11
"""The error of the vectorised powers, as a fraction of φ, for β within `QUICK_EXPONENTS`.

`log` and `exp` err by 1e-14, which β − 1 or its reciprocal magnifies 7 times at most. The argument
of `exp` is under 700 and is rounded four times. That is 4e-13 of φ + φ*, which is βφ ≤ 6φ.
"""


@inline
def penalty_values(
    length: float,
    flow_square: float,
    weight: float,
    threshold: float,
    cap: float,
    exponent: float | None,
    is_quick: bool,
) -> tuple[float, float]:
    """Return φ of a gradient of length `length`, and φ* of a dual vector; see `shrinkage`.

    With `is_quick`, powers vectorise but are only within `QUICK_ERROR`.
    """
    if exponent is None:
        slope = min(length * (1 / (threshold + 1e-150)), cap)
        return weight * slope * (length - threshold * slope / 2), flow_square * (
            threshold / 2 / (weight + 1e-300)
        )
    flow = math.sqrt(flow_square)
    ratio = flow / (weight + 1e-300)
    if is_quick:
        value = weight * length * exp((exponent - 1) * log(length + 1e-300)) / exponent
        return value, (1 - 1 / exponent) * flow * exp(log(ratio + 1e-300) / (exponent - 1))
    return weight * length**exponent / exponent, (1 - 1 / exponent) * flow * ratio ** (
        1 / (exponent - 1)
    )


@inline
def _sum_data_terms(
    item: int,
    span: Span,
    origin: Index,
    f: Array,
    inverse_mass: Array | None,
    axes: Axes,
    margin: float,
    u: Array,
    sums: Array,
) -> None:
    misfit = residual = removed = 0.0
    for i in range(*span):
        divergence = 0.0
        for k in range(len(axes)):
            divergence += divergence_term(axes[k], origin + i)
        inverse = np.float64(entry(inverse_mass, item, i, 1.0))
        change = np.float64(u[origin + i]) - np.float64(f[i])
        error = change - margin * inverse * divergence
        misfit += change * change / inverse
        residual += error * error / inverse
        removed += change * change
    sums[MISFIT] += misfit / 2
    sums[RESIDUAL] += residual
    sums[REMOVED] += removed


@inline
def _sum_penalty_terms(
    item: int,
    span: Span,
    origin: Index,
    offsets: tuple[Index, ...] | Array,
    u: Array,
    edges: Array,
    group: Axes,
    weight_map: Array | None,
    penalty: tuple[float, float, float],
    exponent: float | None,
    margin: float,
    sums: Array,
) -> None:
    weight, threshold, cap = penalty
    total = fenchel_gap = overshoot = 0.0
    for i in range(*span):
        length_square = flow_square = product = 0.0
        for c in range(len(offsets)):
            j = origin + offsets[c] + i
            for k in range(len(group)):
                axis = group[k]
                difference = if_edge(axis.gain, axis, edges[i]) * (
                    np.float64(u[j + axis.stride]) - u[j]
                )
                flow = np.float64(axis.dual[j])
                length_square += difference * difference
                flow_square += flow * flow
                product += difference * flow
        flow_square *= margin * margin
        local = entry(weight_map, item, i, weight)
        value, conjugate = penalty_values(
            math.sqrt(length_square),
            flow_square,
            local,
            threshold,
            cap,
            exponent,
            is_single(u[origin]),
        )
        total += value
        fenchel_gap += abs(value + conjugate - margin * product)
        overshoot += max(flow_square - (local * cap) * (local * cap), 0.0)
    sums[PENALTY] += total
    sums[FENCHEL_GAP] += fenchel_gap
    sums[OVERSHOOT] += overshoot


@kernel
def gap_sweep(
    tasks: Array,
    halt: Array,
    chunk: Index,
    origins: Array,
    offsets: tuple[Index, ...] | Array,
    data: Array,
    inverse_mass: Array | None,
    edges: Array,
    iteration_axes: Axes,
    axes: Axes,
    groups: tuple[Axes, ...],
    weights: Array,
    weight_map: Array | None,
    thresholds: Array,
    cap: float,
    exponent: float | None,
    margin: float,
    lags: Array,
    u: Array,
    sums: Array,
) -> None:
    """Update u with each item's lag, and add the sums of each chunk to `sums[item, chunk]`.

    The tasks have depth 1. `iteration_axes` have gains in the precision of u, and the other axes
    in float64. `offsets` lead from an item's first channel to each. The dual variable is margin·p,
    which is feasible in spite of the rounding of the projection.
    """
    size = np.uint64(data.shape[2])
    for task in tasks:
        item = task[ITEM]
        item_edges = edges[min(item, len(edges) - 1)]
        penalty = weights[item], thresholds[item], cap
        for front in fronts(task, 1):
            if halt[0]:
                return
            leading, span = half_steps(task, front, 1, 0, chunk, size)
            row = sums[item, span[0] // chunk]
            for c, origin in enumerate(origins[item]):
                f = data[item, c]
                update_primal(item, leading, origin, f, inverse_mass, iteration_axes, lags[item], u)
                if span[0] < span[1]:
                    _sum_data_terms(item, span, origin, f, inverse_mass, axes, margin, u, row)
            if span[0] < span[1]:
                for group in groups:
                    _sum_penalty_terms(
                        item, span, origins[item, 0], offsets, u, item_edges, group, weight_map,
                        penalty, exponent, margin, row,
                    )  # fmt: skip
