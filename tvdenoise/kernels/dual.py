"""Accelerated proximal gradient steps on the dual, several to one pass over memory.

With the dual field p and a field r that carries its momentum, an iteration is

    u⁺ = lag·u + (1 − lag)·(f + m⁻¹ div p),    y = p + step·∇u⁺,
    z = ζ·y − γ·p + r,    p⁺ = prox(z),    r⁺ = β⁺/ζ·(z − p⁺) − β⁺·y.

With no lag this is POGM, as in `tvdenoise.optim.schemes.optimized`. If the terms in γ and β⁺/ζ are
dropped too, it is FISTA, because the gradient is affine. With z = y and no r, the lag is the only
momentum, and it is the method of `tvdenoise.solvers.hybrid`.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.shrinkage import shrinkage, shrunk_number
from tvdenoise.kernels.stencil import Axes, Axis, Index, Real, Span, divergence_term, entry, if_edge
from tvdenoise.kernels.wavefront import DEPTH, ITEM, fronts, half_steps

Steps = tuple[Real, Real, Real]
"""The step, ζ and γ of one iteration."""


@inline
def _extrapolated(y: Real, p: Real, carried: Array | None, steps: Steps, j: Index) -> Real:
    if carried is None:
        return y
    _, zeta, gamma = steps
    return zeta * y + (carried[j] - gamma * p)


@inline
def _carry(carried: Array | None, j: Index, value: Real) -> None:
    if carried is not None:
        carried[j] = value


@inline
def _trial(u: Array, edge_mask: Index, axis: Axis, steps: Steps, j: Index) -> tuple[Real, Real]:
    """Return one component of y and of z."""
    y = axis.dual[j] + if_edge(steps[0] * axis.gain, axis, edge_mask) * (u[j + axis.stride] - u[j])
    return y, _extrapolated(y, axis.dual[j], axis.carried, steps, j)


@inline
def _square(u: Array, edge_mask: Index, group: Axes, steps: Steps, j: Index) -> Real:
    """Return the squared length of z."""
    square = type(steps[0])(0)
    for k in range(len(group)):
        _, z = _trial(u, edge_mask, group[k], steps, j)
        square += z * z
    return square


@inline
def update_primal(
    item: int,
    span: Span,
    origin: Index,
    f: Array,
    inverse_mass: Array | None,
    axes: Axes,
    lag: Real,
    u: Array,
) -> None:
    """Set u to lag·u + (1 − lag)·(f + m⁻¹ div p), on a span of one channel."""
    real = u.dtype.type
    for i in range(*span):
        divergence = real(0)
        for k in range(len(axes)):
            divergence += divergence_term(axes[k], origin + i)
        target = real(f[i]) + entry(inverse_mass, item, i, real(1)) * divergence
        u[origin + i] = target + lag * (u[origin + i] - target)


@inline
def _add_squares(
    span: Span, origin: Index, u: Array, edges: Array, group: Axes, steps: Steps, total: Array
) -> None:
    for i in range(*span):
        total[i] += _square(u, edges[i], group, steps, origin + i)


@inline
def _update_dual(
    item: int,
    span: Span,
    origin: Index,
    u: Array,
    edges: Array,
    groups: tuple[Axes, ...],
    squares: Array | None,
    weight_map: Array | None,
    penalty: tuple[Real, Real, Real],
    exponent: float | None,
    steps: Steps,
    beta: Real,
    beta_over_zeta: Real,
) -> None:
    weight, threshold, cap = penalty
    for i in range(*span):
        j, edge_mask = origin + i, edges[i]
        for g in range(len(groups)):
            group = groups[g]
            square = type(weight)(entry(squares, item, i, _square(u, edge_mask, group, steps, j)))
            local = entry(weight_map, item, i, weight)
            factor = shrinkage(square, local, steps[0], threshold, cap, exponent)
            for k in range(len(group)):
                y, z = _trial(u, edge_mask, group[k], steps, j)
                if len(group) == 1 and squares is None and exponent is None:
                    new = shrunk_number(z, local, steps[0], threshold, cap)
                    correction = beta_over_zeta * (z - new)
                else:
                    new, correction = factor * z, (beta_over_zeta - beta_over_zeta * factor) * z
                group[k].dual[j] = new
                _carry(group[k].carried, j, correction - beta * y)


@kernel
def dual_sweep(
    tasks: Array,
    halt: Array,
    chunk: Index,
    run: int,
    origins: Array,
    data: Array,
    inverse_mass: Array | None,
    edges: Array,
    axes: Axes,
    groups: tuple[Axes, ...],
    weights: Array,
    weight_map: Array | None,
    thresholds: Array,
    cap: Real,
    exponent: float | None,
    schedule: Array,
    u: Array,
    squares: Array | None,
) -> None:
    """Advance the bands in `tasks`, in place; see `tvdenoise.kernels.wavefront`.

    `origins[item, channel]` is where a channel begins in the work arrays. `groups` lists the
    axes that share one length in the penalty. `schedule[item]` has a row of lag, step, ζ, γ,
    β⁺ and β⁺/ζ for each iteration. `squares` is scratch space for coupled channels.
    """
    size = np.uint64(data.shape[2])
    for task in tasks:
        item = task[ITEM]
        item_edges = edges[min(item, len(edges) - 1)]
        penalty = weights[item], thresholds[item], cap
        for front in fronts(task, run):
            if halt[0]:
                return
            for level in range(task[DEPTH]):
                leading, span = half_steps(task, front, run, level, chunk, size)
                row = schedule[item, level]
                lag, steps, beta, beta_over_zeta = row[0], (row[1], row[2], row[3]), row[4], row[5]
                for c, origin in enumerate(origins[item]):
                    update_primal(item, leading, origin, data[item, c], inverse_mass, axes, lag, u)
                if squares is None:
                    _update_dual(
                        item, span, origins[item, 0], u, item_edges, groups, None, weight_map,
                        penalty, exponent, steps, beta, beta_over_zeta,
                    )  # fmt: skip
                else:
                    for group in groups:
                        for i in range(*span):
                            squares[item, i] = 0
                        for origin in origins[item]:
                            _add_squares(span, origin, u, item_edges, group, steps, squares[item])
                        for origin in origins[item]:
                            _update_dual(
                                item, span, origin, u, item_edges, (group,), squares, weight_map,
                                penalty, exponent, steps, beta, beta_over_zeta,
                            )  # fmt: skip
