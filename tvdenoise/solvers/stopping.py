"""The stopping rule: how near each item must be proved to lie to its minimiser."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import EPSILON, Array, take
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.optim.driver import Status
from tvdenoise.result import Record

DEFAULT_RTOL = 0.05
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)
# Under a weight far below the noise little is removed, and TGV's bound cannot get so low.
# If the misfit is under the first fraction of the energy, the gap need only be under the second.
# Both were chosen by judgement. They decide when to stop, and the reported bound stays true.
_FAINT_MISFIT, _FAINT_GAP = 0.02, 5e-3


class SolverState(NamedTuple):
    """What a solver yields. Its `samples` may be overwritten once the next state is drawn.

    `is_stationary` marks items whose iterates have stopped moving. That ends a solve only where no
    distance can be proved and none was asked for.
    """

    iteration: int
    samples: Array
    certificate: Certificate
    is_stationary: Array | bool = False


@dataclass(frozen=True, eq=False)
class Units:
    """The conversion of each item's distances and energies to the caller's units.

    Attributes
    ----------
    distance, energy : ndarray
        Factors that turn an item's distances, and its energies, into the caller's.
    stretch : ndarray
        The most by which turning the answer back into data can magnify its error.
    rounding : ndarray
        The RMS error that storing the data and the answer adds, in the caller's units.
    is_logarithmic : bool
        Whether the items are logarithms. The default aim then applies to them, before `stretch`.
    """

    distance: Array
    energy: Array
    stretch: Array
    rounding: Array
    is_logarithmic: bool = False

    def select(self, items: Array) -> "Units":
        """Keep some of the items."""
        parts = self.distance, self.energy, self.stretch, self.rounding
        distance, energy, stretch, rounding = (take(part, items) for part in parts)
        return Units(distance, energy, stretch, rounding, self.is_logarithmic)


_UNSCALED = Units(np.ones(1), np.ones(1), np.ones(1), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Criterion:
    """An error bound that every item has to meet on its own.

    Attributes
    ----------
    energy : Energy
        What is being minimised.
    units : Units
        The caller's units, which `tol` and all bounds here are in. By default, the energy's.
    tol : float or None
        The RMS distance to prove. Under holes or a blur, it is measured on Hu at the known samples.
    rtol : float
        Without `tol`, the distance as a fraction of the RMS of what was removed. Where the gap
        bounds no distance, it must fall to rtol²/4 of the energy.
    totals : ndarray, optional
        The number of values in each item, if the energy stands for a larger one.
    """

    energy: Energy
    units: Units = _UNSCALED
    tol: float | None = None
    rtol: float = DEFAULT_RTOL
    totals: Array | None = None

    @property
    def _counts(self) -> Array:
        return self.energy.counts if self.totals is None else self.totals

    @cached_property
    def _root_count(self) -> Array:
        return np.asarray(np.sqrt(self._counts * self.energy.fidelity.least_mass))

    def _in_units(self, distance: Array) -> Array:
        return np.asarray(distance / self._root_count * self.units.distance * self.units.stretch)

    def _removed(self, certificate: Certificate) -> Array:
        return np.asarray(np.sqrt(certificate.removed / self._counts) * self.units.distance)

    def _rounding_floor(self, certificate: Certificate, epsilon: float = EPSILON) -> Array:
        """Estimate the `Certificate.distance` below which rounding stops an iteration.

        Rounding makes flat regions rough, which adds to the gap in proportion to the penalty's
        slope. Nor can the gap fall below its own allowances for rounding. This only decides when
        to give up, and is no part of any bound.
        """
        magnitudes, counts = self.energy.magnitudes, self._counts
        function = self.energy.penalties[0].function
        slopes = function.typical_slope(np.abs(certificate.penalty) / counts)
        slopes = np.minimum(slopes, counts * magnitudes)  # No dual field is ever longer.
        sizes = np.maximum(magnitudes, np.minimum(slopes, np.sqrt(certificate.removed)))
        roughness = counts * epsilon * sizes * (4 * slopes + 1e6 * epsilon * sizes)
        allowances = 2.5 * self.energy.cancellation * certificate.penalty
        return np.asarray(np.sqrt(np.maximum(roughness, allowances)))

    def outgrows_single(self, certificate: Certificate) -> Array:
        """Tell which items are as near their minimisers as float32 iterations can bring them."""
        floor = self._rounding_floor(certificate, _SINGLE_EPSILON)
        return np.asarray(certificate.distance < 3 * floor)

    def _least_bounds(self, certificate: Certificate) -> Array:
        rounding, floor = self.units.rounding, self._rounding_floor(certificate)
        return np.asarray(rounding + np.maximum(self._in_units(floor), rounding / 8))

    def _aims(self, certificate: Certificate) -> Array:
        """Return the bound at which work on each item ends."""
        least = self._least_bounds(certificate)
        if self.tol is not None:
            return np.asarray(np.maximum(self.tol, least))
        if Trait.SINGLE not in self.energy.offers:
            energy = certificate.energy * (certificate.misfit < _FAINT_MISFIT * certificate.energy)
            least = np.maximum(least, self._in_units(np.sqrt(_FAINT_GAP * energy)))
        rtol = self.rtol * self.units.stretch if self.units.is_logarithmic else self.rtol
        return np.asarray(np.maximum(rtol * self._removed(certificate), least))

    def excess(self, certificate: Certificate, aims: Array | None = None) -> Array:
        """Return by what factor each item's bound has yet to fall; at most 1 when work is over."""
        if self.energy.is_strongly_convex:
            room = (
                (self._aims(certificate) if aims is None else aims) - self.units.rounding + 1e-300
            )
            return np.asarray(self._in_units(certificate.distance) / room)
        if self.tol is not None:
            return np.asarray(self._in_units(np.sqrt(2 * certificate.gap)) / self.tol)
        # Rounding alone leaves a gap of about this, even where there is nothing to do.
        floor = self._counts * (1e-12 * np.maximum(self.energy.magnitudes, 1e-100)) ** 2
        aims = (self.rtol / 2) ** 2 * certificate.energy + floor
        return np.asarray(np.sqrt(certificate.gap / aims))

    def _pooled(self, distances: Array) -> float:
        """Return the RMS over all samples, given that of each item."""
        largest, counts = distances.max(), self._counts
        if len(distances) == 1 or not 0 < largest < np.inf:
            return float(largest)
        return float(largest * np.sqrt(((distances / largest) ** 2 * counts).sum() / counts.sum()))

    def removed(self, certificate: Certificate) -> float:
        """Return the RMS of the change to the data, over all samples."""
        return self._pooled(self._removed(certificate))

    def judge(
        self,
        iteration: int,
        certificate: Certificate,
        seconds: float,
        is_stationary: Array | bool = False,
    ) -> tuple[Record, Status | None]:
        """Return the record of a check, and a status if the run is to end there."""
        with np.errstate(over="ignore", invalid="ignore"):
            parts = certificate.energy, certificate.gap
            energy, gap = (float((part * self.units.energy).sum()) for part in parts)
        bound = tol = aims = None
        if self.energy.is_strongly_convex:
            bound = self._pooled(self._in_units(certificate.distance) + self.units.rounding)
            aims = self._aims(certificate)
            tol = self.tol or self._pooled(aims)
        record = Record(iteration, energy, gap, bound, tol, seconds)
        if np.isnan(certificate.gap).any():
            return record, Status.DIVERGED
        if not ((self.excess(certificate, aims) <= 1) | (is_stationary & (self.tol is None))).all():
            return record, None
        is_unattainable = self.tol is not None and (bound or 0.0) > self.tol
        return record, Status.STALLED if is_unattainable else Status.CONVERGED

    def select(self, items: Array) -> "Criterion":
        """Keep the items of these numbers."""
        return replace(self, energy=self.energy.select(items), units=self.units.select(items))
