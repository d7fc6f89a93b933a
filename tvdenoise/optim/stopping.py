"""When to stop, and what to say about it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from tvdenoise.optim.driver import Run, Status, drive
from tvdenoise.optim.methods import State
from tvdenoise.optim.problem import Array, Problem, norm, require_at_least

Measure: TypeAlias = Callable[[State], float]

_BLOW_UP = 1e12
_IDLE_MOVES = 20

_MESSAGES = {
    Status.CONVERGED: "The residual met tol.",
    Status.CAPPED: "max_iter was reached first; raise it, loosen tol, or go on from this result.",
    Status.STALLED: (
        "The iterates stopped moving short of tol; loosen tol, or move any non-smooth term "
        "of fun into prox."
    ),
    Status.DIVERGED: (
        "The iterates blew up or met a non-finite value; use step='armijo' or a larger "
        "lipschitz, and check that the problem has a minimum and that its gradient is right."
    ),
}


@dataclass(frozen=True)
class Progress:
    """One iterate's entry in a `Solution`'s history.

    Attributes
    ----------
    iteration : int
        Moves made so far.
    value : float or None
        The objective; None if a prox was given without its penalty.
    residual : float
        What the stopping rule compares with ``tol``; infinite while it is not yet known.
    step : float
        The step that led here; 0 at the start.
    """

    iteration: int
    value: float | None
    residual: float
    step: float


@dataclass(frozen=True, eq=False)
class Solution:
    """The last iterate of a run, and how the run went.

    Attributes
    ----------
    x : ndarray
        The last iterate. Pass it as the next ``x0`` for a warm start.
    iterations : int
        Moves made.
    status : Status
        ``"converged"``, ``"capped"``, ``"stalled"`` or ``"diverged"``.
    history : tuple of Progress
        One entry for each iterate, the start included.
    """

    x: Array
    iterations: int
    status: Status
    history: tuple[Progress, ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.status is Status.CONVERGED

    @property
    def message(self) -> str:
        """Why the run ended, and what to change if it fell short."""
        return _MESSAGES[self.status]


def objective(state: State) -> float | None:
    """Return f + g at a state, if g is known."""
    point = state._point
    if point.problem.penalty is not None:
        return point.value + float(point.problem.penalty(point.x))
    return point.value if point.problem.prox is None else None


def gradient_mapping(state: State) -> float:
    """Return ‖x − prox(x − step ∇f(x))‖ / step, which is ‖∇f(x)‖ if there is no prox."""
    point, problem = state._point, state._point.problem
    if not np.isfinite(point.gradient).all():
        return math.nan
    if problem.prox is None:
        return norm(problem, point.gradient)
    if not state.step:
        return math.inf
    # A step too short to change x in floating point must not pass for a zero mapping.
    rounding = float(np.finfo(point.x.dtype).eps) * norm(problem, point.x)
    return (norm(problem, point.x - point.descend(state.step).x) + rounding) / state.step


def _value_change() -> Measure:
    last: float | None = None

    def measure(state: State) -> float:
        nonlocal last
        previous, last = last, objective(state)
        return math.inf if previous is None or last is None else abs(last - previous)

    return measure


def choose_measure(problem: Problem, stop: str | Callable[[Array], float]) -> Measure:
    """Return the residual that `minimize`'s ``stop`` names."""
    if callable(stop):
        return lambda state: float(stop(state.x))
    if stop == "gradient":
        return gradient_mapping
    if stop != "value":
        raise ValueError(f"stop must be 'gradient', 'value' or a function of x, not {stop!r}.")
    if problem.prox is not None and problem.penalty is None:
        raise ValueError("stop='value' needs the value of the prox's term; pass it as penalty.")
    return _value_change()


class _Referee:
    """Records each state, and recognises success, divergence and standstill."""

    def __init__(
        self, measure: Measure, value: Callable[[State], float | None], tol: float
    ) -> None:
        self._measure, self._value, self._tol = measure, value, tol
        self._first_residual = math.inf
        self._previous: State | None = None
        self._idle = 0

    def __call__(self, state: State) -> tuple[Progress, Status | None]:
        point, previous, self._previous = state._point, self._previous, state
        if not (np.isfinite(point.x).all() and math.isfinite(point.value)):
            return Progress(state.iteration, math.nan, math.nan, state.step), Status.DIVERGED
        residual = self._measure(state)
        record = Progress(state.iteration, self._value(state), residual, state.step)
        if residual <= self._tol:
            return record, Status.CONVERGED
        if self._first_residual == math.inf:
            self._first_residual = residual
        if math.isnan(residual) or math.inf > residual > _BLOW_UP * self._first_residual:
            return record, Status.DIVERGED
        moved = previous is None or not point.coincides(previous._point)
        self._idle = 0 if moved else self._idle + 1
        return record, Status.STALLED if self._idle >= _IDLE_MOVES else None


def run_until(
    states: Iterator[State],
    measure: Measure,
    tol: float,
    max_iter: int,
    callback: Callable[[Progress], object] | None,
    value: Callable[[State], float | None] = objective,
) -> Run[State, Progress]:
    """Drive a method until `measure` is at most `tol`, or it cannot get there."""
    require_at_least("tol", tol, 0)
    require_at_least("max_iter", max_iter, 0)
    # Overflow is reported once, as a status.
    with np.errstate(over="ignore", invalid="ignore"):
        return drive(states, _Referee(measure, value, tol), max_iter, callback)
