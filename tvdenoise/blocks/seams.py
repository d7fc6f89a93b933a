"""The terms of the certificate that join two blocks.

The answer u and the dual field p are stitched from the cores of the blocks. Each block sums the
terms that lie inside its core. At its last cells along an axis, ∇u needs u from the next block, and
at that block's first cells, div p needs p from this one. A block's halo only approximates those
values, so both blocks save their faces, and the terms are computed from the stitched values. A thin
halo thus loosens the bound, and never breaks it.
"""

from functools import partial

import numpy as np

from tvdenoise.arrays import Array, Box, item_sums
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.store import TASK_RESULT, BlockStore, Outputs, Piece, Task
from tvdenoise.blocks.tiling import Tiling, sides, trailing
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import HEAD, Grid, along
from tvdenoise.discretization.operators import Gradient
from tvdenoise.formulations.certificate import Certificate

_LAST = slice(-1, None)


def faces(energy: Energy, samples: Array, dual_field: Array, core: Box) -> Outputs:
    """Return what a block saves for the seams around its core.

    ``entry`` stacks u on the first cells and p on the cells before. ``exit`` stacks ∇u and p on the
    last cells, and then u beyond them, which is NaN where they have no edge.
    """
    grid = energy.grid
    margin = energy.margin(dual_field.dtype)
    outputs = {}
    for axis, part in enumerate(core):
        if part.start > 0:
            first, before = (_plane(core, axis, at) for at in (part.start, part.start - 1))
            inflow = margin * dual_field[:, :, axis][trailing(before)].astype(float)
            outputs[f"entry{axis}"] = np.stack([samples[trailing(first)], inflow], axis=2)
        if part.stop < grid.shape[axis]:
            last, beyond = (_plane(core, axis, at) for at in (part.stop - 1, part.stop))
            slab = trailing(slice(side.start, side.stop + 1) for side in last)
            face = trailing(map(slice, sides(last)))
            present = None if grid.present is None else grid.present[slab]
            thin = Grid(samples[slab].shape[2:], grid.spacing, present)
            guess = np.where(thin.edge_mask(axis)[face], samples[trailing(beyond)], np.nan)
            flows = margin * dual_field[trailing(last)].astype(float)
            layers = Gradient(thin).apply(samples[slab])[face], flows, guess[:, :, None]
            outputs[f"exit{axis}"] = np.concatenate(layers, axis=2)
    return outputs


def whole_certificate(
    problem: GlobalProblem,
    step: str,
    tiling: Tiling,
    results: list[Array],
    store: BlockStore,
    label: str,
) -> Certificate:
    """Add the seams to the sums that the blocks of a step have returned, and total each plane."""
    ndim = problem.arrangement.ndim
    tasks = []
    for index in range(len(tiling)):
        axes, pieces = [], []
        for axis in range(ndim):
            if (other := tiling.following(index, axis - ndim)) is not None:
                axes.append(axis)
                pieces += [Piece(step, index, f"exit{axis}"), Piece(step, other, f"entry{axis}")]
        if axes:
            tasks.append(Task(partial(_close, problem.of_block(tiling.box(index)), axes), pieces))
    inner = Certificate(*np.sum(results, axis=0))
    if not tasks:
        return inner
    penalty, fenchel_gap, *mismatches = np.sum(store.run(f"{step}-seams", tasks, label), axis=0)
    # Each axis' mismatch in p adds to the residual at the seam; use the triangle inequality.
    residual = (np.sqrt(inner.residual) + np.sqrt(mismatches).sum(axis=0)) ** 2
    return Certificate(
        inner.misfit,
        inner.penalty + penalty,
        inner.fenchel_gap + fenchel_gap,
        residual,
        inner.removed,
    )


def _plane(box: Box, axis: int, position: int) -> Box:
    return (*box[:axis], slice(position, position + 1), *box[axis + 1 :])


def _close(problem: GlobalProblem, axes: list[int], *arrays: Array) -> Outputs:
    """Return Σ φ and T over a block's last cells, then each axis' squared mismatch in div p."""
    ndim, spacing = problem.arrangement.ndim, problem.arrangement.layout.relative_spacing
    exits = dict(zip(axes, arrays[::2], strict=True))
    sums = np.zeros((2 + ndim, len(arrays[0])))
    jumps = {}
    for axis, entry in zip(axes, arrays[1::2], strict=True):
        face = exits[axis]
        jump = (entry[:, :, 0] - face[:, :, -1]) / spacing[axis]
        jumps[axis] = np.where(np.isnan(face[:, :, -1]), 0, jump)
        sums[2 + axis] = item_sums(
            ((face[:, :, ndim + axis] - entry[:, :, 1]) / spacing[axis]) ** 2
        )

    penalty = problem.energy(arrays[1][:, :, 0]).penalty
    for axis, face in exits.items():
        gradient, flows = face[:, :, :ndim].copy(), face[:, :, ndim:-1]
        for other, jump in jumps.items():
            gradient[:, :, other][along(other, ndim, _LAST)] += jump[along(axis, ndim, _LAST)]
        # A cell on several faces counts with the first of them.
        fresh = trailing(HEAD if k in axes and k < axis else slice(None) for k in range(ndim))
        sums[:2] += penalty.fenchel_gap(gradient[fresh], flows[fresh])
    return {TASK_RESULT: problem.by_plane(sums)}
