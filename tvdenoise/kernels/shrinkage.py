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
    square: Real, weight: Real, step: Real, threshold: Real, cap: Real, beta: float | None
) -> Real:
    """Return the factor by which the prox of step·φ* scales a vector of squared length `square`.

    Without `beta`, φ'(g) = weight·min(g/bend, cap): TV, Huber or Tikhonov.
    With it, φ'(g) = weight·g^(beta − 1).
    """
    real = type(square)
    if beta is None:
        share, radius = _share_and_radius(weight, step, threshold, cap)
        return min(share, radius / math.sqrt(square + real(_TINY)))
    if is_single(square):
        return _quick_power_shrinkage(square, weight, step, real(beta))
    return real(_power_shrinkage(math.sqrt(square), weight, step, beta))


@inline
def shrunk_number(value: Real, weight: Real, step: Real, threshold: Real, cap: Real) -> Real:
    """Apply `shrinkage`, without `beta`, to a vector of one component. That takes no root."""
    share, radius = _share_and_radius(weight, step, threshold, cap)
    return min(max(share * value, -radius), radius)


@inline
def _share_and_radius(weight: Real, step: Real, threshold: Real, cap: Real) -> tuple[Real, Real]:
    real = type(step)
    return weight / (weight + step * threshold + real(_TINY)), min(weight * cap, real(1e18))


@inline
def _quick_power_shrinkage(square: Real, weight: Real, step: Real, beta: Real) -> Real:
    """Do as `_power_shrinkage` does, with no branch, for exponents within `QUICK_EXPONENTS`.

    For t = log(r/length) the equation is log(exp t + exp(power·(t − reach))) = 0. That is convex
    and nearly two straight lines, so three steps of Newton's method from their corner suffice.
    """
    real = type(square)
    length, power = log(square + real(_TINY)) * real(0.5), real(1) / (beta - real(1))
    reach = log(weight + real(_TINY)) + (beta - real(1)) * (length - log(step)) - length
    t = _newton(_newton(_newton(min(reach, real(0)), reach, power), reach, power), reach, power)
    return exp(t) if weight > 0 else real(0)


@inline
def _newton(t: Real, reach: Real, power: Real) -> Real:
    own, rest = exp(t), exp(power * (t - reach))
    return t - log(own + rest) * (own + rest) / (own + power * rest)


@inline
def _power_shrinkage(length: Real, weight: Real, step: Real, beta: float) -> float:
    """Solve r + step·(r/weight)^(1/(beta − 1)) = length for r/length, by Newton's method.

    The two terms' shares of `length` add up to 1. The unknown is the share in which the
    equation is convex, x + (x/reach)^power = 1, so that the steps fall to the root from above.
    """
    if length == 0 or weight == 0:
        return 0.0
    reach = weight * (float(length) / step) ** (beta - 1) / length
    power = 1 / (beta - 1)
    if beta > 2:
        reach, power = reach**-power, beta - 1
    reach = min(max(reach, 1e-300), 1e300)
    share = min(1.0, reach)
    rest = 0.0
    for _ in range(60):
        rest = (share / reach) ** power
        change = share * (share + rest - 1) / (share + power * rest)
        # Each step squares the error, so a small one can be the last.
        last = change * power <= 1e-8 * share
        rest -= rest * power * change / share
        share -= change
        if last:
            break
    return float(rest if beta > 2 else share)


@kernel
def power_shrinkages(lengths: Array, weights: Array, step: float, beta: float, out: Array) -> None:
    """Write the `shrinkage` of many vectors under a power penalty."""
    for i in range(len(out)):
        out[i] = _power_shrinkage(lengths[i], weights[i], step, beta)
