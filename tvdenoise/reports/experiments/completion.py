"""Matrix completion, from *Proximal Gradient Descent and Nesterov's Acceleration*."""

from dataclasses import dataclass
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
    residuals,
)

_SHAPE, _RANK, _NOISE, _SEEN = (30, 20), 2, 0.1, 0.5
_WEIGHT = 0.8
_GAP = 1e-6


@dataclass(frozen=True, eq=False)
class Completion:
    """½ Σ (X − observed)² over the known entries + weight·‖X‖_*."""

    truth: Array
    known: Array
    observed: Array
    weight: float

    @classmethod
    def draw(cls) -> Self:
        """Return some noisy entries of a matrix of low rank; the others are 0."""
        rng = np.random.default_rng(0)
        truth = rng.normal(size=(_SHAPE[0], _RANK)) @ rng.normal(size=(_RANK, _SHAPE[1]))
        known = rng.random(_SHAPE) < _SEEN
        return cls(truth, known, known * (truth + rng.normal(0, _NOISE, _SHAPE)), _WEIGHT)

    def misfit(self, x: Array) -> Array:
        """Return the error on the known entries, which is the smooth term's gradient."""
        return np.asarray(self.known * x - self.observed)

    def fun(self, x: Array) -> float:
        """Return the smooth term."""
        return float(np.sum(self.misfit(x) ** 2)) / 2

    def gap(self, x: Array) -> float:
        """Return the duality gap, with the residual scaled to be a feasible dual point."""
        dual = -self.misfit(x)
        dual *= min(1, self.weight / float(np.linalg.norm(dual, 2)))
        primal = self.fun(x) + prox.nuclear(self.weight).value(x)
        return primal - float(np.vdot(dual, self.observed - dual / 2))

    def solve(self, method: str) -> Solution:
        """Take unit steps; each imputes the missing entries and thresholds the singular values."""
        found = minimize(
            self.fun,
            self.misfit,
            np.zeros_like(self.observed),
            prox=prox.nuclear(self.weight),
            method=method,
            step="fixed",
            lipschitz=1,
            stop=self.gap,
            tol=_GAP,
        )
        return finished(found)


def run() -> Report:
    """Complete a matrix by soft-impute, with and without momentum."""
    task = Completion.draw()
    runs = {"soft-impute": task.solve("steepest-descent"), "fista": task.solve("fista")}
    case, hidden, measurements = f"weight {task.weight}", ~task.known, []
    for label, found in runs.items():
        error = np.linalg.norm((found.x - task.truth)[hidden]) / np.linalg.norm(task.truth[hidden])
        measurements += [
            Measurement(case, label, "iterations", found.iterations),
            Measurement(case, label, "rank", int(np.linalg.matrix_rank(found.x))),
            Measurement(case, label, "relative error, hidden entries", float(error)),
        ]
    gaps = [by_iteration(label, residuals(found)) for label, found in runs.items()]
    span = [task.truth.min(), task.truth.max()]
    recovered = [
        Curve("soft-impute", task.truth[hidden], runs["soft-impute"].x[hidden], "data"),
        Curve("perfect recovery", span, span, "reference"),
    ]
    return Report(
        f"A {_SHAPE[0]} × {_SHAPE[1]} Gaussian matrix of rank {_RANK}, with {_SEEN:.0%} of its "
        f"entries seen under noise {_NOISE}. A run stops at a duality gap of {_GAP:g}.",
        measurements,
        [
            Panel("Convergence", "iteration", "duality gap", gaps),
            Panel("The hidden entries", "true value", "completed value", recovered, ""),
        ],
    )
