"""The learned penalty under holes and blur.

The networks need a noisy picture of the scene. Here there is none, so they are given the current
estimate plus a multiple of the penalty's gradient. The weights are set in several rounds, under a
falling noise level (as in K. Zhang and others, "Plug-and-Play Image Restoration with Deep
Denoiser Prior"), and then fixed, so that the final energy is convex.
"""

from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item, per_item_like
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.discretization.operators import Identity
from tvdenoise.discretization.quadratic_form import QuadraticForm
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.matrices import matrices
from tvdenoise.models.tv import TotalVariation
from tvdenoise.noise.profile import Noise, NoiseEstimate
from tvdenoise.solvers.admm.iteration import Admm

# All these constants were tuned on the training photographs, with synthetic kernels and holes.
_ROUNDS, _STEPS, _FIRST_BOOST = 8, 4, 3.0
# A blur h passes the fraction ‖h‖ of white noise. The networks are given the level σ·‖h‖^−0.75, and
# their penalty is multiplied by ‖h‖^1.75. Without blur, both factors are 1.
_LEVEL_POWER, _FACTOR_POWER = 0.75, 1.75
# The least noise level, as a fraction of the roughness. Below it the weights vanish and holes stay.
_LEAST_LEVEL = 0.15
# Noise in the pilot above this fraction of the level would pass for detail, and grow each round.
_MOST_PILOT_NOISE = 0.9
_PROXIMITY, _START_WEIGHT = 0.02, 0.5


def energy(observed: Energy, levels: Array, noise: Noise, threads: Threads) -> Energy:
    """Set the weights for noise of these `levels`, and return the final energy."""
    blur, grid, items, ndim = observed.blur, observed.scene_grid, observed.items, observed.data.ndim
    levels = blur.extend(np.broadcast_to(levels, (items, *levels.shape[1:])))
    # A map reads the noise itself, which the pilots lack.
    noise = replace(noise, estimates=[replace(e, level_map=None) for e in noise.estimates])
    if blur.kernel is not None:  # The measured curve and spectrum do not survive deblurring.
        noise = replace(noise, estimates=[NoiseEstimate(1.0)] * items)

    def posed(pilot: Array, levels: Array, factors: Array, anchor: Array) -> Energy:
        found = matrices(pilot, grid, levels, noise, threads).matrices
        form = QuadraticForm(found, factors, threads, _PROXIMITY, anchor)
        return replace(observed, penalties=(Term(form, Identity(grid)),))

    sigma = item_sums(levels) / levels[0].size
    passed = 1.0 if blur.kernel is None else float(np.linalg.norm(blur.kernel))
    weight = per_item(_START_WEIGHT * passed * sigma, ndim)
    initial = TotalVariation().energy(observed, weight, None, threads)
    admm = Admm(initial, np.asarray(observed.start))
    admm.warm_up(20)
    least = _LEAST_LEVEL * observed.roughness() / np.maximum(sigma, 1e-30)
    last = np.maximum(passed**-_LEVEL_POWER, least)
    for done, boost in enumerate(np.geomspace(_FIRST_BOOST, 1, _ROUNDS)):
        factors = np.maximum(
            passed ** (_FACTOR_POWER - 2 * _LEVEL_POWER) / (boost * last) ** 2, 1e-12
        )
        estimate, gradient = observed.to_planes(admm.scene()), admm.penalty_gradient()
        size = np.sqrt(item_sums(gradient[blur.window] ** 2) / observed.grid.size) + 1e-30
        gains = np.minimum(1 / factors, _MOST_PILOT_NOISE * sigma * boost * last / size)
        pilot = estimate + gradient * per_item_like(gains, estimate)
        admm.retune(posed(pilot, levels * per_item(boost * last, ndim), factors, estimate))
        if done < _ROUNDS - 1:
            admm.run(_STEPS)
    return replace(admm.energy, iteration=admm)
