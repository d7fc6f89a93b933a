"""The options of a solve, and the checks that need no data."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise import models
from tvdenoise.discretization.data_terms import Absolute, Squares
from tvdenoise.discretization.traits import Trait
from tvdenoise.errors import quoted
from tvdenoise.machine import usable_cores
from tvdenoise.models import Model
from tvdenoise.preprocessing.options import DataOptions, amounts, require, require_choice
from tvdenoise.result import Record
from tvdenoise.solvers.catalogue import CHOICES, SolverOptions, able_solvers


@dataclass(frozen=True, eq=False, kw_only=True)
class Options(DataOptions):
    """The arguments of `tvdenoise.solve`, which describes them. Construction validates them.

    Attributes
    ----------
    chosen : str or None
        The model that an earlier part of the same file got. ``"auto"`` takes it if it suits.
    on_progress : callable, optional
        Called, on any thread, with each further fraction of the work that is done between records.
    """

    weight: ArrayLike | None = None
    alpha: float | None = None
    model: str | None = None
    beta: float | None = None
    isotropic: bool = True
    sigma: ArrayLike | None = None
    strength: float = 1.0
    despike: bool = False
    formulation: str = "auto"
    method: str = "auto"
    step: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    workers: int | None = None
    callback: Callable[[Record], object] | None = None
    chosen: str | None = None
    on_progress: Callable[[float], object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_each()
        self._check_pairs()
        self._check_model()

    @property
    def is_automatic(self) -> bool:
        """Whether the weight is to be chosen from the data."""
        return self.weight is None and self.alpha is None

    @property
    def is_auto(self) -> bool:
        """Whether the model is to be chosen too, as it is unless an option implies one."""
        is_open = self.is_automatic and self.beta is None and self.solver.is_automatic
        return self.model == "auto" or (self.model is None and is_open)

    @property
    def implies_readings(self) -> bool:
        """See `DataOptions`."""
        return self.sigma is not None or self.despike or super().implies_readings

    @property
    def threads(self) -> int:
        """The number of threads to use."""
        return usable_cores() if self.workers is None else int(self.workers)

    @property
    def solver(self) -> SolverOptions:
        """The method, formulation and step that were named."""
        return SolverOptions(self.method, self.formulation, self.step)

    def candidates(self, ndim: int = 1) -> list[Model]:
        """Return the model for data with `ndim` smoothed axes; under ``"auto"``, all that suit."""
        if self.is_auto:
            needs = set().union(*self._needs().values())
            kinds = [m for m in models.listed() if needs <= m.offers and ndim <= m.most_axes_tried]
            kinds = [m for m in kinds if m.name == self.chosen] or kinds
        else:
            kinds = [kind := self._named_model()]
            if ndim > kind.most_axes:
                raise ValueError(
                    f"model={kind.name!r} smooths up to {kind.most_axes} axes; "
                    "choose them with axes."
                )
        data_term = Absolute if self.noise == "impulse" else Squares
        return [kind(data_term, bool(self.isotropic), self.beta) for kind in kinds]

    def _named_model(self) -> type[Model]:
        return models.MODELS[self.model] if self.model else models.of_exponent(self.beta or 1)

    def _needs(self) -> dict[str, set[Trait]]:
        """Return the options in use that not every penalty can honour, with what each needs."""
        power = {Trait.HOMOGENEOUS, Trait.GRADIENT}
        needs = {
            "alpha": self.alpha is not None and power,
            "positions": self.positions is not None and power,
            "noise='impulse'": self.noise == "impulse" and {Trait.LINEAR_GROWTH},
            "isotropic=False": not self.isotropic and {Trait.LENGTHS},
            "coupling='joint'": self.coupling == "joint" and {Trait.LENGTHS},
            **{name: {Trait.SINGLE} for name in self.restoring},
        }
        return {option: traits for option, traits in needs.items() if traits}

    def _check_each(self) -> None:
        if self.model is not None and not (
            isinstance(self.model, str) and self.model in models.MODELS
        ):
            names = [model.name for model in models.listed()]
            require_choice("model", self.model, [*names, "auto"])
        for name, choices in CHOICES.items():
            require_choice(name, getattr(self, name), choices)
        for name in ("weight", "sigma"):
            if getattr(self, name) is not None and amounts(name, getattr(self, name)).min() < 0:
                raise ValueError(f"{name} must not be negative; 0 leaves the data as it is.")
        require("strength", self.strength, numbers.Real, 0, "a number of at least 0")
        for name, kind, least, meaning in (
            ("alpha", numbers.Real, 0, "a number of at least 0"),
            ("beta", numbers.Real, 1, "at least 1, for the energy to be convex"),
            ("tol", numbers.Real, math.ulp(0), "a positive distance"),
            ("max_iter", numbers.Integral, 1, "a whole number of at least 1"),
            ("workers", numbers.Integral, 1, "a whole number of at least 1"),
        ):
            if (value := getattr(self, name)) is not None:
                require(name, value, kind, least, meaning)
        for name in ("isotropic", "despike"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError("callback must be a function that takes one record.")

    def _check_pairs(self) -> None:
        is_auto, impulse = self.is_auto, self.noise == "impulse"
        has_alpha, has_psf = self.alpha is not None, self.psf is not None
        conflicts = {
            f"model={self.model!r} and beta={self.beta} contradict each other; give one of them.": (
                self.beta is not None
                and self.model not in (None, models.of_exponent(self.beta).name)
            ),
            "A weight means something else in each model; name a model, or leave it automatic.": (
                is_auto and not self.is_automatic
            ),
            "Each model has its own methods; name a model to choose among them.": (
                is_auto and not self.solver.is_automatic
            ),
            "alpha defines Walkington's energy, with Gaussian noise and no psf; use weight.": (
                has_alpha and (self.noise != "gaussian" or has_psf)
            ),
            "alpha sets its own mesh width; drop spacing, or use weight.": (
                has_alpha and self.spacing is not None
            ),
            "strength scales only the automatic weight; drop it, or drop alpha.": (
                has_alpha and self.strength != 1
            ),
            "gain and offset describe counts; give noise='poisson', or drop them.": (
                (self.gain, self.offset) != (1, 0) and self.noise != "poisson"
            ),
            "positions set the distance between samples; drop spacing, alpha and psf.": (
                self.positions is not None and (self.spacing is not None or has_alpha or has_psf)
            ),
            "noise='impulse' admits no bound on the distance; drop tol, or set max_iter.": (
                impulse and self.tol is not None
            ),
            "Luma and chroma would spread each outlier; use coupling 'separate' or 'joint'.": (
                impulse and self.coupling == "color"
            ),
            "noise='impulse' is not supported with psf; leave one of them out.": impulse
            and has_psf,
            "A psf cannot be undone with a weight or strength of 0; give a positive one.": (
                has_psf
                and (not self.strength or (self.weight is not None and not np.any(self.weight)))
            ),
        }
        for message, conflict in conflicts.items():
            if conflict:
                raise ValueError(message)

    def _check_model(self) -> None:
        if self.is_auto:
            return
        model = self._named_model()
        if not (model.growth or self.beta):
            raise ValueError(f"model={model.name!r} needs its exponent; give beta.")
        for option, needs in self._needs().items():
            if lacks := needs - model.offers:
                others = quoted(other.name for other in models.listed() if needs <= other.offers)
                raise ValueError(
                    f"model={model.name!r} is not supported with {option}, which needs "
                    f"{min(lacks)}; choose from {others}."
                )
        holds = {
            Trait.DENOISING: not self.restoring,
            Trait.SQUARES: self.noise != "impulse",
            Trait.UNIT_MASS: self.alpha is None,
            Trait.SIGNAL: True,  # Checked later, once the data's shape is known.
        }
        able_solvers(model.offers | {trait for trait in holds if holds[trait]}, self.solver)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockOptions(Options):
    """The options of a solve in blocks. Those that its certificate does not cover are refused."""

    def __post_init__(self) -> None:
        super().__post_init__()
        not_strongly_convex = {
            "fill": self.fill,
            "psf": self.psf is not None,
            "noise='impulse'": self.noise == "impulse",
        }
        named = {f"{n}={getattr(self, n)!r}": getattr(self, n) != "auto" for n in CHOICES}
        reasons = {
            "its energy is not strongly convex, so nothing bounds how far blocks disagree": (
                not_strongly_convex
            ),
            "a halo suffices only under a method that spreads errors at a known speed": named,
            "its proof needs a dual field with no jump where two blocks meet": {
                f"model={self.model!r}": not self.candidates()
            },
            "the proof across seams gives all samples one mass": {"alpha": self.alpha is not None},
            ONE_WEIGHT: {"positions": self.positions is not None},
        }
        for reason, options in reasons.items():
            for name, is_given in options.items():
                if is_given:
                    raise not_in_blocks(name, reason)
        if self.despike:
            raise not_in_blocks("despike", "its threshold rests on all samples", NeedsWholeError)

    def candidates(self, ndim: int = 1) -> list[Model]:
        """Return the models of `Options.candidates` that can be solved in blocks."""
        needs = {Trait.GRADIENT, Trait.COMPILED}, {Trait.QUADRATIC_FORM}
        found = super().candidates(ndim)
        return [model for model in found if any(each <= model.offers for each in needs)]


ONE_WEIGHT = "the proof across seams gives all differences of a channel one penalty"


class NeedsWholeError(ValueError):
    """The data can be solved in memory, but not in blocks."""


def not_in_blocks(name: str, reason: str, kind: type[ValueError] = ValueError) -> ValueError:
    """Return the refusal of an option in blocks."""
    return kind(
        f"{name} is not supported for data that is solved in blocks, because {reason}; leave it "
        "out, or denoise a part that fits in memory."
    )
