"""The quickest route for total variation: the primal-dual hybrid gradient method.

It is M. Zhu and T. Chan's, "An Efficient Primal-Dual Hybrid Gradient Algorithm for Total
Variation Image Restoration", with steps of our own. Iteration k = 0, 1, … is

    p⁺ = project(p + (k + 3)/L·∇u),    u⁺ = u + 4/(k + 6)·(f + m⁻¹ div p⁺ − u).

Where the projection is idle this is a heavy ball whose step tends to 4/L, which is twice POGM's.
The finest ripple would be left undamped at 4/(k + 5). The momentum lies in u, so there is no field
to carry, and the bound is proved for u itself.
"""

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.formulations.proof import Proof
from tvdenoise.routes.dual import DualGradient


class HybridGradient(DualGradient):
    """The dual kernel with those steps. The first u is that of the field which it starts from.

    The kernel ends an iteration with p. The next iteration, or a check, then updates u.
    """

    _carries = False

    def primal_point(self, pulled: Array) -> Array:
        """Turn f + m⁻¹ div p into u, in place."""
        # In this precision, so that it is 0 where nothing has moved.
        behind = self._space.view(self._samples) - pulled.astype(self.real, copy=False)
        behind *= per_item(self._lags, behind.ndim).astype(self.real)
        pulled += behind
        return pulled

    def advance_and_prove(self, counts: Array) -> tuple[Array, Proof]:
        """Advance, and return u and its sums."""
        found = super().advance_and_prove(counts)
        self._lags[counts > 0] = 1
        return found

    def _schedule(self, depths: Array) -> Array:
        ages = self._ages[:, None] + np.arange(depths.max())
        rows: Array = np.zeros((*ages.shape, 6), self.real)
        rows[..., 0], rows[..., 1] = _lags_after(ages), self._step * (ages + 3)
        rows[:, 0, 0] = self._lags
        self._lags = np.where(depths > 0, _lags_after(self._ages + depths), self._lags)
        return rows


def _lags_after(ages: Array) -> Array:
    """Return the share of u that is kept after the last of `ages` iterations."""
    return np.asarray((ages + 1) / (ages + 5))
