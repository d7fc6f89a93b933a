"""Starting from the dual field of the last solve, when only the weight has changed a little."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tvdenoise.arrays import per_item
from tvdenoise.discretization.energy import Energy
from tvdenoise.kernels.threads import Threads

if TYPE_CHECKING:
    from tvdenoise.solvers.dual import DualGradient

# Within this factor of the last weight, a photograph needs a third of the iterations. Beyond it,
# a fresh start is nearly as quick.
_NEAR = 1.15


class WarmStart:
    """Holds the last solver. Any field is a valid start, so the error bound still holds."""

    def __init__(self) -> None:
        self._last: tuple[Energy, DualGradient] | None = None

    def keep(self, energy: Energy, solver: "DualGradient") -> None:
        """Keep a solver, whose field is read only when the next solve begins."""
        self._last = energy, solver

    def resume(
        self, kind: "type[DualGradient]", energy: Energy, threads: Threads
    ) -> "DualGradient | None":
        """Return a solver that starts from the last field, if that is worth while."""
        last, self._last = self._last, None
        if last is None or not _has_same_data(last[0], energy):
            return None
        ratios = energy.mean_weights / last[0].mean_weights
        if not np.all((ratios > 1 / _NEAR) & (ratios < _NEAR)):
            return None
        solver = kind(energy, threads)
        old, new = last[1].fields()[0], solver.fields()[0]
        np.multiply(old, per_item(ratios, old.ndim).astype(new.dtype), out=new)
        return solver


def _has_same_data(one: Energy, other: Energy) -> bool:
    masks: list[Any] = [one.grid.present, other.grid.present]
    return np.array_equal(one.data, other.data) and np.array_equal(masks[0], masks[1])
