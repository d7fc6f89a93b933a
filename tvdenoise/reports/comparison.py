"""Several exponents β on the same data, each given a fair weight."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar

from tvdenoise.arrays import Array, Box
from tvdenoise.in_memory import solve_in_memory
from tvdenoise.options import Options
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.intake import real_array
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.reports.experiments.signal import INTERVALS, noisy_paper_signal, paper_signal
from tvdenoise.result import ConvergenceWarning, Record, Result

_METHODS = ("steepest-descent", "nesterov", "nesterov-fixed", "adaptive")
# Limits on the cost of the convergence plots and of the weight search. Chosen by judgement.
_TRIAL_ITERATIONS = 200
_WINDOW_SAMPLES, _WINDOW_SIDE = 4096, 512
_SEARCH_RADIUS, _SEARCH_ROUNDS = math.log(10), 6


@dataclass(frozen=True, eq=False)
class Candidate:
    """One exponent's part in a `Comparison`.

    Attributes
    ----------
    beta : float
        The exponent. That of the learned model is 2; ``result.model`` tells the two apart.
    result : Result
        Its solve of the whole data, by the fastest method. Its iterations and seconds leave
        out the search for the weight.
    rms_error : float or None
        The RMS distance from ``result.data`` to the reference, if there is one.
    convergence : mapping
        The history of each of a few named methods, at the same weight, on a window around the
        comparison's edge.
    """

    beta: float
    result: Result
    rms_error: float | None
    convergence: Mapping[str, tuple[Record, ...]] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` found.

    Attributes
    ----------
    data, reference : ndarray
        The input and its clean version (or None), with NaN at missing samples.
    candidates : tuple of Candidate
        One for each exponent, in the order given.
    edge : tuple of int
        The index of the strongest edge across the last smoothed axis.
    """

    data: Array = field(repr=False)
    reference: Array | None = field(repr=False)
    candidates: tuple[Candidate, ...]
    edge: tuple[int, ...]


def compare(
    data: ArrayLike | None = None,
    betas: Iterable[float] = (1, 2),
    *,
    reference: ArrayLike | None = None,
    alpha: float | None = None,
    learned: bool = False,
    channel_axis: int | Literal["auto"] | None = "auto",
    coupling: str = "auto",
    axes: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
) -> Comparison:
    """Denoise the same data with the penalty (w/β) Σ |∇u|^β for several exponents β.

    One weight means something else for each β, so each gets its own: the automatic one, or,
    given a `reference`, the multiple of it whose result comes nearest to that.

    Parameters
    ----------
    data : array_like, optional
        The noisy data. By default, the signal of Walkington's *Nesterov's Method for Convex
        Optimization* at N = 500 with noise 0.05, whose clean version is then the reference.
    betas : iterable of float
        The exponents, each at least 1.
    reference : array_like, optional
        The same data without noise.
    alpha : float, optional
        One mesh-independent weight for all exponents, in place of the best for each.
    learned : bool
        Add the learned model as a last candidate. It takes no `alpha`.
    channel_axis, coupling, axes, spacing
        As in `solve`.

    Returns
    -------
    Comparison
        Its ``candidates`` hold a `Result` for each exponent.

    Raises
    ------
    ValueError, TypeError
        If the data, the reference or an option is unusable.

    Examples
    --------
    >>> step = np.repeat([0.0, 1.0], 50)
    >>> noisy = step + np.random.default_rng(0).normal(0, 0.1, 100)
    >>> tv, tikhonov = compare(noisy, reference=step).candidates
    >>> tv.rms_error < tikhonov.rms_error < 0.1
    True
    """
    if data is None:
        if reference is not None:
            raise ValueError("A reference needs the noisy data that it belongs to; give both.")
        data, reference = noisy_paper_signal(INTERVALS), paper_signal(INTERVALS)[1]
    geometry: dict[str, Any] = {
        "channel_axis": channel_axis,
        "coupling": coupling,
        "axes": axes,
        "spacing": spacing,
    }
    exponents = checked_exponents(betas, alpha, learned)
    noisy = real_array(data)
    if np.isnan(noisy).all():
        raise ValueError("Every sample is missing, so there is nothing to compare; give some data.")
    clean = None if reference is None else _checked_reference(real_array(reference), noisy)
    layout = Layout.of(noisy.shape, Options(**geometry))

    models: list[dict[str, Any]] = [{"beta": beta} for beta in exponents]
    models += [{"model": "learned"}] * learned
    results = [_tuned_result(noisy, clean, alpha, model | geometry) for model in models]
    edge = _strongest_edge(results[int(np.argmin(exponents))].data, layout)
    window = _window(edge, layout)
    geometry["channel_axis"] = layout.channel_axis  # "auto" might differ on the window.
    candidates = tuple(
        Candidate(
            model.get("beta", 2.0),
            result,
            None if clean is None else _rms(result.data, clean),
            _convergence_histories(noisy, result, window, model | geometry),
        )
        for model, result in zip(models, results, strict=True)
    )
    return Comparison(noisy, clean, candidates, edge)


def checked_exponents(betas: Iterable[float], alpha: float | None, learned: bool) -> list[float]:
    """Return each exponent once, or refuse them before any work is done."""
    if not isinstance(betas, Iterable) or not (exponents := list(betas)) or None in exponents:
        raise ValueError("betas must list at least one exponent, as in (1, 2).")
    for beta in exponents:
        Options(beta=beta, alpha=alpha)
    if learned:
        Options(model="learned", alpha=alpha)
    return [float(beta) for beta in dict.fromkeys(exponents)]


def _checked_reference(clean: Array, noisy: Array) -> Array:
    if clean.shape != noisy.shape:
        raise ValueError(
            f"The reference has shape {clean.shape} and the data {noisy.shape}; "
            "give the same data without noise."
        )
    if np.isinf(clean).any() or (np.isnan(clean) | np.isnan(noisy)).all():
        raise ValueError("The reference is infinite, or missing wherever there is data; mend it.")
    return clean


def _rms(first: Array, second: Array) -> float:
    return math.sqrt(np.nanmean(np.subtract(first, second, dtype=float) ** 2))


def _solve(data: Array, weight: float | Array | None = None, **options: Any) -> Result:
    """Solve with every value as a reading, so that found and given weights act on the same data."""
    as_it_is = Description(is_complete=True)
    return solve_in_memory(data, Options(weight=weight, description=as_it_is, **options))


def _tuned_result(
    noisy: Array, clean: Array | None, alpha: float | None, options: dict[str, Any]
) -> Result:
    """Find the weight, then solve again, so that the time excludes the search and compilation."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        first = _solve(noisy, alpha=alpha, **options)
        weight = None if alpha is not None else first.weight
        if clean is not None and weight is not None:
            weight = _nearest_weight(noisy, clean, weight, options)
    return replace(_solve(noisy, weight, alpha=alpha, **options), sigma=first.sigma)


def _nearest_weight(
    noisy: Array, clean: Array, weight: float | Array, options: dict[str, Any]
) -> float | Array:
    """Scale `weight` by the factor that brings the result nearest to `clean`."""
    if not (noise := _rms(noisy, clean)):
        return 0.0
    if not np.any(weight):
        weight = noise ** (2 - options.get("beta", 1))  # This has the units of a weight.

    @cache
    def error(log_factor: float) -> float:
        return _rms(_solve(noisy, weight * math.exp(log_factor), **options).data, clean)

    best = 0.0
    # The automatic weight can be far off, so follow the error downhill out of the first range.
    for _ in range(_SEARCH_ROUNDS):
        centre, bounds = best, (best - _SEARCH_RADIUS, best + _SEARCH_RADIUS)
        found = minimize_scalar(error, bounds=bounds, options={"xatol": 0.03})
        best = min(centre, float(found.x), key=error)
        if abs(best - centre) < 0.9 * _SEARCH_RADIUS:
            break
    return weight * math.exp(best)


def _strongest_edge(denoised: Array, layout: Layout) -> tuple[int, ...]:
    across = max(layout.space)
    jumps = np.diff(denoised, axis=across, append=denoised.take([-1], across))
    # Averaged over neighbours, so that a lone spike, which rises and falls, counts for little.
    jumps = gaussian_filter(np.nan_to_num(jumps), 1.5, axes=layout.space, mode="constant")
    strength = np.where(np.isnan(denoised), -1, np.abs(jumps))
    return tuple(int(index) for index in np.unravel_index(strength.argmax(), strength.shape))


def around(index: int, width: int, length: int) -> slice:
    """Return `width` positions about `index`, shifted to lie within an axis of `length`."""
    start = max(0, min(index - width // 2, length - width))
    return slice(start, min(start + width, length))


def _window(edge: tuple[int, ...], layout: Layout) -> Box:
    """Return a window around `edge`, small enough for the slowest method, with coupled channels."""
    side = min(_WINDOW_SIDE, round(_WINDOW_SAMPLES ** (1 / len(layout.space))))
    widths = dict.fromkeys(layout.space, side)
    if layout.channel_axis is not None and layout.coupling != "separate":
        widths[layout.channel_axis] = layout.channels
    return tuple(
        around(index, widths.get(axis, 1), length)
        for axis, (index, length) in enumerate(zip(edge, layout.shape, strict=True))
    )


def _convergence_histories(
    noisy: Array, result: Result, window: Box, options: dict[str, Any]
) -> dict[str, tuple[Record, ...]]:
    """Give each method the same number of iterations, or stop it at rounding level."""
    piece, weight = noisy[window].astype(float), np.broadcast_to(result.weight, noisy.shape)[window]
    tol = 1e-6 * (float(np.nanstd(piece)) or 1.0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return {
            method: _solve(
                piece, weight, method=method, tol=tol, max_iter=_TRIAL_ITERATIONS, **options
            ).history
            for method in _METHODS
        }
