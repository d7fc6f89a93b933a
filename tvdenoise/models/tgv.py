"""Total generalised variation of second order.

It is from K. Bredies, K. Kunisch and T. Pock, "Total Generalized Variation".
"""

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Penalty, Term
from tvdenoise.discretization.functions import Norm
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient, SymmetrisedGradient
from tvdenoise.models.base import Formula

#: α₀/α₁, in samples of the finest spacing. Chosen by judgement.
SIGNAL_RATIO, PICTURE_RATIO = 10.0, 2.0


class Tgv(Formula):
    """The minimum over v of α₁·Σ |∇u − v| + α₀·Σ |Ev|, where α₁ is the weight."""

    name = "tgv"
    title = "TGV"
    summary = "ramps, curves and peaks"
    offers = Norm.offers
    most_axes, most_axes_tried = 3, 1
    bytes_per_sample = 360

    def penalties(self, grid: Grid, weight: Array, sigma: Array) -> tuple[Penalty, ...]:
        """See `Formula`."""
        rows = weight.reshape(len(weight), -1)
        if (rows.any(axis=1) & ~rows.all(axis=1)).any():
            raise ValueError(
                "model='tgv' can prove no bound where the weight is 0; use a positive weight "
                "map, or mark those samples as missing."
            )
        ratio = SIGNAL_RATIO if grid.ndim == 1 else PICTURE_RATIO
        first, second = Norm(weight, self.isotropic), Norm(weight * ratio, self.isotropic)
        return Term(first, Gradient(grid)), Term(second, SymmetrisedGradient(grid))
