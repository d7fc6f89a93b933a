"""The list of solvers: what each needs, and which one a request gets."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait, Traits
from tvdenoise.errors import quoted
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers.stopping import Criterion, SolverState

if TYPE_CHECKING:
    from tvdenoise.solvers.warm_start import WarmStart


class SolverOptions(NamedTuple):
    """How to minimise.

    Attributes
    ----------
    method, formulation, step : str
        As `solve` names them. A solver finds its own in place of ``"auto"``.
    max_iter : int
        The iteration at which to give up.
    is_trial : bool
        Whether to start from a zero field and check at fixed intervals. A risk estimate needs
        that, so that the errors of its solves cancel.
    may_shortcut : bool
        Whether the answer may come from a closed form or a linear program, in place of iterations.
    warm_start : WarmStart, optional
        Carries the dual field from one solve to the next.
    """

    method: str = "auto"
    formulation: str = "auto"
    step: str = "auto"
    max_iter: int = 100_000
    is_trial: bool = False
    may_shortcut: bool = True
    warm_start: "WarmStart | None" = None

    @property
    def is_automatic(self) -> bool:
        """Whether nothing is named."""
        return self.method == self.formulation == self.step == "auto"


@dataclass(frozen=True)
class Solver:
    """One way to minimise.

    Attributes
    ----------
    module : str
        The module of this package whose `states` function runs it. It is imported on first use,
        so that this list needs no Numba.
    method : str
        What it reports, when ``method="auto"`` has chosen it.
    needs : set of Trait
        What the energy must offer.
    names : tuple of str
        The values of `method` that ask for it.
    formulation, step : str
        Those that it uses; ``"auto"`` if it answers to none.
    suits : callable
        Tells whether it is a good choice for an energy. If not, a later solver is preferred.
    """

    module: str
    method: str
    needs: Traits | set[Trait]
    names: tuple[str, ...] = ()
    formulation: str = "auto"
    step: str = "auto"
    suits: Callable[[Energy], bool] = lambda energy: True

    def answers(self, options: SolverOptions) -> bool:
        """Tell whether it honours the method, the formulation and the step that are named."""
        return (
            options.method in ("auto", *self.names)
            and options.formulation in ("auto", self.formulation)
            and options.step in ("auto", self.step)
        )

    def states(
        self, criterion: Criterion, options: SolverOptions, threads: Threads
    ) -> Iterator[SolverState]:
        """Start on the criterion's energy."""
        states: Callable[..., Iterator[SolverState]] = import_module(
            f"{__package__}.{self.module}"
        ).states
        return states(criterion, options, threads)


def suits_cosines(energy: Energy) -> bool:
    """Tell whether the cosine transform solves a quadratic energy's system, but for its masses."""
    return energy.penalty.uniform and energy.grid.present is None


def _has_quick_system(energy: Energy) -> bool:
    """Tell whether the linear system is banded, or diagonal in cosines."""
    return energy.grid.ndim == 1 or suits_cosines(energy)


def _is_quadratic(energy: Energy) -> bool:
    return Trait.QUADRATIC in energy.offers


_DESCENTS = (
    "steepest-descent", "nesterov", "nesterov-fixed", "fista", "similar-triangles", "adaptive",
    "heavy-ball",
)  # fmt: skip
_PRIMAL = {Trait.DENOISING, Trait.SQUARES, Trait.SINGLE}
_SMOOTH, _LIPSCHITZ = _PRIMAL | {Trait.DIFFERENTIABLE}, _PRIMAL | {Trait.LIPSCHITZ}
_DUAL = {Trait.DENOISING, Trait.SQUARES, Trait.GRADIENT}
_SADDLE = {Trait.DENOISING, Trait.UNIT_MASS, Trait.PIECEWISE_QUADRATIC}

#: The fastest come first.
SOLVERS = (
    Solver("taut_string", "direct", _DUAL | {Trait.NORM, Trait.SIGNAL}, ("direct",)),
    Solver("linear", "direct", _DUAL | {Trait.QUADRATIC}, ("direct",), suits=_has_quick_system),
    Solver("hybrid", "primal-dual", _DUAL | {Trait.NORM}),
    Solver("dual", "pogm", _DUAL | {Trait.NORM}, ("pogm",), "dual", "fixed"),
    Solver("dual", "fista", _DUAL | {Trait.COMPILED}, (), "dual", "fixed"),
    Solver("conjugate_gradients", "cg", _PRIMAL | {Trait.QUADRATIC_FORM}, (), "primal"),
    Solver("engine", "nesterov", _PRIMAL | {Trait.QUADRATIC_FORM}, (), "primal", "armijo"),
    Solver("engine", "nesterov", _PRIMAL | {Trait.QUADRATIC_FORM}, (), "primal", "fixed"),
    Solver("engine", "fista", _SMOOTH, _DESCENTS, "primal", "armijo", _is_quadratic),
    Solver("engine", "fista", _LIPSCHITZ, _DESCENTS, "primal", "fixed", _is_quadratic),
    Solver("engine", "fista", _DUAL, _DESCENTS, "dual", "armijo"),
    Solver("engine", "fista", _DUAL, _DESCENTS, "dual", "fixed"),
    Solver("engine", "subgradient", _DUAL, ("subgradient",), "primal", "armijo", lambda _: False),
    Solver("engine", "cg", _PRIMAL | {Trait.QUADRATIC}, ("cg",), "primal", "armijo"),
    Solver("primal_dual", "primal-dual", _SADDLE, ("primal-dual",), step="fixed"),
    Solver("admm", "admm", {Trait.SINGLE}),
)  # fmt: skip

#: The values that `method`, `formulation` and `step` may have.
CHOICES = {
    "method": ("auto", *dict.fromkeys([*_DESCENTS, *(n for s in SOLVERS for n in s.names)])),
    "formulation": ("auto", *sorted({solver.formulation for solver in SOLVERS} - {"auto"})),
    "step": ("auto", *sorted({solver.step for solver in SOLVERS} - {"auto"})),
}


@cache
def able_solvers(offers: Traits, options: SolverOptions) -> list[Solver]:
    """Return the solvers that honour the options and lack nothing, or refuse."""
    asked = [solver for solver in SOLVERS if solver.answers(options)]
    if able := [solver for solver in asked if solver.needs <= offers]:
        return able
    named = [f"{n}={getattr(options, n)!r}" for n in CHOICES if getattr(options, n) != "auto"]
    lacks = [solver.needs - offers for solver in asked]
    nearest = [" and ".join(sorted(lack)) for lack in lacks if len(lack) == min(map(len, lacks))]
    fault = f"needs {', or '.join(dict.fromkeys(nearest))}" if asked else "is no known solver"
    methods = [
        method
        for method in CHOICES["method"]
        if any(s.needs <= offers and s.answers(options._replace(method=method)) for s in SOLVERS)
    ]
    remedy = f"choose from {quoted(methods)}" if methods else "leave formulation and step at 'auto'"
    if options.is_automatic:
        raise ValueError(f"No solver takes this energy, as the nearest {fault}; change the model.")
    raise ValueError(f"{' with '.join(named)} {fault}; {remedy}.")


def choose_solver(energy: Energy, options: SolverOptions) -> Solver:
    """Return the first able solver that suits the energy, or else the first."""
    able = able_solvers(energy.offers, SolverOptions(*options[:3]))
    return next((solver for solver in able if solver.suits(energy)), able[0])
