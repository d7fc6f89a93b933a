"""Which route minimises an energy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvdenoise.discretization.energy import Energy
from tvdenoise.routes import engine, linear
from tvdenoise.routes.forecast import RATE, expected_iterations
from tvdenoise.routes.goal import Goal, State
from tvdenoise.routes.linear_program import finished_exactly, suits_program
from tvdenoise.routes.schedule import Pace, checked_states
from tvdenoise.routes.threads import Threads
from tvdenoise.routes.warm import WarmStart

_DUAL_PACE, _HYBRID_PACE, _PRIMAL_DUAL_PACE = Pace(16), Pace(16, rate=RATE), Pace(120, 16, 0.3)
# On a signal, a check of the primal-dual method costs some eighty iterations.
_SIGNAL_PACE = Pace(64)
# Under other exponents than 1 and 2, a check costs less than one iteration.
_POWER_PACE = Pace(5, 3, 0.3)


class Route(NamedTuple):
    """A method, a formulation and a step rule, as `solve` names them.

    With `plain`, "auto" starts from a zero field and keeps the usual pace of checks. Trial solves
    need that, so that their errors cancel. `start` carries the dual field from one solve to the
    next. Without `may_flatten`, even an overwhelming weight is met by iterations.
    """

    method: str = "auto"
    formulation: str = "auto"
    step: str = "auto"
    plain: bool = False
    start: WarmStart | None = None
    may_flatten: bool = True

    @property
    def is_automatic(self) -> bool:
        """Whether nothing is named."""
        return self.method == self.formulation == self.step == "auto"


def method_name(energy: Energy, route: Route) -> str:
    """Return the method that will run."""
    if route.method == "direct" and not (energy.penalty.beta == 2 or is_taut_string(energy)):
        raise ValueError(
            "method='direct' solves total variation only on signals with separate channels; "
            "use 'auto', 'fista', 'nesterov', 'steepest-descent' or 'primal-dual'."
        )
    if route.method != "auto":
        return route.method
    if energy.robust or energy.stiffness is not None:
        return "primal-dual"
    if route.formulation == "primal":
        return "subgradient" if energy.penalty.is_total_variation else "fista"
    is_easy_system = energy.grid.ndim == 1 or linear.suits_cosines(energy)
    if route.is_automatic and (
        is_taut_string(energy) or (energy.penalty.beta == 2 and is_easy_system)
    ):
        return "direct"
    if _is_hybrid(energy, route):
        return "primal-dual"
    return dual_method(energy.penalty.is_total_variation and route.step != "armijo")


def dual_method(is_total_variation: bool) -> str:
    """Return the method that the compiled route for the dual runs."""
    return "pogm" if is_total_variation else "fista"


def _is_hybrid(energy: Energy, route: Route) -> bool:
    is_usual = energy.stiffness is None and not energy.robust
    return route.is_automatic and is_usual and energy.penalty.is_total_variation


def states(
    goal: Goal, route: Route, method: str, max_iter: int, threads: Threads
) -> Iterator[State]:
    """Start `method` on the goal's energy. Kernels are imported only where they are needed."""
    energy = goal.energy
    if method == "direct" and energy.penalty.beta == 2:
        return iter([linear.solve_tikhonov(energy, threads.useful(16 * energy.data.size))])
    if method == "direct":
        from tvdenoise.routes.signals import solve_taut_string

        return iter([solve_taut_string(energy, threads)])
    if method == "primal-dual" and not _is_hybrid(energy, route):
        from tvdenoise.routes.primal_dual import PrimalDual

        pace = _SIGNAL_PACE if energy.grid.ndim == 1 else _PRIMAL_DUAL_PACE
        steps = checked_states(PrimalDual(energy, threads), goal, max_iter, pace)
        may_finish = route.is_automatic and not route.plain and suits_program(energy)
        return finished_exactly(steps, goal) if may_finish else steps
    if (
        route.method in ("auto", "pogm")
        and route.formulation != "primal"
        and route.step != "armijo"
    ):
        return _compiled_dual_states(goal, route, max_iter, threads)
    if method == "subgradient":
        return engine.subgradient_states(energy)
    step = "armijo" if route.step == "auto" else route.step
    if route.formulation == "primal" or (route.formulation == "auto" and energy.penalty.beta == 2):
        return engine.primal_states(energy, method, step)
    return engine.dual_states(energy, method, step)


def _compiled_dual_states(
    goal: Goal, route: Route, max_iter: int, threads: Threads
) -> Iterator[State]:
    from tvdenoise.routes import cascade, dual, hybrid

    energy, is_hybrid = goal.energy, _is_hybrid(goal.energy, route)
    kind = hybrid.HybridGradient if is_hybrid else dual.DualGradient
    pace = _HYBRID_PACE if is_hybrid else _DUAL_PACE
    solver = route.start.solver(kind, energy, threads) if route.start else None
    if solver:
        pace = pace._replace(first=np.maximum(expected_iterations(goal) // 3, 4))
    elif is_hybrid and not route.plain:
        expected = np.minimum(expected_iterations(goal), max_iter)
        solver = cascade.started_solver(energy, expected, threads)
        # A short run's bound falls faster than predicted.
        pace = pace._replace(first=expected, reach=np.minimum(3 * expected, pace.reach))
    else:
        solver = kind(energy, threads)
        pace = pace if route.plain or energy.penalty.beta in (1, 2) else _POWER_PACE
    if route.start:
        route.start.keep(energy, solver)
    return checked_states(solver, goal, max_iter, pace)


def is_taut_string(energy: Energy) -> bool:
    """Tell whether the items are lone signals under total variation, which are solved exactly."""
    return energy.penalty.is_total_variation and energy.data.shape[1:] == (1, energy.grid.size)
