"""The options of a solve, and the checks that need no data."""

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array
from tvdenoise.machine import usable_cores
from tvdenoise.result import Record

_DESCENTS = (
    "steepest-descent",
    "nesterov",
    "nesterov-fixed",
    "fista",
    "similar-triangles",
    "adaptive",
    "heavy-ball",
)
_CHOICES = {
    "model": (None, "tv", "tikhonov", "huber", "tgv", "learned", "auto", "power"),
    "noise": ("gaussian", "poisson", "impulse"),
    "coupling": ("auto", "separate", "joint", "color"),
    "formulation": ("auto", "primal", "dual"),
    "method": ("auto", *_DESCENTS, "subgradient", "cg", "direct", "pogm", "primal-dual"),
    "step": ("auto", "armijo", "fixed"),
}


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `tvdenoise.solve`, which describes them. Making one checks them."""

    weight: ArrayLike | None = None
    alpha: float | None = None
    model: str | None = None
    beta: float | None = None
    isotropic: bool = True
    noise: str = "gaussian"
    gain: float | Literal["auto"] = 1.0
    offset: float | Literal["auto"] = 0.0
    sigma: ArrayLike | None = None
    strength: float = 1.0
    channel_axis: int | Literal["auto"] | None = "auto"
    coupling: str = "auto"
    axes: int | Sequence[int] | None = None
    spacing: float | Sequence[float] | None = None
    positions: ArrayLike | None = None
    bounds: tuple[float | None, float | None] | None = None
    fill: bool = False
    psf: ArrayLike | None = None
    formulation: str = "auto"
    method: str = "auto"
    step: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    workers: int | None = None
    callback: Callable[[Record], object] | None = None

    def __post_init__(self) -> None:
        self._check_each()
        self._check_model()
        self._check_restoring()
        self._check_method()

    @property
    def model_name(self) -> str:
        """The model, whether it was given by name or by its exponent."""
        return self.model or _model_of(self.beta or 1)

    @property
    def is_automatic(self) -> bool:
        """Whether the weight is to be chosen from the data."""
        return self.weight is None and self.alpha is None

    @property
    def restoring(self) -> list[str]:
        """The options in use that change the data term or limit the answer."""
        given = {"bounds": self.bounds is not None, "fill": self.fill, "psf": self.psf is not None}
        return [name for name, is_given in given.items() if is_given]

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, with an infinite one for each that is open."""
        low, high = (None, None) if self.bounds is None else self.bounds
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)

    @property
    def threads(self) -> int:
        """The number of threads to use."""
        return usable_cores() if self.workers is None else int(self.workers)

    def _check_each(self) -> None:
        if isinstance(self.noise, numbers.Real):
            raise ValueError(f"noise is the kind of noise; for its size, give sigma={self.noise}.")
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if not isinstance(value, str | None) or value not in choices:
                known = _listed(choice for choice in choices if choice not in (None, "power"))
                raise ValueError(f"There is no {name} {value!r}; choose from {known}.")
        for name in ("weight", "sigma"):
            if getattr(self, name) is not None and amounts(name, getattr(self, name)).min() < 0:
                raise ValueError(f"{name} must not be negative; 0 leaves the data as it is.")
        if self.spacing is not None and amounts("spacing", self.spacing).min() <= 0:
            raise ValueError("spacing must be positive; give the distance between samples.")
        for name, least, meaning in ("gain", math.ulp(0), "positive"), ("offset", -1e308, "finite"):
            if not (isinstance(value := getattr(self, name), str) and value == "auto"):
                _require(name, value, numbers.Real, least, f"a {meaning} number or 'auto'")
        _require("alpha", self.alpha, numbers.Real, 0, "a number of at least 0")
        _require("strength", self.strength, numbers.Real, 0, "a number of at least 0")
        _require("beta", self.beta, numbers.Real, 1, "at least 1, for the energy to be convex")
        _require("tol", self.tol, numbers.Real, math.ulp(0), "a positive distance")
        _require("max_iter", self.max_iter, numbers.Integral, 1, "a whole number of at least 1")
        _require("workers", self.workers, numbers.Integral, 1, "a whole number of at least 1")
        if not isinstance(self.isotropic, bool | np.bool_):
            raise TypeError(f"isotropic must be True or False, not {self.isotropic!r}.")
        if self.callback is not None and not callable(self.callback):
            raise TypeError("callback must be a function that takes one record.")

    def _check_model(self) -> None:
        model, impulse = self.model_name, self.noise == "impulse"
        by_exponent = model in ("tv", "tikhonov", "power")
        conflicts = {
            f"model={model!r} and beta={self.beta} contradict each other; give one of them.": (
                self.beta is not None and model != _model_of(self.beta)
            ),
            "model='power' needs its exponent; give beta.": model == "power" and self.beta is None,
            "A weight means something else in each model; name a model, or leave it automatic.": (
                model == "auto" and not self.is_automatic
            ),
            "alpha defines Walkington's energy, with Gaussian noise and an exponent; use weight.": (
                self.alpha is not None and (not by_exponent or self.noise != "gaussian")
            ),
            "alpha sets its own mesh width; drop spacing, or use weight.": (
                self.alpha is not None and self.spacing is not None
            ),
            "gain and offset describe counts; give noise='poisson', or drop them.": (
                (self.gain, self.offset) != (1, 0) and self.noise != "poisson"
            ),
            "positions set the distance between samples; drop spacing and alpha.": (
                self.positions is not None and not (self.spacing is self.alpha is None)
            ),
            f"model={model!r} needs even sampling; use 'tv' or 'tikhonov', or drop positions.": (
                self.positions is not None and not by_exponent and model != "auto"
            ),
            "strength scales only the automatic weight; drop it, or drop alpha.": (
                self.alpha is not None and self.strength != 1
            ),
            "noise='impulse' keeps edges with model 'tv', 'huber' or 'tgv'; choose one of them.": (
                impulse and model in ("tikhonov", "power", "learned")
            ),
            "model='learned' has its own filters; leave isotropic as it is, or use model 'tv'.": (
                model == "learned" and not self.isotropic
            ),
            "model='learned' ties only colours; use coupling 'color' or 'separate'.": (
                model == "learned" and self.coupling == "joint"
            ),
            "noise='impulse' admits no bound on the distance; drop tol, or set max_iter.": (
                impulse and self.tol is not None
            ),
            "Luma and chroma would spread each outlier; use coupling 'separate' or 'joint'.": (
                impulse and self.coupling == "color"
            ),
        }
        for message, conflict in conflicts.items():
            if conflict:
                raise ValueError(message)

    def _check_restoring(self) -> None:
        if not isinstance(self.fill, bool | np.bool_):
            raise TypeError(f"fill must be True or False, not {self.fill!r}.")
        if self.bounds is not None:
            ends: Any = self.bounds if np.iterable(self.bounds) else ()
            if len(ends) != 2 or not all(isinstance(end, numbers.Real | None) for end in ends):
                raise TypeError(
                    f"bounds must be (low, high), each a number or None, not {self.bounds!r}."
                )
            low, high = self.limits
            if not low <= high or low == math.inf or high == -math.inf:
                raise ValueError(f"bounds={self.bounds!r} allows no value; give the lower first.")
        unsupported = {f"model={self.model!r}": self.model in ("tgv", "auto")}
        for name in ("method", "formulation", "step"):
            unsupported[f"{name}={getattr(self, name)!r}"] = getattr(self, name) != "auto"
        if self.psf is not None:
            _check_psf(self.psf, self.noise)
            unsupported |= {
                "alpha": self.alpha is not None,
                "positions": self.positions is not None,
                "noise='impulse'": self.noise == "impulse",
                "A weight or strength of 0": not self.strength
                or (self.weight is not None and not np.any(self.weight)),
            }
        for name, is_given in unsupported.items():
            if is_given and self.restoring:
                raise ValueError(
                    f"{name} is not supported with {self.restoring[-1]}; leave one of them out."
                )

    def _check_method(self) -> None:
        possible = self._possible_methods()
        if self.method in possible or (self.method == "auto" and possible):
            return
        if self.model_name == "auto":
            if (self.method, self.formulation, self.step) == ("auto",) * 3:
                return
            raise ValueError("Each model has its own methods; name a model to choose among them.")
        names = ("noise", "formulation", "step")
        given = [f"{n}={getattr(self, n)!r}" for n in names if getattr(self, n) != _CHOICES[n][0]]
        problem = " and ".join([f"model={self.model_name!r}", *given])
        if not possible:
            raise ValueError(f"No method solves {problem}; leave formulation and step at 'auto'.")
        choices = _listed(["auto", *possible])
        if self.model_name == "tv":
            choices = choices.replace("'direct'", "'direct' (for signals)")
        raise ValueError(f"method={self.method!r} cannot solve {problem}; choose from {choices}.")

    def _possible_methods(self) -> list[str]:
        model, formulation, step = self.model_name, self.formulation, self.step
        if model == "learned":
            return [*_DESCENTS, *["cg"] * (step != "fixed")] if formulation != "dual" else []
        first_order = model not in ("tgv", "auto") and self.noise != "impulse"
        smooth = model in ("tikhonov", "huber") or (model == "power" and step != "fixed")
        searching_primal = first_order and formulation != "dual" and step != "fixed"
        applies = dict.fromkeys(_DESCENTS, first_order and (smooth or formulation != "primal"))
        applies["subgradient"] = searching_primal
        applies["cg"] = searching_primal and model == "tikhonov"
        applies["direct"] = (
            first_order and model in ("tv", "tikhonov") and formulation == step == "auto"
        )
        applies["pogm"] = (
            first_order and model == "tv" and formulation != "primal" and step != "armijo"
        )
        applies["primal-dual"] = (
            model not in ("power", "auto")
            and self.alpha is None
            and formulation == "auto"
            and step != "armijo"
        )
        return [method for method, possible in applies.items() if possible]


def amounts(name: str, value: ArrayLike) -> Array:
    """Return an option that is a number or an array of numbers, as finite floats."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a real number or an array of them, not {value!r:.40}.")
    if array.size == 0 or not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite and not empty; give a plain number.")
    return np.asarray(array, dtype=float)


def _check_psf(psf: ArrayLike, noise: str) -> None:
    if np.asarray(psf).dtype.kind not in "biuf" or not np.ndim(psf):
        raise TypeError(f"psf must be an array of real numbers, not {psf!r:.40}.")
    kernel = np.asarray(psf, float)
    if not np.isfinite(kernel).all():
        raise ValueError("psf is not finite; replace its NaN and infinite entries.")
    if kernel.sum() <= 1e-6 * np.abs(kernel).sum():
        fault = "has no positive sum" if kernel.any() else "is all zero"
        raise ValueError(f"psf {fault}, so it is no blur; give the image of a single point.")
    if noise == "poisson" and kernel.min() < -1e-12 * kernel.max():
        raise ValueError("psf has negative entries, which counts cannot have; clip them to 0.")


def _model_of(beta: float) -> str:
    return {1.0: "tv", 2.0: "tikhonov"}.get(beta, "power")


def _require(name: str, value: Any, kind: type, least: float, meaning: str) -> None:
    if value is None and name not in ("strength", "gain", "offset"):
        return
    error = ValueError if isinstance(value, numbers.Real) else TypeError
    if not isinstance(value, kind) or not least <= value < math.inf:  # type: ignore[operator]
        raise error(f"{name} must be {meaning}, not {value!r}.")


def _listed(names: Iterable[object]) -> str:
    return ", ".join(map(repr, names))
