"""The sums of `tvdenoise.formulations.certificate` over the core of a block, without its halo."""

import numpy as np

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.kernels.block_gap import SPAN, sum_block
from tvdenoise.solvers.workspace import grid_edges, kernel_exponent

# Stands for an infinite cap on the penalty's slope; the kernels allow no infinity.
_UNCAPPED = 1e100


def core_certificate(
    energy: Energy, samples: Array, dual_field: Array, roles: Array
) -> Certificate:
    """Sum in float64 over the cells that `roles` marks, for the dual variable margin·p."""
    grid, penalty = energy.grid, energy.penalty
    items, channels = samples.shape[:2]
    sums = np.zeros((items, 4))
    components = np.moveaxis(dual_field, 2, 0)
    sum_block(
        energy.data.reshape(items, channels, -1),
        samples.reshape(items, channels, -1),
        tuple(np.ascontiguousarray(part).reshape(items, channels, -1) for part in components),
        grid_edges(grid),
        roles.ravel(),
        flat_strides(grid.shape),
        1 / np.array(grid.spacing),
        grid.ndim if penalty.isotropic else 1,
        energy.mean_weights,
        penalty.threshold * np.ones(items),
        1.0 if penalty.exponent == 1 else _UNCAPPED,
        kernel_exponent(penalty),
        energy.margin(dual_field.dtype),
        np.empty((3, SPAN)),
        sums,
    )
    removed, residual, total, fenchel_gap = sums.T
    fenchel_gap += energy.cancellation * total
    return Certificate(removed / 2, total, fenchel_gap, residual, removed)
