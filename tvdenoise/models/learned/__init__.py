"""The learned model: a quadratic penalty on filter responses, with weights set by networks.

The other modules here load Numba, and so are imported on first use.
"""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.discretization.operators import Identity
from tvdenoise.discretization.quadratic_form import QuadraticForm
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.base import Model
from tvdenoise.noise.profile import Noise

# Where detail hides the noise, much of what is measured may be the subject's. The networks make up
# for the estimator's own caution, so it is added here. Chosen by judgement.
_DOUBTS, _CAUTION = (0.15, 0.25), (1, 0.7)


class Learned(Model):
    """½ Σ W (Ku)². The model's weight is the noise level that the networks are given."""

    name = "learned"
    title = "Learned"
    phrase = "the learned model"
    summary = "most data, whose texture and faint features it keeps"
    offers = QuadraticForm.offers | Identity.offers
    growth = 2.0
    needs_noise = "profile"
    most_axes = most_axes_tried = 3
    bytes_per_sample = 64

    @property
    def weight_degrees(self) -> tuple[float, float]:
        """See `Model`."""
        return 1, 0

    def known_weights(self, noise: Noise) -> Array:
        """See `Model`."""
        doubts = [estimate.doubt for estimate in noise.estimates]
        return np.asarray(noise.sigma * np.interp(doubts, _DOUBTS, _CAUTION))

    def halo(self, ndim: int, planes: int, has_missing: bool) -> tuple[int, int]:
        """See `Model`."""
        from tvdenoise.models.learned.matrices import halo

        return halo(ndim, planes, has_missing)

    def energy(
        self, observed: Energy, weight: Array, noise: Noise | None, threads: Threads
    ) -> Energy:
        """See `Model`."""
        from tvdenoise.models.learned import matrices, restoring

        assert noise is not None
        if observed.start is not None:  # There are holes to fill, or a blur to undo.
            return restoring.energy(observed, weight, noise, threads)
        found = matrices.matrices(observed.data, observed.grid, weight, noise, threads)
        form = QuadraticForm(found.matrices, np.ones(observed.items), threads)
        return replace(
            observed,
            data_term=Term(Squares(found.filled), observed.blur),
            penalties=(Term(form, Identity(observed.grid)),),
            start=found.pilots,
        )
