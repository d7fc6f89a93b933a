"""The quadratic that is hardest for first-order methods, from *Lower Complexity Bound*."""

from itertools import islice

import numpy as np

from tvdenoise.optim import Problem, iterate
from tvdenoise.optim.problem import Array
from tvdenoise.reports.experiments.report import Curve, Measurement, Panel, Report

_LIPSCHITZ = 4.0
_BUDGETS = np.array([1, 2, 3, 5, 10, 20, 30, 50, 100, 200, 300])
_TABULATED = (10, 100)
_METHODS = ("steepest-descent", "nesterov", "similar-triangles-linear", "cg")


def _grad(x: Array) -> Array:
    """Return Λx − e₁, for the second differences Λ with a free left end and a fixed right one."""
    return -np.diff(np.diff(x, append=0), prepend=-1)


def _fun(x: Array) -> float:
    return float(np.sum(np.diff(x, append=0) ** 2) / 2 - x[0])


def _excess(method: str, budget: int, iterations: int) -> Array:
    """Return (f(x_k) − f*) / (L R²) for k = 1, 2, ... on the worst case for `budget` steps."""
    minimiser = np.arange(2.0 * budget + 1, 0, -1)
    problem = Problem(_fun, _grad, lipschitz=_LIPSCHITZ)
    step = "armijo" if method == "cg" else "fixed"
    states = islice(iterate(problem, np.zeros_like(minimiser), method, step), 1, iterations + 1)
    heights = np.array([_fun(state.x) for state in states])
    return np.asarray((heights - _fun(minimiser)) / (_LIPSCHITZ * float(minimiser @ minimiser)))


def _upper_bounds(k: Array) -> tuple[Curve, Curve]:
    return (
        Curve("upper bound, no momentum: 1/(2k)", k, 1 / (2 * k), "reference"),
        Curve("upper bound, accelerated: 2/k²", k, 2 / k**2, "reference"),
    )


def run() -> Report:
    """Place each method between the lower bound and its own upper bound."""
    k = _BUDGETS
    excess = {name: np.array([_excess(name, n, n)[-1] for n in k]) for name in _METHODS}
    lower, (slow, fast) = 3 / (64 * (k + 1) ** 2), _upper_bounds(k)
    measurements = [
        Measurement(f"k = {k[index]}", method, quantity, float(np.take(column, index)))
        for index in np.flatnonzero(np.isin(k, _TABULATED))
        for method in _METHODS
        for quantity, column in (
            ("lower bound", lower),
            ("excess", excess[method]),
            ("upper bound", (slow if method == "steepest-descent" else fast).y),
        )
    ]
    worst = [Curve(method, k, excess[method]) for method in _METHODS]
    worst += [slow, fast, Curve("lower bound: 3/(64 (k + 1)²)", k, lower, "reference")]

    budget, k = _TABULATED[0], np.arange(1, 301)
    # CG is left out because it ends exactly, after 2·budget + 1 iterations.
    beyond = [Curve(name, k, _excess(name, budget, len(k))) for name in _METHODS if name != "cg"]
    axes = "iterations k", "excess / (L R²)"
    return Report(
        "Each budget of k iterations has its own quadratic, in 2k + 1 unknowns. The excess "
        "f(x_k) − f* is in units of L R², where R is the distance from the start to the minimiser.",
        measurements,
        [
            Panel("The worst quadratic for each k", *axes, worst, "xy"),
            Panel(f"The one for k = {budget}, run on", *axes, [*beyond, *_upper_bounds(k)], "xy"),
        ],
    )
