"""Example 1.2 of Walkington, *Nesterov's Method for Convex Optimization*."""

from itertools import islice

import numpy as np

from tvdenoise.optim import Problem, iterate, minimize
from tvdenoise.optim.problem import Array
from tvdenoise.reports.experiments.report import (
    Measurement,
    Panel,
    Report,
    by_iteration,
    finished,
    values,
)

_QUANTITIES = ("iterations", "value", "gradient norm")
_PUBLISHED = {
    "steepest-descent": (384, 3.529730e-06, 3.380372e-04),
    "nesterov": (47, 1.006851e-08, 2.334551e-06),
}


def _fun(point: Array) -> float:
    x, y = point
    return float(np.log1p(x**2) ** 2 + 10 * y**2)


def _grad(point: Array) -> Array:
    x, y = point
    return np.array([4 * x * np.log1p(x**2) / (1 + x**2), 20 * y])


def run() -> Report:
    """Minimise log(1 + x²)² + 10y², whose Hessian is singular at the minimiser."""
    start, measurements, curves = [1.0, 1.0], [], []
    for method, published in _PUBLISHED.items():
        found = minimize(_fun, _grad, start, method=method, first_step=1, stop="value", tol=1e-8)
        # The paper reports the gradient at the point from which the next step would start.
        states = iterate(Problem(_fun, _grad), start, method, first_step=1)
        following = next(islice(states, finished(found).iterations + 1, None))
        computed = found.iterations, _fun(found.x), float(np.linalg.norm(_grad(following.y)))
        for quantity, value, expected in zip(_QUANTITIES, computed, published, strict=True):
            measurements.append(Measurement("from (1, 1)", method, quantity, value, expected))
        curves.append(by_iteration(method, values(found)))
    return Report(
        "Armijo steps are halved from 1, and a run stops when the value changes by at most 1e-8. "
        "Nesterov's sequence starts at λ = 1, and his gradient is taken at the newest "
        "extrapolated point.",
        measurements,
        [Panel("f(x, y) = log(1 + x²)² + 10y²", "iteration", "f", curves)],
    )
