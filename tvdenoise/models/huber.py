"""Huber's smoothed total variation, which preserves gentle slopes."""

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Penalty, Term
from tvdenoise.discretization.functions import Huber
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient
from tvdenoise.models.base import Formula

#: δ, in noise deviations per sample of the finest spacing. Chosen by judgement.
THRESHOLD = 0.1


class HuberModel(Formula):
    """w·Σ |∇u|, made quadratic below a threshold δ."""

    name = "huber"
    title = "Huber"
    summary = "edges with soft shading between them"
    offers = Huber.offers | Gradient.offers
    needs_noise = "level"
    most_axes_tried = 0  # It lies between two models that are tried, and is slow at large weights.

    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """See `Formula`."""
        return (Term(Huber(weight, self.isotropic, THRESHOLD * sigma), Gradient(grid)),)
