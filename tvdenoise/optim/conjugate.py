"""Conjugate gradients: the linear method on a quadratic, Polak–Ribière on anything else."""

import math
from collections.abc import Iterator

import numpy as np

from tvdenoise.optim.problem import Array, Point, dot
from tvdenoise.optim.steps import Move, guess_step, value_noise

_MAX_TRIALS = 100
_DECREASE = 1e-4
_FLATNESS = 0.1


def conjugate_gradients(current: Point, first_step: float | None) -> Iterator[Move]:
    """Yield x⁺ = x + step·d, with d⁺ = −∇f(x⁺) + max(0, β) d and Polak and Ribière's β."""
    direction = -current.gradient
    step = first_step or guess_step(current)
    while True:
        if not dot(current.derivative, direction) < 0:
            direction = -current.gradient
        with np.errstate(over="ignore", invalid="ignore"):
            move = _line_search(current, direction, step)
        yield move
        square = dot(current.derivative, current.gradient)
        change = dot(move.end.derivative - current.derivative, move.end.gradient)
        coefficient = max(0.0, change / square) if square > 0 else 0.0
        direction = coefficient * direction - move.end.gradient
        current, step = move.end, move.step


def _line_search(origin: Point, direction: Array, step: float) -> Move:
    """Find a nearly flat point that passes Armijo's test, by secants on the slope.

    The first secant is exact on a quadratic, so the first trial is never itself accepted.
    """
    best = Move(origin, origin, step)
    initial = dot(origin.derivative, direction)
    if not initial < 0:
        return best
    noise = value_noise(origin, abs(origin.value))
    low, low_slope, high, high_slope = 0.0, initial, math.inf, math.inf
    for trial in range(_MAX_TRIALS):
        end = origin.at(origin.x + step * direction)
        slope = dot(end.derivative, direction) if math.isfinite(end.value) else math.inf
        # By convexity, a slope that is still negative is itself proof of descent.
        descends = slope <= 0 or end.value <= origin.value + _DECREASE * step * initial + noise
        if trial and descends and abs(slope) <= -_FLATNESS * initial:
            return Move(origin, end, step)
        if slope <= 0:
            best, low, low_slope = Move(origin, end, step), step, slope
        else:
            high, high_slope = step, slope
        if high == math.inf:
            step = low * initial / (initial - low_slope) if low_slope > initial else 1000 * low
            continue
        if high - low <= 1e-3 * high:
            break
        fraction = low_slope / (low_slope - high_slope) if math.isfinite(high_slope) else 1e-3
        # Far from a quadratic, secants stay near one end of the bracket.
        step = low + (high - low) * (min(max(fraction, 0.1), 0.9) if trial else fraction)
    return best
