"""Ready-made proximal maps, prox(v, step) = argmin g(x) + ‖x − v‖² / (2 step).

Each function returns a callable to pass as ``prox``. Its ``value(x)`` is g(x).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.optim.problem import Array, Penalty, require_at_least

__all__ = ["ball", "box", "elastic_net", "l1", "nonnegative", "nuclear"]


def l1(weight: ArrayLike) -> Penalty:
    """Return soft thresholding, the proximal map of g(x) = Σ weight·|x|.

    Parameters
    ----------
    weight : float or array_like
        Non-negative; an array broadcasts to x.

    Examples
    --------
    >>> l1(2.0)([-3.0, 0.5, 4.0], 0.5)
    array([-2.,  0.,  3.])
    """
    return elastic_net(weight, 0.0)


def elastic_net(weight: ArrayLike, ridge: float) -> Penalty:
    """Return the proximal map of g(x) = Σ weight·|x| + (ridge/2) ‖x‖².

    Parameters
    ----------
    weight : float or array_like
        Non-negative; an array broadcasts to x.
    ridge : float
        Non-negative. It is g's strong convexity, which the methods are told.

    Examples
    --------
    >>> elastic_net(1.0, 1.0)([-3.0, 0.5], 1.0)
    array([-1.,  0.])
    """
    weights = _operand(weight)
    if not np.all((weights >= 0) & np.isfinite(weights)):
        raise ValueError("weight must be finite and not negative.")
    require_at_least("ridge", ridge, 0)

    def prox(v: Array, step: float) -> Array:
        return np.asarray((v - np.clip(v, -step * weights, step * weights)) / (1 + step * ridge))

    def value(x: Array) -> float:
        return float(np.sum(weights * np.abs(x) + ridge / 2 * np.square(x)))

    return Penalty(prox, value, ridge)


def box(lower: ArrayLike, upper: ArrayLike) -> Penalty:
    """Return the projection onto lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array_like
        Bounds that broadcast to x; they may be infinite.

    Examples
    --------
    >>> box(0, 1)([-3.0, 0.5, 4.0], 1.0)
    array([0. , 0.5, 1. ])
    """
    low, high = _operand(lower), _operand(upper)
    if not np.all(low <= high):
        raise ValueError("The box is empty; lower must be at most upper everywhere.")
    return Penalty(
        lambda v, step: np.clip(v, low, high),
        lambda x: 0.0 if np.all((low <= x) & (x <= high)) else math.inf,
    )


def nonnegative() -> Penalty:
    """Return the projection onto x ≥ 0."""
    return box(0.0, math.inf)


def ball(radius: float) -> Penalty:
    """Return the projection onto ‖x‖ ≤ radius, in the Euclidean norm of all of x.

    Examples
    --------
    >>> ball(1.0)([3.0, 4.0], 1.0)
    array([0.6, 0.8])
    """
    require_at_least("radius", radius, 0)

    def prox(v: Array, step: float) -> Array:
        length = float(np.linalg.norm(v))
        return v * (radius / length if length > radius else 1.0)

    def value(x: Array) -> float:
        length = np.linalg.norm(x)
        # A projected point can lie a few roundings outside.
        return 0.0 if length <= radius * (1 + 64 * np.finfo(length.dtype).eps) else math.inf

    return Penalty(prox, value)


def nuclear(weight: float) -> Penalty:
    """Return singular value thresholding, the proximal map of g(X) = weight·Σ σ_i(X).

    Examples
    --------
    >>> nuclear(1.0)([[3.0, 0.0], [0.0, 0.5]], 1.0)
    array([[2., 0.],
           [0., 0.]])
    """
    require_at_least("weight", weight, 0)

    def prox(v: Array, step: float) -> Array:
        left, values, right = np.linalg.svd(_matrix(v), full_matrices=False)
        return np.asarray((left * np.maximum(values - step * weight, 0)) @ right)

    return Penalty(prox, lambda x: weight * float(np.linalg.norm(_matrix(x), "nuc")))


def _operand(value: ArrayLike) -> Array | float:
    """Keep a lone number a Python float, which does not promote float32 iterates."""
    array = np.array(value, dtype=float)
    return array if array.ndim else float(array)


def _matrix(x: Array) -> Array:
    if np.ndim(x) != 2:
        raise ValueError(f"The nuclear norm needs a matrix, not shape {np.shape(x)}; reshape x0.")
    return x
