"""Step rules: a method says where each step would lead, and a rule picks one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from itertools import count
from typing import Protocol, TypeAlias

import numpy as np

from tvdenoise.optim.problem import Point, dot, inner, norm

# Two values of f closer than this many roundings are not trusted to be in the right order.
_VALUE_ROUNDINGS = 100
_SHORTEST, _LONGEST = 1e-290, 1e290


@dataclass(frozen=True)
class Move:
    """A step from the point where the gradient was taken."""

    origin: Point
    end: Point
    step: float


Proposal: TypeAlias = Callable[[float], Move]
Floor: TypeAlias = Callable[[int, Point], float]


class StepRule(Protocol):
    """Chooses among the moves that a method proposes."""

    def choose(self, propose: Proposal, near: Point) -> Move:
        """Return the move to make; `near` is the current iterate."""


def plain(origin: Point) -> Proposal:
    """Propose proximal gradient steps from one point."""
    return lambda step: Move(origin, origin.descend(step), step)


def guess_step(point: Point) -> float:
    """Return a step on the problem's own scale, for a search to start from."""
    problem = point.problem
    if curvature := problem.lipschitz or problem.convexity:
        return 1 / curvature
    slope = norm(problem, point.gradient)
    if not 0 < slope < math.inf:
        return 1.0
    distance = norm(problem, point.x) or abs(point.value) / slope
    return distance / slope if 0 < distance < math.inf else 1.0


def value_noise(point: Point, magnitude: float) -> float:
    """Return how far rounding may move values of f that are sums of terms of this magnitude."""
    return _VALUE_ROUNDINGS * float(np.finfo(point.x.dtype).eps) * magnitude


class Preset:
    """Steps that ignore the function: step / k^decay at move k."""

    def __init__(self, step: float, decay: float = 0.0) -> None:
        self._steps = (step / k**decay for k in count(1))

    def choose(self, propose: Proposal, near: Point) -> Move:
        """Take the next step of the schedule."""
        return propose(next(self._steps))


def subgradient_floor(start: Point, first_step: float | None) -> Floor:
    """Return the classical steps: ∝ 1/√k, and at most 2/(μ (k + 1)) if f is strongly convex."""
    problem, first = start.problem, first_step or guess_step(start)

    def floor(k: int, point: Point) -> float:
        step = 1 / max(math.sqrt(k) / first, problem.convexity * (k + 1) / 2)
        # These steps converge only for bounded subgradients, so bound them by the first.
        bound, slope = norm(problem, start.gradient), norm(problem, point.gradient)
        return step * bound / slope if 0 < bound < slope < math.inf else step

    return floor


class Growth(Enum):
    """Where each Armijo search begins."""

    NEVER = auto()
    """At the last step, as the proofs for momentum need."""
    RESTART = auto()
    """At the first trial step if one was given, else at twice the last step."""
    GENTLE = auto()
    """A little above the last step if that passed with room to spare; shrinks gently too."""


class Armijo:
    """Shrink the step until f(x) ≤ f(y) + ⟨∇f(y), x − y⟩ + ‖x − y‖² / (2 step).

    Parameters
    ----------
    growth : Growth
        Where the searches after the first begin.
    first_step : float, optional
        The first trial. By default, a guess is doubled for as long as it passes.
    floor : callable, optional
        ``floor(k, point)`` is a step that move k takes even if it fails, so that a kink
        cannot bring the method to a halt.
    """

    def __init__(
        self,
        growth: Growth,
        first_step: float | None = None,
        floor: Floor | None = None,
    ) -> None:
        self._growth = growth
        self._first_step = first_step
        self._trial = first_step
        self._floor = floor
        self._moves = count(1)
        self._shrink = 0.8 if growth is Growth.GENTLE else 0.5
        self._last_step = math.inf
        self._magnitude = 0.0

    def choose(self, propose: Proposal, near: Point) -> Move:
        """Return the first trial move that passes."""
        floor = _SHORTEST if self._floor is None else self._floor(next(self._moves), near)
        # A trial that overflows is simply too long.
        with np.errstate(over="ignore", invalid="ignore"):
            move = propose(max(self._trial or self._expand(propose, near), floor))
            while (ratio := self._curvature_ratio(move)) > 1 and move.step > floor:
                move = propose(max(move.step * self._shrink, floor))
        self._last_step = self._trial = move.step
        if self._growth is Growth.RESTART and self._first_step is not None:
            self._trial = self._first_step
        elif self._growth is Growth.RESTART and ratio <= 1:
            self._trial = min(2 * move.step, _LONGEST)
        elif self._growth is Growth.GENTLE and ratio <= 0.75:
            self._trial = min(move.step / math.sqrt(self._shrink), _LONGEST)
        return move

    def _expand(self, propose: Proposal, near: Point) -> float:
        """Double the first step while it passes, since later searches can only shrink it."""
        move = propose(guess_step(near))
        while move.step < _LONGEST and self._curvature_ratio(move) <= 0.5:
            longer = propose(2 * move.step)
            if np.array_equal(longer.end.x, move.end.x):
                break
            move = longer
        return move.step

    def _curvature_ratio(self, move: Move) -> float:
        """Return step × the curvature of f along the move; at most 1 passes.

        NaN means that there is nothing to judge, so the step neither shrinks nor grows.
        """
        origin, end, problem = move.origin, move.end, move.origin.problem
        if not (math.isfinite(origin.value) and np.isfinite(origin.derivative).all()):
            return math.nan
        shift = end.x - origin.x
        allowance = inner(problem, shift, shift) / (2 * move.step)
        if not (math.isfinite(allowance) and math.isfinite(end.value)):
            return math.inf
        if allowance == 0 or origin.coincides(end):
            return math.nan

        self._magnitude = max(self._magnitude, abs(origin.value))
        excess = end.value - origin.value - dot(origin.derivative, shift)
        if abs(excess - allowance) <= value_noise(origin, self._magnitude):
            # Values of f are lost in rounding at √eps from the minimiser, and gradients only at
            # eps. Widening the test by the noise instead would accept steps that are too long.
            excess = dot(end.derivative - origin.derivative, shift) / 2
        elif excess > allowance and move.step <= self._last_step:
            # Cancellation inside f can fake a failure, and convexity caps the true excess.
            excess = min(excess, dot(end.derivative - origin.derivative, shift))
        ratio = excess / allowance
        if problem.lipschitz is not None and move.step * problem.lipschitz <= 1:
            return min(ratio, 1.0)
        return ratio
