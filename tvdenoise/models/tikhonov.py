"""Tikhonov's model, which is linear."""

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Penalty, Term
from tvdenoise.discretization.functions import Quadratic
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient
from tvdenoise.models.base import Formula


class Tikhonov(Formula):
    """w/2·Σ |∇u|²."""

    name = "tikhonov"
    title = "Tikhonov"
    summary = "smooth data with no edges"
    offers = Quadratic.offers | Gradient.offers
    growth = 2.0

    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """See `Formula`."""
        return (Term(Quadratic(weight, self.isotropic), Gradient(grid)),)
