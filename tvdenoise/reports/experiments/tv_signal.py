"""Example 4.8 of Walkington, *Nesterov's Method for Convex Optimization*: β = 1."""

import math
from collections.abc import Sequence

from tvdenoise.reports.experiments.report import Measurement, Panel, Report, by_iteration, values
from tvdenoise.reports.experiments.signal_problem import (
    ALPHA,
    ASSUMPTIONS,
    SIZES,
    SignalProblem,
    condition_for,
    medians,
)

_CHANGE = 1e-6
_PUBLISHED = {
    "steepest-descent": {50: (10, 1.1800e-05), 500: (149, 2.4068e-04)},
    "nesterov": {50: (10, 2.4549e-05), 500: (90, 5.0773e-04)},
    "nesterov-fixed": {50: (12, 3.8914e-05), 500: (59, 1.1047e-03)},
}


def run() -> Report:
    """Denoise the paper's signal by total variation, through the dual and through the primal."""
    measurements, dual_panels, primal_panels = [], [], []
    for size in SIZES:
        draws = SignalProblem.draws(size, beta=1)
        exact = [draw.solve_dual("nesterov", restart=True, tol=1e-9).x for draw in draws]
        best = [draw.recovered(field) for draw, field in zip(draws, exact, strict=True)]
        minima = [draw.value(u) for draw, u in zip(draws, best, strict=True)]
        dual_rows, dual_panel = _dual(draws, minima[0])
        primal_rows, primal_panel = _primal(draws, minima)
        measurements += dual_rows + primal_rows
        dual_panels.append(dual_panel)
        primal_panels.append(primal_panel)
    return Report(
        f"{ASSUMPTIONS} A run stops when its value changes by at most {_CHANGE:g}. The fixed "
        "momentum has √κ = N/4 in the dual and √α·N in the primal, where the subgradient of |·| "
        "at 0 is taken as 0. The excess is f − f*.",
        measurements,
        [*dual_panels, draws[0].panel(best[0]), *primal_panels],
    )


def _dual(draws: Sequence[SignalProblem], minimum: float) -> tuple[list[Measurement], Panel]:
    size = draws[0].intervals
    case, curves = f"dual, N = {size}", []
    measurements: list[Measurement] = []
    for method, published in _PUBLISHED.items():
        condition = condition_for(method, size / 4)
        runs = [d.solve_dual(method, condition=condition, stop="value", tol=_CHANGE) for d in draws]
        gaps = [
            draw.value(draw.recovered(found.x)) + values(found)[-1]
            for draw, found in zip(draws, runs, strict=True)
        ]
        samples: dict[str, list[float]] = {
            "iterations": [found.iterations for found in runs],
            "duality gap": gaps,
        }
        measurements += medians(case, method, samples, published[size])
        curves.append(by_iteration(method, values(runs[0], -minimum)))
    return measurements, Panel(f"Dual, N = {size}", "iteration", "g* − g", curves)


def _primal(
    draws: Sequence[SignalProblem], minima: Sequence[float]
) -> tuple[list[Measurement], Panel]:
    size = draws[0].intervals
    case, curves = f"primal, N = {size}", []
    measurements: list[Measurement] = []
    for method in _PUBLISHED:
        condition = condition_for(method, math.sqrt(ALPHA) * size)
        runs = [
            draw.solve_primal(method, condition=condition, stop="value", tol=_CHANGE)
            for draw in draws
        ]
        excess = [values(found, minimum) for found, minimum in zip(runs, minima, strict=True)]
        samples: dict[str, list[float]] = {
            "iterations": [found.iterations for found in runs],
            "excess": [history[-1] for history in excess],
        }
        measurements += medians(case, method, samples, (None, None))
        curves.append(by_iteration(method, excess[0]))
    return measurements, Panel(f"Primal, N = {size}", "iteration", "f − f*", curves)
