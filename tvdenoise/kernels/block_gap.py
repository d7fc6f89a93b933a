"""The sums of `tvdenoise.kernels.gap` for any u and p, over only some cells of a block."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.gap import penalty_values

#: The roles of a cell: it adds nothing, only its data terms, or its penalty terms too.
HALO, SEAM, INNER = range(3)
#: The length of each scratch row.
SPAN = 1024


@inline
def _add_flow(out: Array, flow: Array, gain: float) -> None:
    for i in range(len(flow)):
        out[i] += gain * np.float64(flow[i])


@inline
def _add_data_terms(f: Array, u: Array, divergence: Array, roles: Array, sums: Array) -> None:
    removed = residual = 0.0
    for i in range(len(roles)):
        change = np.float64(u[i]) - np.float64(f[i])
        counted = 1.0 if roles[i] != HALO else 0.0
        removed += counted * change * change
        residual += counted * (change - divergence[i]) ** 2
    sums[0] += removed
    sums[1] += residual


@inline
def _add_products(
    u: Array, beyond: Array, flows: Array, edges: Array, bit: int, gain: float, rows: Array
) -> None:
    for i in range(len(beyond)):
        difference = (gain if edges[i] & bit else 0.0) * (np.float64(beyond[i]) - np.float64(u[i]))
        flow = np.float64(flows[i])
        rows[0, i] += difference * difference
        rows[1, i] += flow * flow
        rows[2, i] += difference * flow


@inline
def _add_penalty_terms(
    rows: Array,
    roles: Array,
    penalty: tuple[float, float, float],
    exponent: float | None,
    margin: float,
    sums: Array,
) -> None:
    weight, threshold, cap = penalty
    total = fenchel_gap = overshoot = 0.0
    for i in range(len(roles)):
        flow_square = margin * margin * rows[1, i]
        value, conjugate = penalty_values(
            math.sqrt(rows[0, i]), flow_square, weight, threshold, cap, exponent, False
        )
        total += value if roles[i] == INNER else 0.0
        fenchel_gap += abs(value + conjugate - margin * rows[2, i]) if roles[i] == INNER else 0.0
        overshoot += max(math.sqrt(flow_square) - weight * cap, 0.0) if roles[i] != HALO else 0.0
    sums[2] += total
    # A field that is not feasible proves nothing; fast arithmetic allows no infinity.
    sums[3] += fenchel_gap if overshoot == 0 else 1e200


@kernel
def sum_block(
    f: Array,
    u: Array,
    dual: tuple[Array, ...],
    edges: Array,
    roles: Array,
    strides: Array,
    gains: Array,
    group: int,
    weights: Array,
    thresholds: Array,
    cap: float,
    exponent: float | None,
    margin: float,
    rows: Array,
    sums: Array,
) -> None:
    """Add each item's Σ (u − f)², R, Σ φ and T to `sums`. `group` axes share one length."""
    (items, channels, size), ndim = u.shape, len(dual)
    for item in range(items):
        item_edges = edges[min(item, len(edges) - 1)]
        penalty = weights[item], thresholds[item], cap
        for start in range(0, size, SPAN):
            stop = min(start + SPAN, size)
            span_roles = roles[start:stop]
            for c in range(channels):
                rows[0] = 0.0
                for k in range(ndim):
                    flows, gain = dual[k][item, c], margin * gains[k]
                    first = min(max(start, strides[k]), stop)
                    before = flows[first - strides[k] : stop - strides[k]][: stop - first]
                    _add_flow(rows[0], flows[start:stop], gain)
                    _add_flow(rows[0, first - start :], before, -gain)
                here = u[item, c, start:stop]
                _add_data_terms(f[item, c, start:stop], here, rows[0], span_roles, sums[item])
            for axis in range(0, ndim, group):
                rows[:] = 0.0
                for c in range(channels):
                    for k in range(axis, axis + group):
                        # A cell at the border has no edge along this axis, and p is 0 there.
                        beyond = u[item, c, start + strides[k] : stop + strides[k]]
                        _add_products(
                            u[item, c, start:stop], beyond, dual[k][item, c, start:stop],
                            item_edges[start:stop], 1 << k, gains[k], rows,
                        )  # fmt: skip
                _add_penalty_terms(rows, span_roles, penalty, exponent, margin, sums[item])
