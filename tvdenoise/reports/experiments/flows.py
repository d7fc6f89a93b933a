"""The methods as differential equations: Appendix A of Walkington's paper."""

from itertools import islice

import numpy as np
from scipy.special import j1

from tvdenoise.optim import Problem, iterate
from tvdenoise.optim.problem import Array
from tvdenoise.reports.experiments.report import Curve, Measurement, Panel, Report

CURVATURES = np.array([1.0, 0.1])
_DURATION = 30.0
_TIME_STEPS = (0.2, 0.1, 0.05)


def gradient_flow(times: Array) -> Array:
    """Solve x′ + ∇f(x) = 0 from (1, 1), for f = ½ Σ c x²."""
    return np.asarray(np.exp(-np.outer(times, CURVATURES)))


def damped_flow(times: Array) -> Array:
    """Solve y″ + (3/t) y′ + ∇f(y) = 0 from rest at (1, 1): y = 2 J₁(√c t) / (√c t)."""
    phase = np.outer(times, np.sqrt(CURVATURES))
    return np.asarray(np.divide(2 * j1(phase), phase, out=np.ones_like(phase), where=phase > 0))


def _fun(x: Array) -> float:
    return float(CURVATURES @ x**2) / 2


def _iterates(method: str, step: float, count: int) -> Array:
    problem = Problem(_fun, lambda x: CURVATURES * x)
    states = iterate(problem, [1, 1], method, "fixed", first_step=step)
    return np.array([state.x for state in islice(states, count)])


def run() -> Report:
    """Compare each method's iterates with its flow, as the time step is halved twice."""
    measurements, paths, heights = [], [], []
    for method, flow, equation, power in (
        ("steepest-descent", gradient_flow, "x′ + ∇f = 0", 1),
        ("nesterov", damped_flow, "y″ + (3/t) y′ + ∇f = 0", 2),
    ):
        for time_step in _TIME_STEPS:
            times = time_step * np.arange(round(_DURATION / time_step) + 1)
            found, exact = _iterates(method, time_step**power, len(times)), flow(times)
            distance = float(np.linalg.norm(found - exact, axis=1).max())
            case = f"time step {time_step}"
            measurements.append(Measurement(case, method, "distance to the flow", distance))
            if time_step == _TIME_STEPS[0]:
                paths += [
                    Curve(method, found[:, 0], found[:, 1]),
                    Curve(equation, exact[:, 0], exact[:, 1], "reference"),
                ]
                heights += [
                    Curve(method, times, [_fun(x) for x in found]),
                    Curve(equation, times, [_fun(x) for x in exact], "reference"),
                ]
    return Report(
        f"f = (x₁² + x₂²/10)/2 from (1, 1) until t = {_DURATION:g}, where both flows have closed "
        "forms. A time step s is a step of s for steepest descent, and of s² for Nesterov's "
        "method. The distance is the greatest over the run.",
        measurements,
        [
            Panel(f"Paths, time step {_TIME_STEPS[0]}", "x₁", "x₂", paths, ""),
            Panel("Values", "time t", "f", heights),
        ],
    )
