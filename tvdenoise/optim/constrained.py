"""Uzawa's method: projected ascent on the Lagrangian dual."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.optim.methods import State, iterate
from tvdenoise.optim.problem import Array, Problem, dot
from tvdenoise.optim.prox import nonnegative
from tvdenoise.optim.stopping import Progress, Solution, run_until


@dataclass(frozen=True, eq=False)
class ConstrainedSolution(Solution):
    """A `Solution` with its multipliers. Its history's values are those of the dual.

    Attributes
    ----------
    multipliers : ndarray
        μ ≥ 0, one for each constraint. Pass them back for a warm start.
    gap : float
        −μ·φ(x), a bound on f(x) − f(x*). It can be negative while x is infeasible.
    violation : float
        The greatest φ_i(x), or 0 if x is feasible.
    """

    multipliers: Array
    gap: float
    violation: float


def uzawa(
    fun: Callable[[Array], float],
    constraints: Callable[[Array], Array],
    argmin: Callable[[Array], Array],
    multipliers: ArrayLike,
    *,
    affine: bool = False,
    step: str = "armijo",
    lipschitz: float | None = None,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callable[[Progress], object] | None = None,
) -> ConstrainedSolution:
    """Minimise a strongly convex f(x) subject to convex constraints φ(x) ≤ 0.

    Each iteration is x = argmin f + μ·φ, then μ⁺ = max(0, μ + step·φ(x)).

    Parameters
    ----------
    fun, constraints : callable
        f, and the array φ.
    argmin : callable
        ``argmin(μ)`` is the unconstrained minimiser of f(x) + μ·φ(x).
    multipliers : array_like
        The first μ ≥ 0, of φ's shape; zeros will do.
    affine : bool
        Declare that φ is affine, and get Nesterov's momentum with restart. Momentum can make
        μ negative, where the Lagrangian of other constraints is not convex.
    step : {"armijo", "armijo-shrinking", "fixed"}
        The step rule, as in `iterate`.
    lipschitz : float, optional
        The dual's constant: (φ's Lipschitz constant)² / (f's strong convexity).
    tol : float
        Stop once both |gap| and the violation are at most this.
    max_iter, callback
        As in `minimize`.

    Returns
    -------
    ConstrainedSolution

    Examples
    --------
    The least x² with x ≥ 3:

    >>> found = uzawa(lambda x: x @ x, lambda x: 3 - x, lambda mu: mu / 2, [0.0], affine=True)
    >>> found.x.round(4), found.multipliers.round(4)
    (array([3.]), array([6.]))
    """
    if np.any(np.less(multipliers, 0)):
        raise ValueError("multipliers must not be negative; start from zeros.")
    last: tuple[Array, Array, Array] | None = None

    def respond(mu: Array) -> tuple[Array, Array]:
        """Return x(μ) and φ there; the dual's value and gradient share one call of argmin."""
        nonlocal last
        if last is None or last[0] is not mu:
            x = np.asarray(argmin(mu))
            last = mu, x, np.asarray(constraints(x))
            if last[2].shape != mu.shape:
                raise ValueError(
                    f"multipliers has shape {mu.shape}; give it the constraints', {last[2].shape}."
                )
        return last[1:]

    def dual(mu: Array) -> float:
        x, slack = respond(mu)
        return float(fun(x)) + dot(mu, slack)

    def evidence(state: State) -> tuple[float, float]:
        slack = -state._point.derivative
        return -dot(state.x, slack), float(np.max(slack, initial=0.0))

    problem = Problem(
        lambda mu: -dual(mu), lambda mu: -respond(mu)[1], nonnegative(), lipschitz=lipschitz
    )
    method = "nesterov" if affine else "steepest-descent"
    run = run_until(
        iterate(problem, multipliers, method, step, restart=affine),
        lambda state: max(map(abs, evidence(state))),
        tol,
        max_iter,
        callback,
        value=lambda state: -state._point.value,
    )
    end = run.state
    return ConstrainedSolution(
        respond(end.x)[0], end.iteration, run.status, run.history, end.x, *evidence(end)
    )
