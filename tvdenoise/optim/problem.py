"""A convex problem as a first-order method sees it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Prox: TypeAlias = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Metric:
    """The inner product ⟨a, b⟩ = a·Mb of a symmetric positive definite M: a preconditioner.

    Attributes
    ----------
    apply : callable
        ``apply(x)`` is Mx.
    solve : callable
        ``solve(r)`` is M⁻¹r.
    """

    apply: Callable[[Array], Array]
    solve: Callable[[Array], Array]


@dataclass(frozen=True)
class Penalty:
    """A Euclidean proximal map that also knows its function's value and strong convexity."""

    prox: Prox
    value: Callable[[Array], float]
    convexity: float = 0.0

    def __call__(self, v: ArrayLike, step: float) -> Array:
        """Return argmin g(x) + ‖x − v‖² / (2 step)."""
        return self.prox(np.asarray(v), step)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise f(x) + g(x), with f smooth and convex, and g convex with a proximal map.

    Attributes
    ----------
    fun, grad : callable
        f and its array of partial derivatives, on arrays of any shape. `grad` does not
        depend on `metric`.
    prox : callable, optional
        ``prox(v, step)`` is argmin g(x) + ‖x − v‖² / (2 step). Without it, g = 0. The maps
        of `tvdenoise.optim.prox` supply their own `penalty` and `prox_convexity`.
    penalty : callable, optional
        The value of g. It is only reported: no method needs it.
    lipschitz : float, optional
        An upper bound L on the Lipschitz constant of f's gradient.
    convexity, prox_convexity : float
        Lower bounds on the strong convexity of f and of g.
    metric : ndarray or Metric, optional
        The inner product: positive weights m that broadcast to x, for Σ m a b, or any
        `Metric`. Its norm is the one meant in `prox` and in the three constants.
    """

    fun: Callable[[Array], float]
    grad: Callable[[Array], Array]
    prox: Prox | None = None
    penalty: Callable[[Array], float] | None = None
    lipschitz: float | None = None
    convexity: float = 0.0
    prox_convexity: float = 0.0
    metric: Array | Metric | None = None

    def __post_init__(self) -> None:
        if isinstance(self.prox, Penalty):
            if self.metric is not None:
                raise ValueError(
                    "The ready-made proximal maps are Euclidean; "
                    "drop metric, or write a prox for its norm."
                )
            object.__setattr__(self, "penalty", self.penalty or self.prox.value)
            object.__setattr__(self, "prox_convexity", self.prox_convexity or self.prox.convexity)
        require_positive("lipschitz", self.lipschitz)
        require_at_least("convexity", self.convexity, 0)
        require_at_least("prox_convexity", self.prox_convexity, 0)
        if self.lipschitz is not None and self.convexity > self.lipschitz * (1 + 1e-9):
            raise ValueError(
                f"convexity ({self.convexity:g}) cannot exceed lipschitz ({self.lipschitz:g}); "
                "they are the least and the greatest curvature of fun."
            )
        if self.prox is None and (self.penalty is not None or self.prox_convexity):
            raise ValueError("penalty and prox_convexity describe a prox; pass prox as well.")
        if self.metric is not None and not isinstance(self.metric, Metric):
            weights = np.asarray(self.metric)
            if not np.all((weights > 0) & np.isfinite(weights)):
                raise ValueError(
                    "metric must hold positive finite weights; for a matrix, pass a Metric."
                )


def require_positive(name: str, value: float | None) -> None:
    """Refuse a number that is given but is not positive and finite."""
    if value is not None and not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive finite number, not {value}.")


def require_at_least(name: str, value: float | None, least: float) -> None:
    """Refuse a number that is given but is below `least` or not finite."""
    if value is not None and not least <= value < math.inf:
        raise ValueError(f"{name} must be a finite number of at least {least}, not {value}.")


def dot(a: Array, b: Array) -> float:
    """Return Σ a b, which pairs a derivative with a displacement in any metric."""
    # BLAS would wake its threads, which takes milliseconds a call when the cores are busy.
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=float))


def inner(problem: Problem, a: Array, b: Array) -> float:
    """Return the inner product of two displacements in the problem's metric."""
    metric = problem.metric
    if metric is None:
        return dot(a, b)
    return dot(a, metric.apply(b) if isinstance(metric, Metric) else metric * b)


def norm(problem: Problem, a: Array) -> float:
    """Return the length of a displacement in the problem's metric."""
    return math.sqrt(abs(inner(problem, a, a)))


@dataclass(frozen=True, eq=False)
class Point:
    """A point that evaluates f and its derivative on demand, and at most once."""

    problem: Problem
    x: Array

    @cached_property
    def value(self) -> float:
        """The smooth part f(x)."""
        return float(self.problem.fun(self.x))

    @cached_property
    def derivative(self) -> Array:
        """The partial derivatives of f."""
        # Copied because a frugal grad may return the same buffer at every call.
        return _shaped("grad", np.array(self.problem.grad(self.x)), self.x)

    @cached_property
    def gradient(self) -> Array:
        """The direction of steepest ascent in the metric."""
        metric = self.problem.metric
        if metric is None:
            return self.derivative
        if isinstance(metric, Metric):
            return metric.solve(self.derivative)
        return _shaped("Dividing by metric", self.derivative / metric, self.x)

    def at(self, x: Array) -> "Point":
        """Return another point of the same problem."""
        return Point(self.problem, x)

    def coincides(self, other: "Point") -> bool:
        """Tell whether the two points differ by no more than a few roundings."""
        resolution = 4 * np.finfo(self.x.dtype).eps * np.abs(self.x)
        return bool(np.all(np.abs(other.x - self.x) <= resolution))

    def descend(self, step: float, push: Array | None = None) -> "Point":
        """Return prox(x − step·gradient + push)."""
        target = self.x - step * self.gradient
        if push is not None:
            target = target + push
        if self.problem.prox is None or not np.isfinite(target).all():
            return self.at(target)
        return self.at(_shaped("prox", np.array(self.problem.prox(target, step)), self.x))


def starting_point(problem: Problem, x0: ArrayLike) -> Point:
    """Check `x0`, and copy it as floating point."""
    x = np.array(x0)
    if x.dtype.kind not in "biuf":
        raise TypeError(f"x0 must hold real numbers, not {x.dtype}.")
    if not np.isfinite(x).all():
        raise ValueError("x0 holds NaN or infinity; start from a finite point.")
    return Point(problem, x if x.dtype == np.float32 else x.astype(np.float64, copy=False))


def _shaped(source: str, array: Array, x: Array) -> Array:
    if array.shape != x.shape:
        raise ValueError(f"{source} gave shape {array.shape}; it must keep x's shape, {x.shape}.")
    return array
