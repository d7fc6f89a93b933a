"""What an experiment hands back: a table of numbers, and the curves behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from tvdenoise.optim import Solution


@dataclass(frozen=True)
class Measurement:
    """One computed number, beside the published one if there is any."""

    case: str
    method: str
    quantity: str
    value: float
    published: float | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """A series of points: something computed, noisy data, or a reference to judge it by."""

    label: str
    x: ArrayLike
    y: ArrayLike
    role: Literal["result", "data", "reference"] = "result"


@dataclass(frozen=True)
class Panel:
    """Curves that share their axes; `log` names the axes that are logarithmic."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log: Literal["", "x", "y", "xy"] = "y"


@dataclass(frozen=True)
class Report:
    """An experiment's outcome; `setting` states what was assumed."""

    setting: str
    measurements: Sequence[Measurement]
    panels: Sequence[Panel]


def by_iteration(label: str, values: Sequence[float]) -> Curve:
    """Return a curve with one value for each iterate."""
    return Curve(label, range(len(values)), values)


def values(run: Solution, minimum: float = 0.0) -> list[float]:
    """Return how far above `minimum` the objective was at each iterate of a run."""
    return [entry.value - minimum for entry in run.history if entry.value is not None]


def residuals(run: Solution) -> list[float]:
    """Return the stopping rule's measure at each iterate of a run."""
    return [entry.residual for entry in run.history]


def finished(run: Solution) -> Solution:
    """Return `run`, or raise if it did not converge, since its iteration count would mislead."""
    if not run.converged:
        raise ArithmeticError(f"A run of this experiment fell short. {run.message}")
    return run
