"""What Examples 1.3 and 4.8 share: the energy on the paper's scale, and the assumptions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, Self

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.functions import Norm, Quadratic
from tvdenoise.discretization.grid import Grid, trapezoid_mass
from tvdenoise.formulations.dual import dual_problem, primal_point, zero_field
from tvdenoise.formulations.primal import primal_problem
from tvdenoise.optim import Solution, minimize, prox
from tvdenoise.reports.experiments.report import Curve, Measurement, Panel, finished
from tvdenoise.reports.experiments.signal import NOISE, noisy_paper_signal, paper_signal

ALPHA = 0.001
SIZES = (50, 500)
DRAWS = 7
FIRST_STEP = 1024

ASSUMPTIONS = (
    f"Walkington states neither the noise nor the first trial step: here they are Gaussian {NOISE} "
    f"and {FIRST_STEP}, halved. α = {ALPHA}. Numbers are medians of {DRAWS} seeded draws, and "
    "curves show the first."
)


@dataclass(frozen=True)
class SignalProblem:
    """One noisy draw of the signal. The paper's f is h times the library's energy."""

    energy: Energy
    intervals: int

    @classmethod
    def draws(cls, intervals: int, beta: int) -> list[Self]:
        """Return the problem for each seed."""
        shape = (intervals + 1,)
        grid, mass = Grid(shape, (1.0,)), trapezoid_mass(shape)
        penalty = {1: Norm, 2: Quadratic}[beta](np.full((1, 1, 1), ALPHA * intervals**beta))
        signals = (noisy_paper_signal(intervals, seed)[None, None] for seed in range(DRAWS))
        return [
            cls(Energy.denoising(Squares(signal, mass), grid, penalty), intervals)
            for signal in signals
        ]

    def value(self, u: Array) -> float:
        """Return the paper's f(u)."""
        return float(self.energy.value(u).sum()) / self.intervals

    def recovered(self, multipliers: Array) -> Array:
        """Return u(λ); the paper's λ is h times the library's dual field."""
        return primal_point(self.energy, multipliers * self.intervals)

    def solve_primal(self, method: str, **options: Any) -> Solution:
        """Minimise f from the noisy signal; `options` go to `minimize`."""
        grad, n = primal_problem(self.energy).grad, self.intervals
        return _run(self.value, lambda u: grad(u) / n, self.energy.data, method, **options)

    def solve_dual(self, method: str, **options: Any) -> Solution:
        """Minimise −g over |λ| ≤ α from λ = 0, for β = 1; `options` go to `minimize`."""
        dual, n = dual_problem(self.energy), self.intervals
        return _run(
            lambda multipliers: dual.fun(multipliers * n) / n,
            lambda multipliers: dual.grad(multipliers * n),
            zero_field(self.energy),
            method,
            prox=prox.box(-ALPHA, ALPHA),
            **options,
        )

    def panel(self, u: Array) -> Panel:
        """Set a solution beside the noisy and the clean signal."""
        x, clean = paper_signal(self.intervals)
        curves = [
            Curve("noisy", x, self.energy.data.ravel(), "data"),
            Curve(f"β = {self.energy.penalty.exponent:g}", x, u.ravel()),
            Curve("clean", x, clean, "reference"),
        ]
        return Panel(f"Solution, N = {self.intervals}", "x", "u", curves, "")


def _run(
    fun: Callable[[Array], float],
    grad: Callable[[Array], Array],
    start: Array,
    method: str,
    **options: Any,
) -> Solution:
    return finished(minimize(fun, grad, start, method=method, first_step=FIRST_STEP, **options))


def condition_for(method: str, root: float) -> float | None:
    """Return the condition number root² for "nesterov-fixed", the only method that takes one."""
    return root**2 if method == "nesterov-fixed" else None


def medians(
    case: str,
    method: str,
    samples: Mapping[str, Sequence[float]],
    published: Sequence[float | None],
) -> Iterator[Measurement]:
    """Yield each quantity's median over the draws, beside its published value."""
    for (quantity, values), expected in zip(samples.items(), published, strict=True):
        yield Measurement(case, method, quantity, median(values), expected)
