"""The methods by name: each pairs a recursion with a momentum and a step rule."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, repeat

from numpy.typing import ArrayLike

from tvdenoise.errors import quoted
from tvdenoise.optim import momentum, schemes
from tvdenoise.optim.conjugate import conjugate_gradients
from tvdenoise.optim.problem import (
    Array,
    Point,
    Problem,
    require_at_least,
    require_positive,
    starting_point,
)
from tvdenoise.optim.steps import Armijo, Growth, Move, Preset, StepRule, subgradient_floor


@dataclass(frozen=True)
class _Traits:
    """What a method accepts, and where its Armijo searches begin."""

    options: tuple[str, ...] = ("restart",)
    growth: Growth = Growth.NEVER
    steps: tuple[str, ...] = ("armijo", "armijo-shrinking", "fixed")


_TRAITS = {
    "steepest-descent": _Traits((), Growth.RESTART),
    "nesterov": _Traits(("restart", "damping")),
    "fista": _Traits(("restart", "damping")),
    "nesterov-fixed": _Traits(("restart", "condition")),
    "nesterov-general": _Traits(),
    "similar-triangles": _Traits(),
    "similar-triangles-linear": _Traits(),
    "adaptive": _Traits(growth=Growth.GENTLE),
    "heavy-ball": _Traits(("restart", "condition")),
    "pogm": _Traits((), steps=("fixed",)),
    "subgradient": _Traits((), Growth.RESTART, ("armijo", "diminishing", "fixed")),
    "cg": _Traits((), steps=("armijo",)),
}

METHODS = tuple(_TRAITS)
"""The names that `iterate` and `minimize` accept as a method."""


@dataclass(frozen=True, eq=False)
class State:
    """Where a method stands after some iterations.

    Attributes
    ----------
    iteration : int
        Moves made so far.
    x : ndarray
        The iterate. The method goes on using it, so do not write to it.
    y : ndarray
        The point whose gradient led to `x`: the extrapolated point, if there is one.
    step : float
        The step that led to `x`; 0 at the start.
    """

    iteration: int
    x: Array
    y: Array
    step: float
    _point: Point = field(repr=False)


def iterate(
    problem: Problem,
    x0: ArrayLike,
    method: str,
    step: str = "armijo",
    *,
    restart: bool = False,
    first_step: float | None = None,
    condition: float | None = None,
    damping: float | None = None,
) -> Iterator[State]:
    """Return the endless sequence of a method's states, beginning with `x0`.

    Parameters
    ----------
    problem : Problem
        What to minimise.
    x0 : array_like
        The start. float32 is kept; anything else is computed in float64.
    method : str
        One of `METHODS`.
    step : {"armijo", "armijo-shrinking", "fixed", "diminishing"}
        ``"armijo"`` backtracks, and lets the step grow again if the method can bear it;
        ``"armijo-shrinking"`` never does. ``"fixed"`` is 1/L. ``"diminishing"``, for the
        subgradient method, divides that by √k.
    restart : bool
        Drop the momentum whenever it points uphill. The heavy ball does so in any case.
    first_step : float, optional
        Armijo's first trial, or the step to use in place of 1/L.
    condition : float, optional
        The κ from which ``"nesterov-fixed"`` and ``"heavy-ball"`` take their momentum. By
        default it follows from the step and the strong convexity.
    damping : float, optional
        A number a ≥ 2, for the momentum (k − 1)/(k + a) in ``"nesterov"`` and ``"fista"``.

    Returns
    -------
    iterator of State

    Raises
    ------
    ValueError
        At once, if the method, the problem and the options do not go together.

    Examples
    --------
    >>> from itertools import islice
    >>> parabola = Problem(lambda x: x @ x / 2, lambda x: x, lipschitz=2)
    >>> states = iterate(parabola, [8.0], "steepest-descent", "fixed")
    >>> [state.x.item() for state in islice(states, 4)]
    [8.0, 4.0, 2.0, 1.0]
    """
    require_positive("first_step", first_step)
    require_at_least("condition", condition, 1)
    require_at_least("damping", damping, 2)
    options = {"restart": restart, "condition": condition, "damping": damping}
    _check_pairing(problem, method, step, [name for name, value in options.items() if value])
    start = starting_point(problem, x0)
    if method == "cg":
        return _states(start, conjugate_gradients(start, first_step))
    if method == "pogm":
        return _states(
            start, schemes.optimized(start, _fixed_step(problem, method, step, first_step))
        )

    steps = _step_rule(start, method, step, first_step)
    new_momentum = partial(_momentum, problem, method, condition, damping)
    match method:
        case "steepest-descent" | "subgradient":
            moves = schemes.descent(start, steps)
        case "similar-triangles" | "similar-triangles-linear":
            moves = schemes.similar_triangles(start, steps, method.endswith("linear"), restart)
        case "heavy-ball":
            moves = schemes.heavy_ball(start, steps, new_momentum())
        case _:
            moves = schemes.accelerated(start, steps, new_momentum, restart)
    return _states(start, moves)


def _states(start: Point, moves: Iterator[Move]) -> Iterator[State]:
    for iteration, move in enumerate(chain([Move(start, start, 0.0)], moves)):
        yield State(iteration, move.end.x, move.origin.x, move.step, move.end)


def _check_pairing(problem: Problem, method: str, step: str, options: list[str]) -> None:
    if method not in _TRAITS:
        raise ValueError(f"There is no method {method!r}; choose from {quoted(METHODS)}.")
    traits = _TRAITS[method]
    if step not in traits.steps:
        raise ValueError(
            f"Method {method!r} cannot take step={step!r}; choose from {quoted(traits.steps)}."
        )
    for option in options:
        if option not in traits.options:
            takers = quoted(name for name in METHODS if option in _TRAITS[name].options)
            raise ValueError(f"Method {method!r} has no use for {option}; it is for {takers}.")

    obstacles = {}
    if problem.prox is not None:
        obstacles["cg"] = "cannot take a prox"
    if "condition" not in options and not problem.convexity + problem.prox_convexity:
        obstacles["nesterov-fixed"] = "needs a condition number or a positive convexity"
    if method in obstacles:
        others = quoted(name for name in METHODS if name not in obstacles)
        raise ValueError(f"Method {method!r} {obstacles[method]}; this problem suits {others}.")


def _step_rule(start: Point, method: str, step: str, first_step: float | None) -> StepRule:
    if step == "armijo-shrinking":
        return Armijo(Growth.NEVER, first_step)
    if step == "armijo":
        floor = subgradient_floor(start, first_step) if method == "subgradient" else None
        return Armijo(_TRAITS[method].growth, first_step, floor)
    return Preset(
        _fixed_step(start.problem, method, step, first_step), 0.5 * (step == "diminishing")
    )


def _fixed_step(problem: Problem, method: str, step: str, first_step: float | None) -> float:
    if first_step is not None:
        return first_step
    if problem.lipschitz is None:
        other = "method='fista' with step='armijo'" if method == "pogm" else "step='armijo'"
        raise ValueError(f"step={step!r} needs lipschitz or first_step; or use {other}.")
    return 1 / problem.lipschitz


def _momentum(
    problem: Problem, method: str, condition: float | None, damping: float | None
) -> momentum.Momentum:
    if condition is not None:
        return momentum.Scheduled(repeat(momentum.fixed_momentum(condition)))
    if damping is not None:
        return momentum.Scheduled(momentum.linear_momenta(damping))
    if method == "adaptive":
        return momentum.Observed()
    if method == "nesterov-general":
        return momentum.EstimateSequence(problem.convexity, problem.prox_convexity)
    if method in ("nesterov-fixed", "heavy-ball") and problem.convexity + problem.prox_convexity:
        return momentum.Conditioned(problem.convexity, problem.prox_convexity)
    assert method in ("nesterov", "fista", "heavy-ball"), f"{method} has no momentum rule"
    return momentum.Scheduled(momentum.nesterov_momenta())
