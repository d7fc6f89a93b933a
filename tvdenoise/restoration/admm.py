"""The alternating direction method of multipliers, with one split for each part of the energy.

The splits are z = Hu, z = Ku and, under a blur, z = u for the box. All three operators are
convolutions, so the step in u is a division of spectra (M. Afonso, J. Bioucas-Dias and
M. Figueiredo, "An Augmented Lagrangian Approach to the Constrained Optimization Formulation of
Imaging Inverse Problems").
"""

from typing import Any

import numpy as np

from tvdenoise.arrays import Array, per_item
from tvdenoise.restoration.problem import Duals, Problem
from tvdenoise.restoration.terms import Map, pooled, spread

_RELAXATION = 1.8
# The box's ρ is this multiple of the penalty's.
_BOX_STIFFNESS = 3.0
_LEAST_RHO, _MOST_RHO = 1e-12, 1e12


class Split:
    """One constraint z = Au, kept as the point t = z + y and the scaled dual variable y."""

    def __init__(self, point: Array) -> None:
        self.point, self.scaled_dual = point, np.zeros_like(point)
        self.rho = np.ones(len(point))

    def retune(self, rho: Array, excess: Map, real: Any) -> None:
        """Take another ρ, with its map from t to y, and keep z and the dual variable."""
        self.point = self.point.astype(real, copy=False)
        self.point += self.scaled_dual * spread(self.rho / rho - 1, self.point)
        self.rho, self._excess = rho, excess
        self.scaled_dual = excess(self.point)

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
        self.scaled_dual = self._excess(self.point)

    def dual(self, part: tuple[Any, ...]) -> Array:
        """Return a part of ρy, in float64."""
        return np.asarray(self.scaled_dual[part] * per_item(self.rho, self.point.ndim))


class Admm:
    """The iteration for a problem, from a scene in the caller's channels."""

    def __init__(self, problem: Problem, start: Array, real: Any = np.float32) -> None:
        blur = problem.blur
        self._samples = blur.complete(start).astype(real)
        image, self._box = self._samples.copy(), None
        if blur.kernel is not None:
            image = blur.inverse(blur.transform(image) * blur.transfer).astype(real)
            self._box = None if problem.box.is_open else Split(self._samples.copy())
        self._data = Split(image)
        self._penalty = Split(problem.regulariser.apply(problem.to_planes(self._samples)))
        self.retune(problem, real)

    def retune(self, problem: Problem, real: Any = None) -> None:
        """Fit each ρ to the present iterate. The problem's weights and the precision may change."""
        self.problem, blur, regulariser = problem, problem.blur, problem.regulariser
        real, ndim = real or self._samples.dtype, self._samples.ndim
        self._samples = self._samples.astype(real, copy=False)
        field = regulariser.apply(problem.to_planes(self._samples))
        rho = regulariser.rho(field).clip(_LEAST_RHO, _MOST_RHO)
        if field.shape != self._penalty.point.shape:  # Another kind of penalty has taken over.
            self._penalty = Split(field)
        usual = pooled(rho, problem.planes, np.median)
        data_rho = pooled(problem.term.rho(usual), problem.planes)
        self._penalty.retune(rho, regulariser.excess(per_item(rho, ndim), real), real)
        self._data.retune(data_rho, self._data_excess(per_item(data_rho, ndim), real), real)

        data_rho, rho = per_item(data_rho, ndim), per_item(rho, ndim)
        divisor = data_rho * np.abs(blur.transfer) ** 2 + rho * regulariser.symbol
        if self._box:
            self._box.retune(_BOX_STIFFNESS * np.minimum(usual, 1), self._box_excess, real)
            divisor = divisor + per_item(self._box.rho, ndim)
            self._box_share = spread(self._box.rho / self._penalty.rho, self._samples)
        self._data_share = spread(self._data.rho / self._penalty.rho, self._samples)
        self._gain = (rho / divisor).astype(real)
        self._transfer = blur.transfer.astype(np.result_type(real, np.complex64))
        self._data_gain = self._data_share * self._transfer.conj()

    def _data_excess(self, rho: Array, real: Any) -> Map:
        problem, window = self.problem, self.problem.blur.window
        own = problem.term.excess(rho, real)
        holds_box = self._box is None and not problem.box.is_open

        def excess(point: Array) -> Array:
            whole, seen = np.zeros_like(point), point[window]
            part = own(seen)
            whole[window] = seen - problem.box.clip(seen - part) if holds_box else part
            return whole

        return excess

    def _box_excess(self, point: Array) -> Array:
        whole, scene = np.zeros_like(point), self.problem.blur.scene
        whole[scene] = point[scene] - self.problem.box.clip(point[scene])
        return whole

    def run(self, steps: int) -> None:
        """Do some iterations."""
        for _ in range(steps):
            self._step()

    def settle(self, steps: int) -> None:
        """Do some iterations from a poor start, whose ρ soon goes out of date."""
        self.run(steps // 3)
        self.retune(self.problem)
        self.run(steps - steps // 3)

    def _step(self) -> None:
        problem, blur = self.problem, self.problem.blur
        source = problem.regulariser.adjoint(self._penalty.target())
        target = problem.to_planes(self._data.target())
        if self._box:
            source += self._box_share * problem.to_planes(self._box.target())
        if blur.kernel is None:
            target *= self._data_share
            spectrum = blur.transform(np.add(source, target, out=source))
        else:
            spectrum = blur.transform(target)
            spectrum *= self._data_gain
            spectrum += blur.transform(source)
        spectrum *= self._gain
        image = None if blur.kernel is None else blur.inverse(spectrum * self._transfer)
        planes = blur.inverse(spectrum)
        self._samples = problem.to_channels(planes)
        self._penalty.advance(problem.regulariser.apply(planes))
        self._data.advance(self._samples.copy() if image is None else problem.to_channels(image))
        if self._box:
            self._box.advance(self._samples.copy())

    def scene(self) -> Array:
        """Return the present answer, within the box."""
        # The box's own point lies beyond a limit that holds, which makes a dark ground exactly so.
        samples = self._box.point if self._box else self._samples
        return self.problem.box.clip(samples[self.problem.blur.scene])

    def resistance(self) -> Array:
        """Return Kᵀp over the scene, by which the penalty holds back its planes."""
        force = self.problem.regulariser.adjoint(self._penalty.scaled_dual)
        return np.asarray(force[self.problem.blur.scene] * spread(self._penalty.rho, force))

    def duals(self) -> Duals:
        """Return the present dual variables."""
        problem, blur = self.problem, self.problem.blur
        dual = self._data.dual(blur.window)
        pressure = np.zeros((*dual.shape[:2], *[1] * len(blur.shape)))
        if self._box:
            pressure = self._box.dual(blur.scene)
        elif not problem.box.is_open:
            seen = self._data.point[blur.window]
            rho = per_item(self._data.rho, seen.ndim)
            free = seen - problem.term.excess(rho, seen.dtype)(seen)
            pressure = (free - problem.box.clip(free)) * (rho + problem.term.mass)
            dual = dual - pressure
        return Duals(dual, self._penalty.dual(blur.scene), pressure)
