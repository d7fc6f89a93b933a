"""The result of a solve, and its warnings."""

import sys
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tvdenoise.background import running

if TYPE_CHECKING:
    from tvdenoise.noise.description import NoiseProfile
    from tvdenoise.preprocessing.description import Description


class ConvergenceWarning(UserWarning):
    """A solve ended before its error bound met the tolerance."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the line that called into the package, however deep the cause lies."""
    if task := running():
        task.warnings.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("tvdenoise."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@dataclass(frozen=True)
class Record:
    """One check of the error bound: an entry of `Result.history`, and a row of the log.

    Attributes
    ----------
    iteration : int
        Iterations done so far. Compiled solvers do many between two checks.
    energy : float
        The energy of the current answer.
    gap : float
        The duality gap, on the scale of `energy`.
    error_bound : float or None
        The proved RMS distance to the minimiser, in the data's units.
    tol : float or None
        The distance that `error_bound` has to reach.
    seconds : float
        Time since the iterations began.
    """

    iteration: int
    energy: float
    gap: float
    error_bound: float | None
    tol: float | None
    seconds: float


@dataclass(frozen=True, eq=False)
class Result:
    """A denoised array, with its error bound and diagnostics.

    Attributes
    ----------
    data : ndarray
        The denoised array; a Dask array if the input was one.
    model : str
        The model that was solved. An exponent other than 1 or 2 is called ``"power"``.
    method : str
        The method that ran.
    weight : float or ndarray
        The weight that was used. An automatic weight that differs between channels or
        frames is an array that broadcasts to the data. Under ``noise="impulse"`` it is also an
        array for a signal that has both spikes and spectral lines.
    sigma : float, ndarray or None
        The noise's standard deviation, shaped like an automatic `weight`. None if it was
        neither given nor needed.
    iterations : int
        Iterations done; 0 for a direct method.
    converged : bool
        Whether the stopping rule was met.
    error_bound : float or None
        The proved RMS distance from `data` to the exact minimiser, in the data's units.
        None for an energy that admits no such bound.
    energy : float
        The energy of `data`.
    gap : float
        The duality gap: `energy` is at most this far above its minimum.
    history : tuple of Record
        Every check of the bound, in order.
    seconds : float
        Time taken by the whole call.
    removed : float
        The RMS of the change to the data, not counting the replacement of spikes. For counts and
        speckle, it and `sigma` hold at the mean brightness.
    noise : NoiseProfile or None
        The noise that was found, if it was measured and `noise` is ``"gaussian"``.
    description : Description
        What the numbers were taken for: each channel's ``kinds`` and ``flags``, and ``is_mosaic``.
        For a mosaic, `weight` and `sigma` have one value for each site of its 2×2 pattern.
    spikes : int or None
        How many samples `despike` replaced. None without that option.
    """

    data: NDArray[Any] = field(repr=False)
    model: str
    method: str
    weight: float | NDArray[Any]
    sigma: float | NDArray[Any] | None
    iterations: int
    converged: bool
    error_bound: float | None
    energy: float
    gap: float
    history: tuple[Record, ...] = field(repr=False)
    seconds: float
    removed: float = 0.0
    noise: "NoiseProfile | None" = field(default=None, repr=False)
    description: "Description" = field(kw_only=True, repr=False)
    spikes: int | None = field(default=None, kw_only=True)
