"""Walkington's family of energies, for an exponent other than 1 and 2."""

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Penalty, Term
from tvdenoise.discretization.functions import Power
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient
from tvdenoise.models.base import Formula


class PowerModel(Formula):
    """w/β·Σ |∇u|^β."""

    name = "power"
    title = "Power"
    summary = "any other exponent"
    offers = Power.offers | Gradient.offers
    growth = 0.0

    @property
    def phrase(self) -> str:
        """See `Model`."""
        return f"power {self.exponent:g}"

    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """See `Formula`."""
        return (Term(Power(weight, self.isotropic, exponent=self.exponent), Gradient(grid)),)
