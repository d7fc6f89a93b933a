"""Uzawa's method, from §4.2 of Walkington, *Nesterov's Method for Convex Optimization*."""

import numpy as np
from scipy.optimize import isotonic_regression

from tvdenoise.optim import uzawa
from tvdenoise.reports.experiments.report import (
    Curve,
    Measurement,
    Panel,
    Report,
    by_iteration,
    finished,
    residuals,
)

_SAMPLES, _NOISE = 200, 0.1
_TOL = 1e-9


def run() -> Report:
    """Find the rising signal nearest to a noisy one, and check it by pooling adjacent violators."""
    x = np.linspace(0, 1, _SAMPLES)
    noisy = np.sqrt(x) + 0.4 * (x > 0.6) + np.random.default_rng(0).normal(0, _NOISE, _SAMPLES)
    exact = isotonic_regression(noisy).x
    measurements, progress = [], []
    for label, affine in (("uzawa", False), ("accelerated uzawa", True)):
        found = uzawa(
            lambda u: float(np.sum((u - noisy) ** 2)) / 2,
            lambda u: -np.diff(u),
            lambda multipliers: noisy - np.diff(multipliers, prepend=0, append=0),
            np.zeros(_SAMPLES - 1),
            affine=affine,
            step="fixed",
            lipschitz=4,
            tol=_TOL,
            max_iter=50_000,
        )
        progress.append(by_iteration(label, residuals(finished(found))))
        measurements += [
            Measurement("rising signal", label, quantity, value)
            for quantity, value in (
                ("iterations", found.iterations),
                ("duality gap", found.gap),
                ("violation", found.violation),
                ("distance to SciPy", float(np.abs(found.x - exact).max())),
            )
        ]
    signals = [
        Curve("noisy", x, noisy, "data"),
        Curve(label, x, found.x),
        Curve("SciPy's isotonic regression", x, exact, "reference"),
    ]
    return Report(
        f"{_SAMPLES} samples with Gaussian noise {_NOISE}, under the constraints u_i ≤ u_(i+1). "
        f"The step is 1/4, and a run stops once the gap and the violation are within {_TOL:g}. "
        "The distance is the greatest difference from scipy.optimize.isotonic_regression.",
        measurements,
        [
            Panel("The nearest rising signal", "x", "u", signals, ""),
            Panel("Convergence", "iteration", "max(|gap|, violation)", progress),
        ],
    )
