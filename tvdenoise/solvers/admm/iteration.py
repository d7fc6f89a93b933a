"""The alternating direction method of multipliers, with one split for each part of the energy.

The splits are z = Hu, z = Ku and, under a blur, z = u for the box. All three operators are
convolutions, so the step in u is a division of spectra (M. Afonso, J. Bioucas-Dias and
M. Figueiredo, "An Augmented Lagrangian Approach to the Constrained Optimization Formulation of
Imaging Inverse Problems").
"""

from typing import Any

import numpy as np

from tvdenoise.arrays import Array, per_item, per_item_like
from tvdenoise.discretization.colour import pooled
from tvdenoise.discretization.data_terms import Map
from tvdenoise.discretization.energy import Energy
from tvdenoise.formulations.restoring import Duals
from tvdenoise.solvers.admm.splits import data_rho, penalty_split

_RELAXATION = 1.8
# The box's ρ is this multiple of the penalty's.
_BOX_RHO = 3.0
_LEAST_RHO, _MOST_RHO = 1e-12, 1e12


class Split:
    """One constraint z = Au, kept as the point t = z + y and the scaled dual variable y."""

    def __init__(self, point: Array) -> None:
        self.point, self.scaled_dual = point, np.zeros_like(point)
        self.rho = np.ones(len(point))

    def retune(self, rho: Array, residual: Map, real: Any) -> None:
        """Take another ρ, with its map from t to y, and keep z and the dual variable."""
        self.point = self.point.astype(real, copy=False)
        self.point += self.scaled_dual * per_item_like(self.rho / rho - 1, self.point)
        self.rho, self._residual = rho, residual
        self.scaled_dual = residual(self.point)

    def target(self) -> Array:
        """Return z − y, which Au is to come near."""
        target = self.scaled_dual * -2
        target += self.point
        return target

    def advance(self, image: Array) -> None:
        """Take the new Au, which is overwritten."""
        image -= self.point
        image += self.scaled_dual
        image *= _RELAXATION
        self.point += image
        self.scaled_dual = self._residual(self.point)

    def dual(self, part: tuple[Any, ...]) -> Array:
        """Return a part of ρy, in float64."""
        return np.asarray(self.scaled_dual[part] * per_item(self.rho, self.point.ndim))


class Admm:
    """The iteration for an energy, from a scene in the caller's channels."""

    def __init__(self, energy: Energy, start: Array, real: Any = np.float32) -> None:
        blur = energy.blur
        self._samples = blur.complete(start).astype(real)
        image, self._box = self._samples.copy(), None
        if blur.kernel is not None:
            image = blur.inverse(blur.transform(image) * blur.transfer).astype(real)
            self._box = None if energy.constraint.is_open else Split(self._samples.copy())
        self._data = Split(image)
        self.energy, self._maps = energy, penalty_split(energy)
        self._penalty = Split(self._maps.apply(energy.to_planes(self._samples)))
        self.retune(energy, real)

    def retune(self, energy: Energy, real: Any = None) -> None:
        """Fit each ρ to the present iterate. The energy's weights and the precision may change."""
        if energy is not self.energy:
            self.energy, self._maps = energy, penalty_split(energy)
        blur, maps = energy.blur, self._maps
        real, ndim = real or self._samples.dtype, self._samples.ndim
        self._samples = self._samples.astype(real, copy=False)
        field = maps.apply(energy.to_planes(self._samples))
        rho = maps.rho(field).clip(_LEAST_RHO, _MOST_RHO)
        if field.shape != self._penalty.point.shape:  # Another kind of penalty has taken over.
            self._penalty = Split(field)
        usual = pooled(rho, energy.planes, np.median)
        rho_of_data = pooled(data_rho(energy.fidelity, usual), energy.planes)
        self._penalty.retune(rho, maps.prox_residual(per_item(rho, ndim), real), real)
        self._data.retune(rho_of_data, self._data_residual(per_item(rho_of_data, ndim), real), real)

        rho_of_data, rho = per_item(rho_of_data, ndim), per_item(rho, ndim)
        divisor = rho_of_data * np.abs(blur.transfer) ** 2 + rho * maps.symbol
        if self._box:
            self._box.retune(_BOX_RHO * np.minimum(usual, 1), self._box_residual, real)
            divisor = divisor + per_item(self._box.rho, ndim)
            self._box_ratio = per_item_like(self._box.rho / self._penalty.rho, self._samples)
        self._data_ratio = per_item_like(self._data.rho / self._penalty.rho, self._samples)
        self._gain = (rho / divisor).astype(real)
        self._transfer = blur.transfer.astype(np.result_type(real, np.complex64))
        self._data_gain = self._data_ratio * self._transfer.conj()

    def _data_residual(self, rho: Array, real: Any) -> Map:
        energy, window = self.energy, self.energy.blur.window
        of_data = energy.fidelity.prox_residual(rho, real)
        holds_box = self._box is None and not energy.constraint.is_open

        def residual(point: Array) -> Array:
            whole, seen = np.zeros_like(point), point[window]
            part = of_data(seen)
            whole[window] = seen - energy.constraint.clip(seen - part) if holds_box else part
            return whole

        return residual

    def _box_residual(self, point: Array) -> Array:
        whole, scene = np.zeros_like(point), self.energy.blur.scene
        whole[scene] = point[scene] - self.energy.constraint.clip(point[scene])
        return whole

    def run(self, steps: int) -> None:
        """Do some iterations."""
        for _ in range(steps):
            self._step()

    def warm_up(self, steps: int) -> None:
        """Do some iterations from a poor start, whose ρ soon goes out of date."""
        self.run(steps // 3)
        self.retune(self.energy)
        self.run(steps - steps // 3)

    def _step(self) -> None:
        energy, blur = self.energy, self.energy.blur
        source = self._maps.adjoint(self._penalty.target())
        target = energy.to_planes(self._data.target())
        if self._box:
            source += self._box_ratio * energy.to_planes(self._box.target())
        if blur.kernel is None:
            target *= self._data_ratio
            spectrum = blur.transform(np.add(source, target, out=source))
        else:
            spectrum = blur.transform(target)
            spectrum *= self._data_gain
            spectrum += blur.transform(source)
        spectrum *= self._gain
        image = None if blur.kernel is None else blur.inverse(spectrum * self._transfer)
        planes = blur.inverse(spectrum)
        self._samples = energy.to_channels(planes)
        self._penalty.advance(self._maps.apply(planes))
        self._data.advance(self._samples.copy() if image is None else energy.to_channels(image))
        if self._box:
            self._box.advance(self._samples.copy())

    def scene(self) -> Array:
        """Return the present answer, within the box."""
        # The box's point lies beyond each active bound, so clipping it gives that bound exactly.
        samples = self._box.point if self._box else self._samples
        return self.energy.constraint.clip(samples[self.energy.blur.scene])

    def penalty_gradient(self) -> Array:
        """Return Kᵀp over the scene, in the penalty's planes."""
        gradient = self._maps.adjoint(self._penalty.scaled_dual)
        return np.asarray(
            gradient[self.energy.blur.scene] * per_item_like(self._penalty.rho, gradient)
        )

    def duals(self) -> Duals:
        """Return the present dual variables."""
        energy, blur = self.energy, self.energy.blur
        dual = self._data.dual(blur.window)
        of_box = np.zeros((*dual.shape[:2], *[1] * len(blur.shape)))
        if self._box:
            of_box = self._box.dual(blur.scene)
        elif not energy.constraint.is_open:
            seen = self._data.point[blur.window]
            rho = per_item(self._data.rho, seen.ndim)
            free = seen - energy.fidelity.prox_residual(rho, seen.dtype)(seen)
            of_box = (free - energy.constraint.clip(free)) * (rho + energy.fidelity.mass)
            dual = dual - of_box
        return Duals(dual, self._penalty.dual(blur.scene), of_box)
