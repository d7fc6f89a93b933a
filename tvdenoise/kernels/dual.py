"""Accelerated proximal gradient steps on the dual, several to one pass over memory.

With the dual field p and a carried field r, an iteration is

    u⁺ = lag·u + (1 − lag)·(f + m⁻¹ div p),    y = p + step·∇u⁺,
    z = reach·y − thrust·p + r,    p⁺ = prox(z),    r⁺ = recoil·(z − p⁺) − inertia·y.

With no lag this is `tvdenoise.optim.schemes.optimized`. With no thrust and no recoil either it is
FISTA, because the gradient is affine. With no r, z is y and the momentum lies in the lag; that is
`tvdenoise.solvers.hybrid`.
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.shrinkage import shrinkage, shrunk_number
from tvdenoise.kernels.stencil import Axes, Axis, Index, Real, Span, entry, if_linked, outflow
from tvdenoise.kernels.wavefront import DEPTH, ITEM, fronts, half_steps

Gains = tuple[Real, Real, Real]
"""The step, the reach and the thrust of one iteration."""


@inline
def _pushed(y: Real, p: Real, carried: Array | None, gains: Gains, j: Index) -> Real:
    if carried is None:
        return y
    _, reach, thrust = gains
    return reach * y + (carried[j] - thrust * p)


@inline
def _carry(carried: Array | None, j: Index, value: Real) -> None:
    if carried is not None:
        carried[j] = value


@inline
def _trial(u: Array, edge_mask: Index, axis: Axis, gains: Gains, j: Index) -> tuple[Real, Real]:
    """Return one component of y and of z."""
    y = axis.dual[j] + if_linked(gains[0] * axis.gain, axis, edge_mask) * (
        u[j + axis.stride] - u[j]
    )
    return y, _pushed(y, axis.dual[j], axis.carried, gains, j)


@inline
def _square(u: Array, edge_mask: Index, group: Axes, gains: Gains, j: Index) -> Real:
    """Return the squared length of z."""
    square = type(gains[0])(0)
    for k in range(len(group)):
        _, z = _trial(u, edge_mask, group[k], gains, j)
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
    """Move u to f + m⁻¹ div p, but for the share `lag` of the way, on a span of one channel."""
    real = u.dtype.type
    for i in range(*span):
        divergence = real(0)
        for k in range(len(axes)):
            divergence += outflow(axes[k], origin + i)
        pulled = real(f[i]) + entry(inverse_mass, item, i, real(1)) * divergence
        u[origin + i] = pulled + lag * (u[origin + i] - pulled)


@inline
def _add_squares(
    span: Span, origin: Index, u: Array, edges: Array, group: Axes, gains: Gains, total: Array
) -> None:
    for i in range(*span):
        total[i] += _square(u, edges[i], group, gains, origin + i)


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
    beta: float | None,
    gains: Gains,
    inertia: Real,
    recoil: Real,
) -> None:
    weight, threshold, cap = penalty
    for i in range(*span):
        j, edge_mask = origin + i, edges[i]
        for g in range(len(groups)):
            group = groups[g]
            square = type(weight)(entry(squares, item, i, _square(u, edge_mask, group, gains, j)))
            local = entry(weight_map, item, i, weight)
            factor = shrinkage(square, local, gains[0], threshold, cap, beta)
            for k in range(len(group)):
                y, z = _trial(u, edge_mask, group[k], gains, j)
                if len(group) == 1 and squares is None and beta is None:
                    new = shrunk_number(z, local, gains[0], threshold, cap)
                    recoiled = recoil * (z - new)
                else:
                    new, recoiled = factor * z, (recoil - recoil * factor) * z
                group[k].dual[j] = new
                _carry(group[k].carried, j, recoiled - inertia * y)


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
    beta: float | None,
    schedule: Array,
    u: Array,
    squares: Array | None,
) -> None:
    """Advance the bands in `tasks`, in place; see `tvdenoise.kernels.wavefront`.

    `origins[item, channel]` is where a channel begins in the work arrays. `groups` lists the
    axes that share one length in the penalty. `schedule[item]` has a row of lag, step, reach,
    thrust, inertia and recoil for each iteration. `squares` is scratch space for coupled channels.
    """
    size = np.uint64(data.shape[2])
    for task in tasks:
        item = task[ITEM]
        linked = edges[min(item, len(edges) - 1)]
        penalty = weights[item], thresholds[item], cap
        for front in fronts(task, run):
            if halt[0]:
                return
            for level in range(task[DEPTH]):
                leading, span = half_steps(task, front, run, level, chunk, size)
                row = schedule[item, level]
                lag, gains, inertia, recoil = row[0], (row[1], row[2], row[3]), row[4], row[5]
                for c, origin in enumerate(origins[item]):
                    update_primal(item, leading, origin, data[item, c], inverse_mass, axes, lag, u)
                if squares is None:
                    _update_dual(
                        item, span, origins[item, 0], u, linked, groups, None, weight_map,
                        penalty, beta, gains, inertia, recoil,
                    )  # fmt: skip
                else:
                    for group in groups:
                        for i in range(*span):
                            squares[item, i] = 0
                        for origin in origins[item]:
                            _add_squares(span, origin, u, linked, group, gains, squares[item])
                        for origin in origins[item]:
                            _update_dual(
                                item, span, origin, u, linked, (group,), squares, weight_map,
                                penalty, beta, gains, inertia, recoil,
                            )  # fmt: skip
