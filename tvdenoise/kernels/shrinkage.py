"""The proximal map of the conjugate penalty, which only ever shortens a vector."""

import math

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.elementary import exp, is_single, log
from tvdenoise.kernels.stencil import Real

QUICK_EXPONENTS = 1.15, 6.0
"""Between these, float32 has a prox that vectorises. Beyond them the work is done in float64."""

_TINY = 1e-36


@inline
def shrinkage(
    square: Real, weight: Real, step: Real, threshold: Real, cap: Real, exponent: float | None
) -> Real:
    """Return the factor by which the prox of step·φ* scales a vector of squared length `square`.

    Without `exponent`, φ'(g) = weight·min(g/threshold, cap): TV, Huber or Tikhonov.
    With it, φ'(g) = weight·g^(exponent − 1).
    """
    real = type(square)
    if exponent is None:
        factor, radius = _factor_and_radius(weight, step, threshold, cap)
        return min(factor, radius / math.sqrt(square + real(_TINY)))
    if is_single(square):
        return _quick_power_shrinkage(square, weight, step, real(exponent))
    return real(_power_shrinkage(math.sqrt(square), weight, step, exponent))


@inline
def shrunk_number(value: Real, weight: Real, step: Real, threshold: Real, cap: Real) -> Real:
    """Apply `shrinkage`, without `exponent`, to a vector of one component. That takes no root."""
    factor, radius = _factor_and_radius(weight, step, threshold, cap)
    return min(max(factor * value, -radius), radius)


@inline
def _factor_and_radius(weight: Real, step: Real, threshold: Real, cap: Real) -> tuple[Real, Real]:
    real = type(step)
    return weight / (weight + step * threshold + real(_TINY)), min(weight * cap, real(1e18))


@inline
def _quick_power_shrinkage(square: Real, weight: Real, step: Real, exponent: Real) -> Real:
    """Do as `_power_shrinkage` does, with no branch, for exponents within `QUICK_EXPONENTS`.

    For t = log(r/length) the equation is log(exp t + exp(power·(t − corner))) = 0. That is convex
    and nearly two straight lines, so three steps of Newton's method from their corner suffice.
    """
    real = type(square)
    length, power = log(square + real(_TINY)) * real(0.5), real(1) / (exponent - real(1))
    corner = log(weight + real(_TINY)) + (exponent - real(1)) * (length - log(step)) - length
    t = _newton(_newton(_newton(min(corner, real(0)), corner, power), corner, power), corner, power)
    return exp(t) if weight > 0 else real(0)


@inline
def _newton(t: Real, corner: Real, power: Real) -> Real:
    first, second = exp(t), exp(power * (t - corner))
    return t - log(first + second) * (first + second) / (first + power * second)


@inline
def _power_shrinkage(length: Real, weight: Real, step: Real, exponent: float) -> float:
    """Solve r + step·(r/weight)^(1/(β − 1)) = length for r/length, by Newton's method.

    Divided by `length`, the two terms add up to 1. The unknown x is the term in which the equation
    x + (x/corner)^power = 1 is convex, so that the steps approach the root from above.
    """
    if length == 0 or weight == 0:
        return 0.0
    corner = weight * (float(length) / step) ** (exponent - 1) / length
    power = 1 / (exponent - 1)
    if exponent > 2:
        corner, power = corner**-power, exponent - 1
    corner = min(max(corner, 1e-300), 1e300)
    x = min(1.0, corner)
    second = 0.0
    for _ in range(60):
        second = (x / corner) ** power
        change = x * (x + second - 1) / (x + power * second)
        # Each step squares the error, so a small one can be the last.
        last = change * power <= 1e-8 * x
        second -= second * power * change / x
        x -= change
        if last:
            break
    return float(second if exponent > 2 else x)


@kernel
def power_shrinkages(
    lengths: Array, weights: Array, step: float, exponent: float, out: Array
) -> None:
    """Write the `shrinkage` of many vectors under a power penalty."""
    for i in range(len(out)):
        out[i] = _power_shrinkage(lengths[i], weights[i], step, exponent)
