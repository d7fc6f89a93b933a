"""The primal-dual method, for min g(x) + h(Kx) where neither term need be smooth."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.optim.problem import Array


class SaddleState(NamedTuple):
    """The primal and the dual point after some iterations."""

    iteration: int
    x: Array
    dual: Array


def primal_dual(
    forward: Callable[[Array], Array],
    adjoint: Callable[[Array], Array],
    prox: Callable[..., Array],
    dual_prox: Callable[..., Array],
    x0: ArrayLike,
    *,
    step: float | Array,
    dual_step: float | Array,
    relaxation: float = 1.0,
) -> Iterator[SaddleState]:
    """Return the endless sequence of Chambolle and Pock's method, from `x0` and a dual of 0.

    With steps τ and σ and a relaxation r, one iteration is::

        x̃ = prox(x − τ Kᵀp),    p̃ = dual_prox(p + σ K(2x̃ − x)),    (x, p) += r·((x̃, p̃) − (x, p))

    It converges if τσ‖K‖² ≤ 1.

    Parameters
    ----------
    forward, adjoint : callable
        K and its transpose.
    prox, dual_prox : callable
        ``prox(v, step)`` for g, and the same for the conjugate of h.
    x0 : array_like
        The start.
    step, dual_step : float or ndarray
        τ and σ. Arrays give each component a step of its own.
    relaxation : float
        Between 0 and 2. Values near 2 often halve the iterations.

    Returns
    -------
    iterator of SaddleState

    Examples
    --------
    Minimise ½‖x − (0, 1)‖² + ¼·|x₁ − x₀|:

    >>> from itertools import islice
    >>> K, data = np.array([[-1.0, 1.0]]), np.array([0.0, 1.0])
    >>> states = primal_dual(
    ...     K.dot, K.T.dot,
    ...     lambda v, step: (v + step * data) / (1 + step),
    ...     lambda p, step: p.clip(-0.25, 0.25),
    ...     data, step=0.7, dual_step=0.7,
    ... )  # fmt: skip
    >>> next(islice(states, 50, None)).x.round(6)
    array([0.25, 0.75])
    """
    if not (np.all(np.greater(step, 0)) and np.all(np.greater(dual_step, 0))):
        raise ValueError("step and dual_step must be positive, with a product of at most 1/‖K‖².")
    if not 0 < relaxation < 2:
        raise ValueError(f"relaxation must lie between 0 and 2, not {relaxation}.")

    def states(x: Array) -> Iterator[SaddleState]:
        dual = np.zeros_like(forward(x))
        for iteration in count():
            yield SaddleState(iteration, x, dual)
            move = prox(x - step * adjoint(dual), step) - x
            dual_move = dual_prox(dual + dual_step * forward(x + 2 * move), dual_step) - dual
            x, dual = x + relaxation * move, dual + relaxation * dual_move

    return states(np.array(x0, dtype=float))
