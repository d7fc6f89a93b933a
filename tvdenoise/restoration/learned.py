"""The learned penalty under bounds, holes and blur.

Its networks read a noisy picture of the scene. Where there is none, one is made: the present
estimate, plus what the penalty is holding back. The weights are set from it a few times, under a
falling level of noise (as in K. Zhang and others, "Plug-and-Play Image Restoration with Deep
Denoiser Prior"), and then held, so that the last energy is convex.
"""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.discretization.penalty import Penalty
from tvdenoise.learned import solver
from tvdenoise.learned.energy import systems
from tvdenoise.noise.profile import Noise, Reading
from tvdenoise.restoration.admm import Admm
from tvdenoise.restoration.blur import Blur
from tvdenoise.restoration.observation import Observation
from tvdenoise.restoration.penalties import Balance
from tvdenoise.restoration.problem import Problem
from tvdenoise.restoration.terms import Map, pooled, spread
from tvdenoise.routes.threads import Threads

# All were chosen on the training photographs, under made kernels and holes.
_ROUNDS, _STEPS, _FIRST_BOOST = 8, 4, 3.0
# A blur h passes the share ‖h‖ of white noise. The networks are told of noise σ·‖h‖^−0.75, and
# their penalty is multiplied by ‖h‖^1.75. Without blur, both factors are 1.
_LEVEL_POWER, _FACTOR_POWER = 0.75, 1.75
# Under a level below this share of the roughness all weights would be 0, and fill nothing.
_LEAST_LEVEL = 0.15
# Noise in the pilot above this share of the level would pass for detail, and grow each round.
_MOST_ECHO = 0.9
_TETHER, _START_WEIGHT, _INNER_STEPS = 0.02, 0.5, 3


@dataclass(frozen=True)
class _Scaled:
    """A multiple of a quadratic penalty."""

    penalty: solver.Penalty
    factor: float

    @property
    def curvature(self) -> float:
        return self.factor * self.penalty.curvature

    def normal(self, samples: Array, threads: Threads) -> Array:
        return self.factor * self.penalty.normal(samples, threads)


@dataclass(frozen=True, eq=False)
class Learned:
    """c/2 · (⟨u, KᵀWKu⟩ + ε‖u − a‖²), as a `Regulariser` that acts on the samples themselves.

    The faint anchor a is the last estimate. It decides what neither data nor weights do, and makes
    the conjugate finite everywhere.
    """

    penalties: dict[int, solver.Penalty]
    factors: Array
    anchor: Array
    tether: float
    blur: Blur
    threads: Threads

    @property
    def symbol(self) -> Array:
        """See `Regulariser`."""
        return np.ones(1)

    def apply(self, samples: Array) -> Array:
        """See `Regulariser`."""
        return samples.copy()

    def adjoint(self, field: Array) -> Array:
        """See `Regulariser`."""
        return field

    def rho(self, field: Array) -> Array:
        """See `Regulariser`. At this ρ the proximal map is the denoiser."""
        return self.factors

    def excess(self, rho: Array, real: Any) -> Map:
        """See `Regulariser`. A few conjugate gradients carry on from the map's last value."""
        ratios = self.factors / rho.ravel()
        nearest, tethers = self.anchor.astype(real), self.tether * ratios
        share = spread(tethers / (1 + tethers), nearest)
        anchor, scales = share * nearest, (ratios / (1 + tethers)).tolist()
        is_fresh = True

        def excess(point: Array) -> Array:
            nonlocal is_fresh
            whole, own = np.zeros_like(point), point[self.blur.scene]
            data = (1 - share) * own + anchor
            for item, scale in enumerate(scales):
                if item not in self.penalties:
                    nearest[item] = data[item]
                    continue
                steps = solver.conjugate_gradients(
                    _Scaled(self.penalties[item], scale),
                    data[item, 0],
                    nearest[item, 0],
                    self.threads,
                )
                list(islice(steps, 1 + _INNER_STEPS * (1 + is_fresh)))
            is_fresh = False
            whole[self.blur.scene] = own - nearest
            return whole

        return excess

    def _slope(self, scene: Array) -> tuple[Array, Array]:
        """Return the gradient, and the value of each item."""
        normal, stretch = np.zeros_like(scene), scene - self.anchor
        for item, penalty in self.penalties.items():
            normal[item, 0] = penalty.normal(scene[item, 0], self.threads)
        values = np.abs(item_sums(normal * scene)) + self.tether * item_sums(stretch**2)
        slope = (normal + self.tether * stretch) * per_item(self.factors, scene.ndim)
        return slope, self.factors * values / 2

    def value(self, scene: Array) -> Array:
        """See `Regulariser`."""
        return self._slope(scene)[1]

    def pull(self, scene: Array, dual: Array) -> tuple[Array, Array]:
        """See `Regulariser`. The gradient is the one dual variable that adds nothing to the gap."""
        return -self._slope(scene)[0], np.zeros(len(scene))

    def balance(self, scene: Array, dual: Array, force: Array, load: Array, planes: int) -> Balance:
        """See `Regulariser`. The anchor takes up what the gradient leaves of the force."""
        load = pooled(load, planes, np.max)
        left = force / per_item(load, force.ndim) + self._slope(scene)[0]
        return Balance(item_sums(left**2) / (2 * self.tether * self.factors), load)


def learned_solver(seen: Observation, levels: Array, noise: Noise, threads: Threads) -> Admm:
    """Set the weights for noise of these `levels`, and return the solver for the final energy."""
    blur, items, ndim = seen.blur, len(seen.start), seen.start.ndim
    levels = blur.extend(np.broadcast_to(levels, (items, *levels.shape[1:])))
    sigma = item_sums(levels) / levels[0].size
    share = 1.0 if blur.kernel is None else float(np.linalg.norm(blur.kernel))
    problem = seen.problem(Penalty(per_item(_START_WEIGHT * share * sigma, ndim)))
    if blur.kernel is not None:  # Deblurring leaves noise with no likeness to the data's.
        noise = replace(noise, readings=[Reading(1.0)] * items)

    def posed(pilot: Array, heard: Array, factors: Array, anchor: Array, tether: float) -> Problem:
        found = systems(pilot, seen.scene_grid, heard, noise, threads)
        penalties = {item: system.penalty for item, system in found}
        return replace(
            problem, regulariser=Learned(penalties, factors, anchor, tether, blur, threads)
        )

    if problem.is_strongly_convex:
        data = problem.to_planes(seen.term.data)
        return Admm(posed(data, levels, np.ones(items), data, 0.0), seen.start)

    admm = Admm(problem, seen.start)
    admm.settle(20)
    last = np.maximum(
        share**-_LEVEL_POWER, _LEAST_LEVEL * seen.roughness() / np.maximum(sigma, 1e-30)
    )
    for done, boost in enumerate(np.geomspace(_FIRST_BOOST, 1, _ROUNDS)):
        factors = np.maximum(
            share ** (_FACTOR_POWER - 2 * _LEVEL_POWER) / (boost * last) ** 2, 1e-12
        )
        estimate = problem.to_planes(admm.scene())
        held = admm.resistance()
        size = np.sqrt(item_sums(held[blur.window] ** 2) / seen.grid.size) + 1e-30
        gains = np.minimum(1 / factors, _MOST_ECHO * sigma * boost * last / size)
        pilot = estimate + held * spread(gains, estimate)
        heard = levels * per_item(boost * last, ndim)
        latest = posed(pilot, heard, factors, estimate, _TETHER)
        admm.retune(latest)
        if done < _ROUNDS - 1:
            admm.run(_STEPS)
    return admm
