"""Rules for the coefficient β of the extrapolation y = x + β (x − x_previous)."""

import math
from collections.abc import Iterator
from itertools import chain, count
from typing import Protocol


class Momentum(Protocol):
    """A sequence of coefficients, which may depend on how the run is going."""

    def coefficient(self, step: float) -> float:
        """Return β for the coming move, were it to use this step."""

    def advance(self, step: float, residual: float) -> None:
        """Record a move: its step, and the norm of its gradient mapping."""


def nesterov_momenta() -> Iterator[float]:
    """Yield (λ_k − 1)/λ_{k+1} for ever, where λ_1 = 1 and λ_{k+1} = (1 + √(1 + 4λ_k²))/2.

    Examples
    --------
    >>> momenta = nesterov_momenta()
    >>> [round(next(momenta), 3) for _ in range(4)]
    [0.0, 0.282, 0.434, 0.531]
    """
    return (beta for beta, _, _ in optimized_momenta())


def optimized_momenta() -> Iterator[tuple[float, float, float]]:
    """Yield the three coefficients of each move of `schemes.optimized`.

    With Nesterov's λ, they are β = (λ_k − 1)/λ_{k+1}, γ = λ_k/λ_{k+1}, and β/ζ with the last move's
    ζ = 1 + β + γ. The letters are those of D. Kim and J. Fessler, "Adaptive Restart of the
    Optimized Gradient Method for Convex Optimization", but ζ is in units of the step.
    """
    current = zeta = 1.0
    while True:
        following = (1 + math.sqrt(1 + 4 * current**2)) / 2
        beta, gamma = (current - 1) / following, current / following
        yield beta, gamma, beta / zeta
        current, zeta = following, 1 + beta + gamma


def linear_momenta(damping: float) -> Iterator[float]:
    """Yield (λ_k − 1)/λ_{k+1} = (k − 1)/(k + a) for λ_k = (k + a − 1)/a, with a = `damping`."""
    return ((k - 1) / (k + damping) for k in count(1))


def fixed_momentum(condition: float) -> float:
    """Return (√κ − 1)/(√κ + 1) for the condition number κ."""
    return 1 - 2 / (math.sqrt(condition) + 1)


class Scheduled:
    """Coefficients that are known in advance; the first move has nothing to extrapolate."""

    def __init__(self, momenta: Iterator[float]) -> None:
        self._momenta = chain([0.0], momenta)
        self._current = next(self._momenta)

    def coefficient(self, step: float) -> float:
        """Return the schedule's current entry."""
        return self._current

    def advance(self, step: float, residual: float) -> None:
        """Go on to the next entry."""
        self._current = next(self._momenta)


class Conditioned:
    """The fixed momentum for κ = (1/step + μ_g)/(μ_f + μ_g), so that L need not be known."""

    def __init__(self, convexity: float, prox_convexity: float) -> None:
        self._prox_convexity = prox_convexity
        self._convexity = convexity + prox_convexity

    def coefficient(self, step: float) -> float:
        """Return the momentum that suits this step."""
        return fixed_momentum(max(1.0, (1 / step + self._prox_convexity) / self._convexity))

    def advance(self, step: float, residual: float) -> None:
        """Do nothing: the rule has no memory."""


class EstimateSequence:
    """Nesterov's θ/γ scheme, for strong convexity μ = μ_f + μ_g ≥ 0 in either term.

    θ solves θ² (1/step + μ_g) = θ μ + (1 − θ) γ, and the right side is the next γ. This is
    Algorithm 1 of the notes *Accelerated Proximal Gradient Descent*, with β written as
    (1/θ_previous − 1) θ γ / (γ + θ μ), which has no pole at step = 1/μ_f.
    """

    def __init__(self, convexity: float, prox_convexity: float) -> None:
        self._prox_convexity = prox_convexity
        self._convexity = convexity + prox_convexity
        self._theta = 1.0
        self._gamma: float | None = None

    def coefficient(self, step: float) -> float:
        """Return β for this step."""
        theta, gamma = self._solve(step)
        return (1 / self._theta - 1) * theta * gamma / (gamma + theta * self._convexity)

    def advance(self, step: float, residual: float) -> None:
        """Fix θ and γ for the step that was taken."""
        self._theta, gamma = self._solve(step)
        self._gamma = (1 - self._theta) * gamma + self._theta * self._convexity

    def _solve(self, step: float) -> tuple[float, float]:
        """Return the coming θ and the present γ."""
        curvature = 1 / step + self._prox_convexity
        gamma = curvature if self._gamma is None else self._gamma
        linear, constant = (gamma - self._convexity) / curvature, gamma / curvature
        return min(1.0, 2 * constant / (linear + math.sqrt(linear**2 + 4 * constant))), gamma


class Observed:
    """β = min(1, e^γ), where γ is a running mean of the log rate of ‖gradient mapping‖².

    Algorithm 2 of the notes *Accelerated Proximal Gradient Descent*.
    """

    def __init__(self) -> None:
        self._log_rate = 0.0
        self._residual = 0.0

    def coefficient(self, step: float) -> float:
        """Return the rate observed so far."""
        return math.exp(min(0.0, self._log_rate))

    def advance(self, step: float, residual: float) -> None:
        """Blend in the rate of the last move."""
        if residual > 0 and self._residual > 0:
            latest = 2 * (math.log(residual) - math.log(self._residual))
            self._log_rate = 0.8 * self._log_rate + 0.2 * latest
        self._residual = residual
