"""The lasso, from *Proximal Gradient Descent and Nesterov's Acceleration*."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvdenoise.optim import Solution, minimize, prox
from tvdenoise.optim.problem import Array
from tvdenoise.reports.experiments.report import (
    Curve,
    Measurement,
    Panel,
    Report,
    by_iteration,
    finished,
    values,
)

_BUDGET = 300
_PATH_GAP = 1e-5
_METHODS = {"ista": "steepest-descent", "fista": "fista"}


@dataclass(frozen=True, eq=False)
class Lasso:
    """½ ‖target − design·x‖² + weight·‖x‖₁."""

    design: Array
    target: Array
    weight: float
    lipschitz: float

    @classmethod
    def draw(cls) -> Self:
        """Return 100 noisy measurements of 500 unknowns, of which 8 are not zero."""
        rng = np.random.default_rng(0)
        design = rng.normal(size=(100, 500)) / 10
        target = design[:, :8] @ rng.choice([-1.0, 1.0], 8) + rng.normal(0, 0.05, 100)
        return cls(design, target, 0.1, float(np.linalg.norm(design, 2)) ** 2)

    def fun(self, x: Array) -> float:
        """Return the least-squares term."""
        return float(np.sum((self.design @ x - self.target) ** 2)) / 2

    def grad(self, x: Array) -> Array:
        """Return that term's gradient."""
        return np.asarray((self.design @ x - self.target) @ self.design)

    def value(self, x: Array) -> float:
        """Return the whole objective."""
        return self.fun(x) + self.weight * float(np.abs(x).sum())

    def gap(self, x: Array) -> float:
        """Return the duality gap, with the residual scaled to be a feasible dual point."""
        dual = self.target - self.design @ x
        dual *= min(1, self.weight / np.abs(dual @ self.design).max())
        return self.value(x) - float(dual @ (self.target - dual / 2))

    def solve(self, start: Array, method: str, gap: float, max_iter: int = 100_000) -> Solution:
        """Take proximal steps of 1/L until the gap is at most `gap`."""
        return minimize(
            self.fun,
            self.grad,
            start,
            prox=prox.l1(self.weight),
            method=method,
            step="fixed",
            lipschitz=self.lipschitz,
            stop=self.gap,
            tol=gap,
            max_iter=max_iter,
        )


def run() -> Report:
    """Compare three methods at one weight, then follow a path of weights."""
    lasso = Lasso.draw()
    zero = np.zeros(lasso.design.shape[1])
    minimum = lasso.value(finished(lasso.solve(zero, "fista", 1e-12)).x)
    runs = {
        "subgradient": minimize(
            lasso.value,
            lambda x: lasso.grad(x) + lasso.weight * np.sign(x),
            zero,
            method="subgradient",
            step="diminishing",
            first_step=2 / lasso.lipschitz,
            max_iter=_BUDGET,
        ),
        **{label: lasso.solve(zero, method, 0, _BUDGET) for label, method in _METHODS.items()},
    }
    case, measurements = f"weight {lasso.weight}", []
    for label, found in runs.items():
        measurements += [
            Measurement(case, label, "iterations", found.iterations),
            Measurement(case, label, "excess", lasso.value(found.x) - minimum),
            Measurement(case, label, "non-zeros", int(np.count_nonzero(found.x))),
        ]
    curves = [by_iteration(label, values(found, minimum)) for label, found in runs.items()]
    costs, path_panel = _path(lasso, zero)
    return Report(
        "100 Gaussian measurements of 500 unknowns, 8 of them ±1, with noise 0.05. Proximal steps "
        "are 1/L, and subgradient steps 2/(L√k). The path has 30 weights, each solved to a "
        f"duality gap of {_PATH_GAP:g}, from zero (cold) or from the last solution (warm).",
        measurements + costs,
        [Panel(f"Lasso at {case}", "iteration", "f − f*", curves), path_panel],
    )


def _path(lasso: Lasso, zero: Array) -> tuple[list[Measurement], Panel]:
    weights = np.abs(lasso.grad(zero)).max() * np.geomspace(0.95, 0.05, 30)
    measurements, curves = [], []
    for kind in ("cold", "warm"):
        for label, method in _METHODS.items():
            start, counts = zero, []
            for weight in weights:
                found = finished(replace(lasso, weight=weight).solve(start, method, _PATH_GAP))
                counts.append(found.iterations)
                start = found.x if kind == "warm" else zero
            measurements.append(Measurement(f"{kind} path", label, "iterations", sum(counts)))
            curves.append(Curve(label if kind == "cold" else f"{label}, warm", weights, counts))
    return measurements, Panel("Along a path of weights", "weight", "iterations", curves, "x")
