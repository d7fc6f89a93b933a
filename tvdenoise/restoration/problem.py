"""The energy d(Hu) + P(u) over a box, and its duality gap."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item
from tvdenoise.formulations.proof import Proof
from tvdenoise.restoration.blur import Blur
from tvdenoise.restoration.penalties import Regulariser
from tvdenoise.restoration.terms import Absolute, Box, Squares, Term, pooled
from tvdenoise.staging.transforms import OPPONENT


class Duals(NamedTuple):
    """The dual variables of the data term, the penalty and the box, in float64."""

    data: Array
    penalty: Array
    pressure: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """A batch of energies.

    The data term, the box and any scene passed here are in the caller's channels. The penalty
    sees luma and chroma where there are three `planes`, which makes those three items one problem.
    """

    term: Term
    blur: Blur
    box: Box
    regulariser: Regulariser
    planes: int = 1

    @cached_property
    def is_strongly_convex(self) -> bool:
        """Whether the gap bounds the distance to the minimiser."""
        is_whole = self.blur.kernel is None and bool(self.term.mass.all())
        return is_whole and isinstance(self.term, Squares)

    def to_planes(self, samples: Array) -> Array:
        """Turn the caller's channels into those of the penalty."""
        return mixed(OPPONENT, samples, self.planes)

    def to_channels(self, samples: Array) -> Array:
        """Undo `to_planes`."""
        return mixed(OPPONENT.T, samples, self.planes)

    def energies(self, scene: Array) -> Array:
        """Return the energy of each item."""
        misfit = self.term.value(self.blur.apply(scene))
        return pooled(misfit + self.regulariser.value(self.to_planes(scene)), self.planes)

    def prove(self, scene: Array, duals: Duals) -> Proof:
        """Return the sums of each item, for a scene in the box. Poor duals only widen the gap."""
        scene, term = np.asarray(scene, float), self.term
        image, planes = self.blur.apply(scene), self.to_planes(scene)
        misfit, penalty = term.value(image), self.regulariser.value(planes)
        residual = np.zeros(len(scene))
        if isinstance(term, Absolute) or self.is_strongly_convex:
            force, slack = self.regulariser.pull(planes, duals.penalty)
            force = self.to_channels(force)
            if isinstance(term, Absolute):
                slack = slack + term.boxed_slack(scene, force, self.box)
            else:
                # As in `formulations.proof`, where u(p) is now clipped.
                free = term.data + force / term.mass
                held = self.box.clip(free)
                residual = item_sums(term.mass * (scene - held) ** 2)
                slack = slack + item_sums(np.abs(term.mass * (scene - held) * (held - free)))
        else:
            slack = self._balanced_slack(scene, image, planes, duals)
            # No energy is negative, which is all that the dual point 0 says.
            slack = np.fmin(pooled(slack, self.planes), pooled(misfit + penalty, self.planes))
        removed = item_sums((scene[self.blur.window] - term.data) ** 2 * (term.mass > 0))
        sums = misfit, penalty, slack, residual, removed
        return Proof(*(pooled(own, self.planes) for own in sums))

    def _balanced_slack(self, scene: Array, image: Array, planes: Array, duals: Duals) -> Array:
        """Return the gap at a dual point that is made to meet Hᵀq + Kᵀp + r = 0 exactly."""
        term, pressure = self.term, duals.pressure
        assert not isinstance(term, Absolute)
        is_known = np.broadcast_to(term.mass > 0, image.shape)
        dual = duals.data * is_known
        # No penalty resists a constant, so the other forces must cancel.
        space = tuple(range(2, scene.ndim))
        total = dual.sum(space, keepdims=True) + pressure.sum(space, keepdims=True)
        dual -= total / np.maximum(is_known.sum(space, keepdims=True), 1) * is_known
        force = self.to_planes(self.blur.adjoint(dual) + pressure)
        slack, load = self.regulariser.balance(
            planes, duals.penalty, force, term.load(dual), self.planes
        )
        divisor = per_item(load, scene.ndim)
        slack = slack + term.slack(image, dual / divisor)
        return slack if self.box.is_open else slack + self.box.slack(scene, pressure / divisor)


def mixed(matrix: Array, samples: Array, planes: int) -> Array:
    """Multiply each three items in a row by a matrix, if they are the planes of a picture."""
    if planes == 1:
        return samples
    rows = samples.reshape(len(samples) // planes, planes, -1)
    product: Array = np.einsum("jk,ikn->ijn", matrix.astype(samples.dtype), rows)
    return product.reshape(samples.shape)
