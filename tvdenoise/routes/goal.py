"""The stopping rule: how near each item must be proved to lie to its minimiser."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import EPSILON, Array, take
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.proof import Proof

DEFAULT_SHARE = 0.05
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Under a weight far below the noise, TGV's proof cannot get near the little that is removed.
# If the misfit is under the first share of the energy, the gap need only be under the second.
_FAINT_MISFIT, _FAINT_GAP = 0.02, 5e-3


class State(NamedTuple):
    """What a route yields. Its `samples` may be overwritten once the next state is drawn."""

    iteration: int
    samples: Array
    proof: Proof


@dataclass(frozen=True, eq=False)
class Units:
    """How the distances and energies of each item read in the caller's units.

    Attributes
    ----------
    distance, energy : ndarray
        Factors that turn an item's distances, and its energies, into the caller's.
    stretch : ndarray
        The most by which turning the answer back into data can magnify its error.
    rounding : ndarray
        The RMS error that storing the data and the answer adds, in the caller's units.
    """

    distance: Array
    energy: Array
    stretch: Array
    rounding: Array

    @classmethod
    def plain(cls) -> "Units":
        """Return the units of an energy that is posed in the caller's own."""
        return cls(np.ones(1), np.ones(1), np.ones(1), np.zeros(1))

    def select(self, items: Array) -> "Units":
        """Keep some of the items."""
        parts = self.distance, self.energy, self.stretch, self.rounding
        return Units(*(take(part, items) for part in parts))


@dataclass(frozen=True, eq=False)
class Goal:
    """An error bound that every item has to meet on its own.

    Attributes
    ----------
    energy : Energy
        What is being minimised.
    units : Units
        The caller's units, which `tol` and all bounds here are in.
    tol : float or None
        The RMS distance to prove.
    share : float
        Without `tol`, the distance as a share of the RMS of what was removed. With a robust
        data term, which bounds no distance, the gap must fall to share²/4 of the energy.
    """

    energy: Energy
    units: Units
    tol: float | None = None
    share: float = DEFAULT_SHARE

    @cached_property
    def _root_count(self) -> Array:
        return np.asarray(np.sqrt(self.energy.counts * self.energy.grid.least_mass))

    def _in_units(self, distance: Array) -> Array:
        return np.asarray(distance / self._root_count * self.units.distance * self.units.stretch)

    def bounds(self, proof: Proof) -> Array:
        """Return the proved RMS error of each item."""
        return np.asarray(self._in_units(proof.distance) + self.units.rounding)

    def noise_floor(self, proof: Proof, epsilon: float = EPSILON) -> Array:
        """Estimate the `Proof.distance` below which rounding stops an iteration.

        Rounding makes flat regions rough, and the gap pays for that at the penalty's slope.
        """
        energy, beta = self.energy, self.energy.penalty.beta
        weights, counts = energy.mean_weights, energy.counts
        slopes = weights ** (1 / beta) * (beta * np.abs(proof.penalty) / counts) ** (1 - 1 / beta)
        slopes = np.minimum(slopes, counts * energy.magnitudes)  # No dual field is ever longer.
        sizes = np.maximum(energy.magnitudes, np.sqrt(proof.removed))
        sizes = np.maximum(energy.magnitudes, np.minimum(slopes, sizes))
        return np.asarray(np.sqrt(counts * epsilon * sizes * (4 * slopes + 1e6 * epsilon * sizes)))

    def outgrows_single(self, proof: Proof) -> Array:
        """Tell which items are as near their minimisers as float32 iterations can bring them."""
        return np.asarray(proof.distance < 3 * self.noise_floor(proof, _SINGLE_EPSILON))

    def tolerances(self, proof: Proof) -> Array:
        """Return the bound that each item is to meet."""
        if self.tol is not None:
            return np.full(self.energy.items, self.tol)
        removed = np.sqrt(proof.removed / self.energy.counts) * self.units.distance
        least = self._least_bounds(proof)
        if self.energy.stiffness is not None:
            faint = proof.misfit < _FAINT_MISFIT * proof.energy
            least = np.maximum(least, self._in_units(np.sqrt(faint * _FAINT_GAP * proof.energy)))
        return np.asarray(np.maximum(self.share * removed, least))

    def _least_bounds(self, proof: Proof) -> Array:
        rounding = self.units.rounding
        return np.asarray(
            rounding + np.maximum(self._in_units(self.noise_floor(proof)), rounding / 8)
        )

    def excess(self, proof: Proof) -> Array:
        """Return by what factor each item's bound has yet to fall; at most 1 when work is over."""
        if self.energy.robust:
            return np.asarray(np.sqrt(proof.gap / (proof.energy + 1e-300)) / (self.share / 2))
        aims = self.tolerances(proof)
        if self.tol is not None:
            aims = np.maximum(aims, self._least_bounds(proof))
        return np.asarray(self._in_units(proof.distance) / (aims - self.units.rounding + 1e-300))

    def pooled(self, distances: Array) -> float:
        """Return the RMS over all samples, given that of each item."""
        largest = distances.max()
        if not 0 < largest < np.inf:
            return float(largest)
        counts = self.energy.counts
        return float(largest * np.sqrt(((distances / largest) ** 2 * counts).sum() / counts.sum()))

    def removed(self, proof: Proof) -> float:
        """Return the RMS of the change to the data, over all samples."""
        return self.pooled(np.sqrt(proof.removed / self.energy.counts) * self.units.distance)

    def select(self, items: Array) -> "Goal":
        """Keep some of the items."""
        return replace(self, energy=self.energy.select(items), units=self.units.select(items))
