"""Total variation.

It is from L. Rudin, S. Osher and E. Fatemi, "Nonlinear Total Variation Based Noise Removal
Algorithms".
"""

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Penalty, Term
from tvdenoise.discretization.functions import Norm
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient
from tvdenoise.models.base import Formula


class TotalVariation(Formula):
    """w·Σ |∇u|."""

    name = "tv"
    title = "Total variation"
    phrase = "total variation"
    summary = "steps, and for speed"
    offers = Norm.offers | Gradient.offers

    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """See `Formula`."""
        return (Term(Norm(weight, self.isotropic), Gradient(grid)),)
