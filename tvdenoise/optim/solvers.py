"""Run a method to a tolerance."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.optim.methods import iterate
from tvdenoise.optim.problem import Array, Metric, Problem, Prox, require_positive
from tvdenoise.optim.stopping import Progress, Solution, choose_measure, run_until


def minimize(
    fun: Callable[[Array], float],
    grad: Callable[[Array], Array],
    x0: ArrayLike,
    *,
    prox: Prox | None = None,
    method: str = "nesterov",
    step: str = "armijo",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    stop: str | Callable[[Array], float] = "gradient",
    callback: Callable[[Progress], object] | None = None,
    penalty: Callable[[Array], float] | None = None,
    lipschitz: float | None = None,
    convexity: float = 0.0,
    prox_convexity: float = 0.0,
    metric: Array | Metric | None = None,
    restart: bool = False,
    first_step: float | None = None,
    condition: float | None = None,
    damping: float | None = None,
) -> Solution:
    """Minimise f(x) + g(x), for a smooth convex f and a convex g with a proximal map.

    Parameters
    ----------
    fun, grad : callable
        f and its gradient, on arrays of `x0`'s shape.
    x0 : array_like
        The start; it is not written to.
    prox : callable, optional
        ``prox(v, step)`` is argmin g(x) + ‖x − v‖² / (2 step). See `tvdenoise.optim.prox`.
    method, step : str
        The method and its step rule, as in `iterate`.
    tol : float
        Stop once the residual is at most this. It is absolute, in the residual's units.
    max_iter : int
        The iteration at which to give up.
    stop : {"gradient", "value"} or callable
        The residual: the norm of the gradient (of the gradient mapping, with a prox), the
        change in f + g over one iteration, or a function of x such as a duality gap.
    callback : callable, optional
        Called with each entry of the history.

    Returns
    -------
    Solution
        Check its ``converged``; its ``message`` says what to change.

    Other Parameters
    ----------------
    penalty, lipschitz, convexity, prox_convexity, metric
        What else is known of the problem, as in `Problem`.
    restart, first_step, condition, damping
        The method's options, as in `iterate`.

    Examples
    --------
    The point of the unit ball that is nearest to (3, 4):

    >>> from tvdenoise.optim import prox
    >>> far = np.array([3.0, 4.0])
    >>> found = minimize(
    ...     lambda x: np.sum((x - far) ** 2), lambda x: 2 * (x - far), [0, 0], prox=prox.ball(1)
    ... )
    >>> found.converged, found.x.round(6)
    (True, array([0.6, 0.8]))
    """
    problem = Problem(fun, grad, prox, penalty, lipschitz, convexity, prox_convexity, metric)
    states = iterate(
        problem,
        x0,
        method,
        step,
        restart=restart,
        first_step=first_step,
        condition=condition,
        damping=damping,
    )
    run = run_until(states, choose_measure(problem, stop), tol, max_iter, callback)
    return Solution(run.state.x, run.state.iteration, run.status, run.history)


def proximal_point(
    prox: Prox,
    x0: ArrayLike,
    step: float,
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    callback: Callable[[Progress], object] | None = None,
) -> Solution:
    """Minimise g by x⁺ = prox(x, step), which is steepest descent with f = 0.

    Parameters
    ----------
    prox : callable
        g's proximal map.
    x0 : array_like
        The start.
    step : float
        Any positive step converges; a longer one needs fewer iterations.
    tol, max_iter, callback
        As in `minimize`. The residual is ‖x − prox(x, step)‖ / step.

    Returns
    -------
    Solution

    Examples
    --------
    >>> from tvdenoise.optim import prox
    >>> [entry.value for entry in proximal_point(prox.l1(1), [2.5], 1.0).history]
    [2.5, 1.5, 0.5, 0.0]
    """
    require_positive("step", step)
    return minimize(
        lambda x: 0.0,
        np.zeros_like,
        x0,
        prox=prox,
        method="steepest-descent",
        step="fixed",
        first_step=step,
        tol=tol,
        max_iter=max_iter,
        callback=callback,
    )
