"""Example 1.1 of Walkington, *Nesterov's Method for Convex Optimization*."""

from itertools import islice

import numpy as np
from scipy.linalg import cho_factor, cho_solve, eigvalsh

from tvdenoise.optim import Metric, Problem, iterate
from tvdenoise.optim.problem import Array
from tvdenoise.reports.experiments.report import Measurement, Panel, Report, by_iteration

_UNKNOWNS = 16
_TOL = 1e-6


def run() -> Report:
    """Solve Ax = b by fixed steps on ½ x·Ax − b·x, in two inner products."""
    differences = np.diff(np.eye(_UNKNOWNS), axis=0, prepend=0, append=0)
    conductivity = np.linspace(1, 10, _UNKNOWNS + 1)
    matrix = differences.T @ (conductivity[:, None] * differences)
    plain, plain_panel = _solve("no preconditioner", matrix, np.eye(_UNKNOWNS))
    helped, helped_panel = _solve("preconditioned", matrix, differences.T @ differences)
    return Report(
        f"Walkington names no system. Here it is −(a u′)′ = 1 on {_UNKNOWNS} points, with a rising "
        "from 1 to 10, and the preconditioner is the same operator with a = 1. The step is "
        f"1/λ_max. Iterations are counted until the relative error stays below {_TOL:g}.",
        plain + helped,
        [plain_panel, helped_panel],
    )


def _solve(case: str, matrix: Array, preconditioner: Array) -> tuple[list[Measurement], Panel]:
    right = np.ones(len(matrix))
    exact, factor = np.linalg.solve(matrix, right), cho_factor(preconditioner)
    least, *_, greatest = eigvalsh(matrix, preconditioner)
    problem = Problem(
        lambda x: x @ matrix @ x / 2 - right @ x,
        lambda x: matrix @ x - right,
        lipschitz=greatest,
        metric=Metric(lambda x: preconditioner @ x, lambda r: cho_solve(factor, r)),
    )
    # Richardson's error falls by a factor e every κ iterations, so this goes well past _TOL.
    budget = round(-1.5 * np.log(_TOL) * greatest / least)
    measurements, curves = [], []
    for label, method in (("richardson", "steepest-descent"), ("nesterov", "nesterov")):
        states = islice(iterate(problem, np.zeros_like(right), method, "fixed"), budget)
        errors = [float(np.linalg.norm(s.x - exact) / np.linalg.norm(exact)) for s in states]
        # With momentum the error oscillates, so count until it stays below the tolerance.
        settled = int(np.flatnonzero(np.greater(errors, _TOL))[-1]) + 1
        measurements += [
            Measurement(case, label, "condition number", greatest / least),
            Measurement(case, label, "iterations", settled),
        ]
        if label == "richardson":
            measurements.append(Measurement(case, label, "last ratio", errors[-1] / errors[-2]))
        curves.append(by_iteration(label, errors))
    return measurements, Panel(case.capitalize(), "iteration", "relative error", curves)
