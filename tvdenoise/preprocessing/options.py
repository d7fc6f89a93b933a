"""The options that say what the data is, and their checks."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array
from tvdenoise.errors import quoted
from tvdenoise.preprocessing.description import Description


@dataclass(frozen=True, eq=False, kw_only=True)
class DataOptions:
    """The arguments of `tvdenoise.solve` that describe the data, checked on construction."""

    noise: str = "gaussian"
    gain: float | Literal["auto"] = 1.0
    offset: float | Literal["auto"] = 0.0
    channel_axis: int | Literal["auto"] | None = "auto"
    coupling: str = "auto"
    axes: int | Sequence[int] | None = None
    spacing: float | Sequence[float] | None = None
    positions: ArrayLike | None = None
    bounds: tuple[float | None, float | None] | None = None
    fill: bool = False
    psf: ArrayLike | None = None
    #: What a file or a container states. It is no argument of `solve`.
    description: Description = Description()  # noqa: RUF009

    def __post_init__(self) -> None:
        if isinstance(self.noise, numbers.Real):
            raise ValueError(f"noise is the kind of noise; for its size, give sigma={self.noise}.")
        require_choice("noise", self.noise, ("gaussian", "poisson", "impulse"))
        require_choice("coupling", self.coupling, ("auto", "separate", "joint", "color"))
        if self.spacing is not None and amounts("spacing", self.spacing).min() <= 0:
            raise ValueError("spacing must be positive; give the distance between samples.")
        for name, least, meaning in ("gain", math.ulp(0), "positive"), ("offset", -1e308, "finite"):
            if not (isinstance(value := getattr(self, name), str) and value == "auto"):
                require(name, value, numbers.Real, least, f"a {meaning} number or 'auto'")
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
        if self.psf is not None:
            _check_psf(self.psf, self.noise)

    @property
    def are_counts(self) -> bool:
        """Whether the readings are counts as they stand, and so cannot be negative."""
        return self.noise == "poisson" and (self.gain, self.offset) == (1, 0)

    @property
    def is_stabilised(self) -> bool:
        """Whether the energy is posed on roots or logarithms of the readings."""
        return self.noise == "poisson" or self.description.is_speckle

    @property
    def restoring(self) -> list[str]:
        """The options in use that change the data term or limit the answer."""
        given = {"bounds": self.bounds is not None, "fill": self.fill, "psf": self.psf is not None}
        return [name for name, is_given in given.items() if is_given]

    @property
    def implies_readings(self) -> bool:
        """Whether an option speaks of noise or damage, which labels do not have."""
        return self.noise != "gaussian" or bool(self.restoring)

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds, with an infinite one for each that is open."""
        low, high = (None, None) if self.bounds is None else self.bounds
        return -math.inf if low is None else float(low), math.inf if high is None else float(high)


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


def require(name: str, value: Any, kind: type, least: float, meaning: str) -> None:
    """Refuse a value that is not a finite number of this kind, and at least `least`."""
    error = ValueError if isinstance(value, numbers.Real) else TypeError
    if not isinstance(value, kind) or not least <= value < math.inf:  # type: ignore[operator]
        raise error(f"{name} must be {meaning}, not {value!r}.")


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"There is no {name} {value!r}; choose from {quoted(choices)}.")
