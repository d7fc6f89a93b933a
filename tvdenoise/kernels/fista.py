"""Dual FISTA, several iterations to one pass over memory.

One iteration on the dual field p and its extrapolation y is

    u = f + m⁻¹ div y,    p⁺ = prox(y + step·∇u),    y = p⁺ + momentum·(p⁺ − p).
"""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, inner_loop, kernel
from tvdenoise.kernels.shrinkage import shrinkage
from tvdenoise.kernels.stencil import Axes, Axis, Index, Real, Span, entry, if_linked, outflow
from tvdenoise.kernels.wavefront import ITEM, fronts, half_steps


@inline
def _trial(u: Array, link: Index, axis: Axis, step: Real, j: Index) -> Real:
    """Return one component of y + step·∇u."""
    return axis.ahead[j] + if_linked(step * axis.gain, axis, link) * (u[j + axis.stride] - u[j])


@inline
def _square(u: Array, link: Index, group: Axes, step: Real, j: Index) -> Real:
    """Return the squared length of y + step·∇u."""
    square = type(step)(0)
    for k in range(len(group)):
        trial = _trial(u, link, group[k], step, j)
        square += trial * trial
    return square


@inner_loop
def update_primal(
    item: int, span: Span, origin: Index, f: Array, inverse_mass: Array | None, axes: Axes, u: Array
) -> None:
    """Write u = f + m⁻¹ div y on a span of one channel."""
    real = u.dtype.type
    for i in range(*span):
        divergence = real(0)
        for k in range(len(axes)):
            divergence += outflow(axes[k].ahead, axes[k], origin + i)
        u[origin + i] = real(f[i]) + entry(inverse_mass, item, i, real(1)) * divergence


@inner_loop
def _add_squares(
    span: Span, origin: Index, u: Array, links: Array, group: Axes, step: Real, total: Array
) -> None:
    for i in range(*span):
        total[i] += _square(u, links[i], group, step, origin + i)


@inner_loop
def _update_dual(
    item: int,
    span: Span,
    origin: Index,
    u: Array,
    links: Array,
    groups: tuple[Axes, ...],
    squares: Array | None,
    weight_map: Array | None,
    penalty: tuple[Real, Real, Real],
    beta: float | None,
    step: Real,
    momentum: Real,
) -> None:
    weight, bend, cap = penalty
    for i in range(*span):
        j, link = origin + i, links[i]
        for g in range(len(groups)):
            group = groups[g]
            square = entry(squares, item, i, _square(u, link, group, step, j))
            factor = shrinkage(square, entry(weight_map, item, i, weight), step, bend, cap, beta)
            for k in range(len(group)):
                axis = group[k]
                new = factor * _trial(u, link, axis, step, j)
                axis.ahead[j] = new + momentum * (new - axis.dual[j])
                axis.dual[j] = new


@kernel
def fista_sweep(
    tasks: Array,
    halt: Array,
    chunk: Index,
    origins: Array,
    data: Array,
    inverse_mass: Array | None,
    links: Array,
    axes: Axes,
    groups: tuple[Axes, ...],
    weights: Array,
    weight_map: Array | None,
    bends: Array,
    cap: Real,
    beta: float | None,
    steps: Array,
    momenta: Array,
    u: Array,
    squares: Array | None,
) -> None:
    """Advance the bands in `tasks`, in place; see `tvdenoise.kernels.wavefront`.

    `origins[item, channel]` is where a channel begins in the work arrays. `groups` lists the
    axes that share one length in the penalty. `momenta[item]` has an entry for each iteration.
    `squares` is scratch space, needed only where channels are coupled.
    """
    size = np.uint64(data.shape[2])
    for task in tasks:
        item = task[ITEM]
        linked = links[min(item, len(links) - 1)]
        penalty, step = (weights[item], bends[item], cap), steps[item]
        first, last, depth = fronts(task)
        for front in range(first, last):
            if halt[0]:
                return
            for level in range(depth):
                leading, span = half_steps(task, front, level, chunk, size)
                for c, origin in enumerate(origins[item]):
                    update_primal(item, leading, origin, data[item, c], inverse_mass, axes, u)
                momentum = momenta[item, level]
                if squares is None:
                    _update_dual(
                        item, span, origins[item, 0], u, linked, groups, None, weight_map,
                        penalty, beta, step, momentum,
                    )  # fmt: skip
                else:
                    for group in groups:
                        for i in range(*span):
                            squares[item, i] = 0
                        for origin in origins[item]:
                            _add_squares(span, origin, u, linked, group, step, squares[item])
                        for origin in origins[item]:
                            _update_dual(
                                item, span, origin, u, linked, (group,), squares, weight_map,
                                penalty, beta, step, momentum,
                            )  # fmt: skip
