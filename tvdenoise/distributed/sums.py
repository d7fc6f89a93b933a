"""The sums of `tvdenoise.formulations.proof` over the core of a block, without its halo."""

import numpy as np

from tvdenoise.arrays import Array, flat_strides
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.proof import CANCELLATION, Proof
from tvdenoise.kernels.block_gap import SPAN, sum_block
from tvdenoise.routes.workspace import grid_links

# The cap of a penalty whose slope has none.
_UNCAPPED = 1e100


def core_proof(energy: Energy, samples: Array, dual_field: Array, roles: Array) -> Proof:
    """Sum in float64 over the cells that `roles` marks, with margin·`dual_field` as the witness."""
    grid, penalty = energy.grid, energy.penalty
    items, channels = samples.shape[:2]
    sums = np.zeros((items, 4))
    components = np.moveaxis(dual_field, 2, 0)
    sum_block(
        energy.data.reshape(items, channels, -1),
        samples.reshape(items, channels, -1),
        tuple(np.ascontiguousarray(part).reshape(items, channels, -1) for part in components),
        grid_links(grid),
        roles.ravel(),
        flat_strides(grid.shape),
        1 / np.array(grid.spacing),
        grid.ndim if penalty.isotropic else 1,
        energy.mean_weights,
        penalty.bends * np.ones(items),
        1.0 if penalty.beta == 1 else _UNCAPPED,
        None if penalty.beta in (1, 2) else float(penalty.beta),
        penalty.margin(dual_field.dtype, dual_field.shape[1] * dual_field.shape[2]),
        np.empty((3, SPAN)),
        sums,
    )
    removed, residual, total, slackness = sums.T
    return Proof(removed / 2, total, slackness + CANCELLATION * total, residual, removed)
