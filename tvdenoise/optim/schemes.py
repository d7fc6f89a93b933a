"""The recursions. Each is an endless iterator of moves, for any step rule."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

from tvdenoise.optim.momentum import Momentum, optimized_momenta
from tvdenoise.optim.problem import Point, inner, norm
from tvdenoise.optim.steps import Move, Proposal, StepRule, plain


def descent(current: Point, steps: StepRule) -> Iterator[Move]:
    """Yield x⁺ = prox(x − step ∇f(x))."""
    while True:
        move = steps.choose(plain(current), current)
        yield move
        current = move.end


def accelerated(
    current: Point, steps: StepRule, new_momentum: Callable[[], Momentum], restart: bool
) -> Iterator[Move]:
    """Yield x⁺ = prox(y − step ∇f(y)) from y = x + β (x − x_previous)."""
    previous, momentum = current, new_momentum()
    while True:
        move = steps.choose(_extrapolated(current, previous, momentum), current)
        yield move
        momentum.advance(move.step, norm(current.problem, move.end.x - move.origin.x) / move.step)
        previous, current = current, move.end
        if restart and _uphill(move, previous):
            previous, momentum = current, new_momentum()


def _extrapolated(current: Point, previous: Point, momentum: Momentum) -> Proposal:
    @cache  # Trial steps with the same β share one evaluation of the gradient.
    def origin(coefficient: float) -> Point:
        if coefficient == 0:
            return current
        return current.at(current.x + coefficient * (current.x - previous.x))

    return lambda step: plain(origin(momentum.coefficient(step)))(step)


def _uphill(move: Move, previous: Point) -> bool:
    """Tell whether momentum has carried the iterate against the gradient mapping."""
    return inner(previous.problem, move.origin.x - move.end.x, move.end.x - previous.x) > 0


def optimized(current: Point, step: float) -> Iterator[Move]:
    """Yield the moves of POGM, the proximal form of Kim and Fessler's optimised gradient method.

    With y⁺ = x − step ∇f(x) and the coefficients of `optimized_momenta`, a move is

        z⁺ = y⁺ + β (y⁺ − y) + γ (y⁺ − x) + β/ζ (z − x),    x⁺ = prox(z⁺) at (1 + β + γ)·step.
    """
    descended = target = current.x
    for beta, gamma, beta_over_zeta in optimized_momenta():
        extrapolation = beta * (current.x - descended) + beta_over_zeta * (target - current.x)
        prox_step = (1 + beta + gamma) * step
        descended = current.x - step * current.gradient
        target = current.x - prox_step * current.gradient + extrapolation
        move = Move(current, current.descend(prox_step, extrapolation), step)
        yield move
        current = move.end


def heavy_ball(current: Point, steps: StepRule, momentum: Momentum) -> Iterator[Move]:
    """Yield x⁺ = prox(x − step ∇f(x) + β (x − x_previous)), or the plain step if that is safer.

    Left alone, the heavy ball can cycle on a convex function. So a move is kept only if f + g
    still slopes down at its end, which makes the method monotone without any value of g.
    """
    previous = current
    while True:
        move = steps.choose(plain(current), current)
        # Polyak's squared coefficient goes with steps near 4/L, and would overdamp those of 1/L.
        coefficient = momentum.coefficient(move.step)
        extrapolation = coefficient * (current.x - previous.x)
        end = current.descend(move.step, extrapolation)
        shift = end.x - current.x
        # step × a subgradient of f + g at the end, by the optimality condition of the prox.
        ascent = move.step * (end.gradient - current.gradient) + extrapolation - shift
        margin = 0.01 * (1 - coefficient) * inner(current.problem, shift, shift)
        if inner(current.problem, ascent, shift) < -margin:
            move = replace(move, end=end)
        yield move
        momentum.advance(move.step, norm(current.problem, shift) / move.step)
        previous, current = current, move.end


@dataclass(frozen=True)
class _Triangle:
    """The iterate x, the far vertex v and the total weight A after some moves."""

    current: Point
    vertex: Point
    linear: bool
    total: float = 0.0
    moves: int = 0

    def weight(self, step: float) -> float:
        """Return the next a: k·step/2, or the greatest that a² ≤ step·(A + a) allows."""
        if self.linear:
            return (self.moves + 1) * step / 2
        return step * (1 + math.sqrt(1 + 4 * self.total / step)) / 2

    def gamma(self, step: float) -> float:
        """Return γ = a / (A + a)."""
        return self.weight(step) / (self.total + self.weight(step))

    def propose(self, step: float) -> Move:
        gamma, x = self.gamma(step), self.current.x
        origin = self.current.at(x + gamma * (self.vertex.x - x))
        return Move(origin, origin.descend(gamma * self.weight(step)), step)

    def after(self, move: Move) -> "_Triangle":
        x = self.current.x
        vertex = self.current.at(x + (move.end.x - x) / self.gamma(move.step))
        total = self.total + self.weight(move.step)
        return _Triangle(move.end, vertex, self.linear, total, self.moves + 1)


def similar_triangles(start: Point, steps: StepRule, linear: bool, restart: bool) -> Iterator[Move]:
    """Yield x⁺ = γ v⁺ + (1 − γ) x, where v⁺ = v − a ∇f(y) and y = γ v + (1 − γ) x.

    The short side x⁺ − y = −γ a ∇f(y) is drawn first, and v⁺ follows by similarity. That way
    a prox acts on x⁺ itself, which is then sparse or on the boundary when the minimiser is.
    """
    triangle = _Triangle(start, start, linear)
    while True:
        move = steps.choose(triangle.propose, triangle.current)
        yield move
        if restart and _uphill(move, triangle.current):
            triangle = _Triangle(move.end, move.end, linear)
        else:
            triangle = triangle.after(move)
