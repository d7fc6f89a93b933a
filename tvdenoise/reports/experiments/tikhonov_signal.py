"""Example 1.3 of Walkington, *Nesterov's Method for Convex Optimization*: β = 2."""

import math

from tvdenoise.reports.experiments.report import Measurement, Panel, Report, by_iteration, values
from tvdenoise.reports.experiments.signal_problem import (
    ALPHA,
    ASSUMPTIONS,
    SIZES,
    SignalProblem,
    condition_for,
    medians,
)

_PUBLISHED = {
    "steepest-descent": {50: (18, 8.832316e-05), 500: (431, 9.913039e-05)},
    "nesterov": {50: (21, 8.527445e-05), 500: (177, 9.970484e-05)},
    "nesterov-fixed": {50: (31, 9.700755e-05), 500: (216, 9.951276e-05)},
    "cg": {50: (10, 5.826981e-05), 500: (84, 9.852721e-05)},
}


def run() -> Report:
    """Denoise the paper's signal with a quadratic penalty, on a coarse and a fine mesh."""
    measurements: list[Measurement] = []
    panels = []
    for size in SIZES:
        draws, case, curves = SignalProblem.draws(size, beta=2), f"N = {size}", []
        best = draws[0].solve_primal("cg", tol=1e-10).x
        for method, published in _PUBLISHED.items():
            condition = condition_for(method, math.sqrt(ALPHA) * size)
            runs = [draw.solve_primal(method, condition=condition, tol=1e-4) for draw in draws]
            samples: dict[str, list[float]] = {
                "iterations": [found.iterations for found in runs],
                "gradient norm": [found.history[-1].residual for found in runs],
            }
            measurements += medians(case, method, samples, published[size])
            curves.append(by_iteration(method, values(runs[0], draws[0].value(best))))
        panels.append(Panel(case, "iteration", "f − f*", curves))
    return Report(
        f"{ASSUMPTIONS} A run stops at a gradient norm of 1e-4. The fixed momentum has √κ = √α·N.",
        measurements,
        [*panels, draws[0].panel(best)],
    )
