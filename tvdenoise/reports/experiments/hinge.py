"""The smoothed hinge with ℓ1 and ℓ2 terms, from *Accelerated Proximal Gradient Descent*."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tvdenoise.optim import Solution, minimize, prox
from tvdenoise.optim.problem import Array
from tvdenoise.reports.experiments.report import (
    Measurement,
    Panel,
    Report,
    by_iteration,
    finished,
    values,
)

_SAMPLES, _FEATURES = 400, 60
_RIDGE = 1e-3
_TOL = 1e-7
_METHODS = ("steepest-descent", "nesterov-general", "adaptive", "heavy-ball")


@dataclass(frozen=True, eq=False)
class Hinge:
    """mean φ(rows·x) + (ridge/2) ‖x‖² + weight·‖x‖₁; each row is a sample times its label.

    φ(z) is max(0, 1 − z), with its corner rounded to a parabola over 1 − width < z < 1.
    """

    rows: Array
    width: float
    weight: float
    ridge: float = _RIDGE

    @classmethod
    def draw(cls, width: float, weight: float) -> Self:
        """Return samples with unevenly scaled features, labelled by a noisy linear rule."""
        rng = np.random.default_rng(0)
        samples = rng.normal(size=(_SAMPLES, _FEATURES)) * np.geomspace(1, 0.05, _FEATURES)
        labels = np.sign(samples @ rng.normal(size=_FEATURES) + rng.normal(0, 0.5, _SAMPLES))
        return cls(samples * labels[:, None], width, weight)

    def fun(self, x: Array) -> float:
        """Return the smooth part."""
        shortfall = 1 - self.rows @ x
        slope = np.clip(shortfall / self.width, 0, 1)
        return float(np.mean(slope * (shortfall - self.width * slope / 2)) + self.ridge * x @ x / 2)

    def grad(self, x: Array) -> Array:
        """Return the smooth part's gradient."""
        slope = np.clip((1 - self.rows @ x) / self.width, 0, 1)
        return np.asarray(self.ridge * x - slope @ self.rows / len(self.rows))

    def solve(self, method: str, tol: float) -> Solution:
        """Run a method with Armijo steps until the gradient mapping is at most `tol`."""
        found = minimize(
            self.fun,
            self.grad,
            np.zeros(_FEATURES),
            prox=prox.l1(self.weight),
            method=method,
            convexity=self.ridge,
            tol=tol,
        )
        return finished(found)


def run() -> Report:
    """Compare four methods on a smoother and a sharper hinge, at a small and a large ℓ1 weight."""
    measurements, panels = [], []
    for width in (1.0, 0.1):
        for weight in (1e-4, 1e-2):
            hinge, case = Hinge.draw(width, weight), f"width {width:g}, ℓ1 weight {weight:g}"
            minimum = min(values(hinge.solve("adaptive", 1e-11)))
            curves = []
            for method in _METHODS:
                found = hinge.solve(method, _TOL)
                measurements += [
                    Measurement(case, method, "iterations", found.iterations),
                    Measurement(case, method, "non-zeros", int(np.count_nonzero(found.x))),
                ]
                curves.append(by_iteration(method, values(found, minimum)))
            panels.append(Panel(case.capitalize(), "iteration", "f − f*", curves))
    return Report(
        f"The notes name no data. Here there are {_SAMPLES} Gaussian samples of {_FEATURES} "
        f"features, and the ℓ2 weight is {_RIDGE:g}. Steps are Armijo's, and a run stops at a "
        f"gradient mapping of {_TOL:g}.",
        measurements,
        panels,
    )
