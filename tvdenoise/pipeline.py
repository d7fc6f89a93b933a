"""One solve in memory: prepare the data, fill in the settings, pose the energy, and minimise it."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise import models
from tvdenoise.arrays import Array, per_item
from tvdenoise.complex_data import solve_complex
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.optim.driver import Status
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake, restoring
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.scaling import Scaling
from tvdenoise.result import ConvergenceWarning, Result, warn
from tvdenoise.solvers.run import Outcome, minimise
from tvdenoise.solvers.stopping import DEFAULT_RTOL, Criterion
from tvdenoise.solvers.warm_start import WarmStart
from tvdenoise.tuning.counts import calibrated
from tvdenoise.tuning.residual import fault_in_deblurred, fault_in_removed
from tvdenoise.tuning.restoring import settle_restored
from tvdenoise.tuning.settings import Settings, settle_options

# Under holes or a blur, a solve that has not come to rest by then will not.
_UNPROVED_ITERATIONS = 3000


class Known(NamedTuple):
    """What earlier solves have found out, which a `session.Session` passes on."""

    scaling: Scaling
    settings: Settings
    warm_start: WarmStart


def solve_in_memory(
    data: ArrayLike, options: Options, rtol: float = DEFAULT_RTOL, known: Known | None = None
) -> Result:
    """Denoise an array that fits in memory; see `tvdenoise.solve` and `Criterion`."""
    if intake.is_complex(data):
        return solve_complex(data, options, partial(solve_in_memory, rtol=rtol))
    began = time.perf_counter()
    array = intake.real_array(data)
    output_type, tol = array.dtype, options.tol
    headroom = _float32_headroom(array, options)
    if headroom is not None:
        array = array.astype(float)
        tol = None if tol is None else tol - headroom
    options = options if known else calibrated(array, options)
    prepared, observed, settings = _observe(array, options, known)

    with Threads(options.threads) as threads:
        criterion = replace(
            pose(prepared, observed, settings, options, threads), tol=tol, rtol=rtol
        )
        energy, solver = criterion.energy, options.solver
        is_plain = Trait.DENOISING in energy.offers
        most = (
            solver.max_iter
            if is_plain or energy.is_strongly_convex or tol
            else _UNPROVED_ITERATIONS
        )
        solver = solver._replace(
            max_iter=options.max_iter or most, warm_start=known and known.warm_start
        )
        outcome = minimise(criterion, solver, threads, options.callback)
    if is_plain:
        check_removed(prepared, outcome.samples, settings, options)
    answer = _answer(array, prepared, energy, outcome, settings, options)

    last, status = outcome.history[-1], outcome.status
    bound = last.error_bound
    if answer.dtype != output_type:
        exact, answer = answer, answer.astype(output_type)
        restoring.confine(answer, prepared.layout, options)
        if bound is not None:
            bound += _rms(answer - exact)
    if options.tol is not None and status in (Status.CONVERGED, Status.STALLED):
        status = Status.CONVERGED if (bound or 0) <= options.tol else Status.STALLED
    if status is not Status.CONVERGED:
        message = complaint(status, last.iteration, bound, options.tol or last.tol, options)
        warn(message, ConvergenceWarning)
    return Result(
        data=intake.masked_like(data, answer),
        model=settings.model.name,
        method=outcome.method,
        weight=settings.weight,
        sigma=settings.sigma,
        iterations=last.iteration,
        converged=status is Status.CONVERGED,
        error_bound=bound,
        energy=last.energy,
        gap=last.gap,
        history=outcome.history,
        seconds=time.perf_counter() - began,
        removed=criterion.removed(outcome.certificate),
        noise=found_noise(prepared, settings, options),
    )


def _observe(
    array: Array, options: Options, known: Known | None
) -> tuple[Prepared, Energy, Settings]:
    """Return the prepared data, its energy with no penalty yet, and the settings for one."""
    has_unknowns = restoring.has_unknowns(array, options)
    if has_unknowns:
        prepared = restoring.prepared_whole(array, options)
    else:
        prepared = Prepared(array, options, known and known.scaling)
    model = options.candidates(prepared.grid.ndim)[0]
    observed = prepared.observed(model.data_term, trapezoid=options.alpha is not None)
    if has_unknowns or (options.bounds is not None and _may_leave_bounds(prepared, model, options)):
        observed = restoring.restored(observed, prepared, array, options, options.threads)
    if has_unknowns:
        return prepared, observed, settle_restored(array, prepared, observed, options)
    return prepared, observed, known.settings if known else settle_options(prepared, options)


def _may_leave_bounds(prepared: Prepared, model: models.Model, options: Options) -> bool:
    """Tell whether the free minimiser may leave the bounds.

    Clipping a channel lengthens no difference, so under a penalty on the gradient it keeps the
    data's range. Luma and chroma, and other operators, have no such maximum principle.
    """
    box = restoring.limits(prepared, options)
    if prepared.layout.planes > 1 or Trait.GRADIENT not in model.offers:
        return not box.is_open
    return bool((prepared.data < box.low).any() or (prepared.data > box.high).any())


def pose(
    prepared: Prepared, observed: Energy, settings: Settings, options: Options, threads: Threads
) -> Criterion:
    """Give an energy the settled model's penalties, and the way back to the caller's units."""
    model, real = settings.model, prepared.data.dtype
    weight = model.scaled_weight(prepared, settings.weight)
    if observed.start is None and not (varies := np.less(*observed.fidelity.extremes)).all():
        weight = weight * per_item(varies, weight.ndim)  # A constant has nothing to remove.
    energy = model.energy(observed, weight, settings.noise, threads)
    units = prepared.scaling.units(real, real, observed.fidelity.degree)
    if options.alpha is not None:
        units = replace(units, energy=units.energy * prepared.grid.mesh_width**prepared.grid.ndim)
    if not observed.bounds.is_open:
        # Bounds may take the answer to where the data's type is coarser than at the data.
        nearest = abs(float(np.clip(0, *options.limits)))
        units = replace(units, rounding=units.rounding + nearest * float(np.finfo(real).eps))
    return Criterion(energy, units, options.tol)


def _answer(
    array: Array,
    prepared: Prepared,
    energy: Energy,
    outcome: Outcome,
    settings: Settings,
    options: Options,
) -> Array:
    """Return the answer in the caller's units."""
    samples, untouched = outcome.samples, outcome.certificate.removed == 0
    if Trait.DENOISING not in energy.offers:
        samples = energy.to_planes(samples[energy.blur.window]).astype(prepared.data.dtype)
        if options.fill:
            untouched &= np.ptp(prepared.data.reshape(energy.items, -1), axis=1) == 0
    if options.psf is not None:
        noise = settings.noise if options.is_automatic else None
        misfit = outcome.certificate.misfit / max(options.strength, 1) ** 2
        if fault := fault_in_deblurred(prepared, energy, samples, misfit, noise):
            limits = "" if options.bounds is None else " and the bounds not too narrow"
            warn(f"{fault}; check that the psf is not too wide{limits}.")
    answer = prepared.restore(samples, untouched)
    if options.restoring:
        restoring.reopen(
            answer, array, prepared.layout, options.fill, bool(np.any(settings.weight))
        )
        restoring.confine(answer, prepared.layout, options)
    return answer


def check_removed(prepared: Prepared, answer: Array, settings: Settings, options: Options) -> None:
    """Warn if an automatic weight has removed more than noise."""
    if settings.noise is None or not options.is_automatic or options.noise == "impulse":
        return
    if fault := fault_in_removed(prepared, answer, settings.noise):
        remedy = "check sigma" if options.sigma is not None else "lower strength"
        if not isinstance(settings.model, models.GENTLEST):
            remedy += f", or use model {models.GENTLEST.name!r}"
        warn(f"{fault}; {remedy}.")


def found_noise(prepared: Prepared, settings: Settings, options: Options) -> NoiseProfile | None:
    """Return the profile for a `Result`."""
    noise = settings.noise if settings.is_measured and options.noise == "gaussian" else None
    return None if noise is None else profile_of(prepared, noise)


def complaint(
    status: Status, iterations: int, bound: float | None, tol: float | None, options: Options
) -> str:
    """Say why a solve did not converge, and what to change."""
    shortfall = "the duality gap still open"
    if bound is not None and tol is not None:
        shortfall = f"an error bound of {bound:.3g}, above tol={tol:.3g}"
    if status is Status.CAPPED:
        remedy = "raise max_iter" if bound is None else "raise max_iter or tol"
        if options.method != "auto":
            remedy += ", or use method='auto'"
        return f"Stopped at the cap of {iterations} iterations with {shortfall}; {remedy}."
    if status is Status.DIVERGED:
        return f"The iteration diverged after {iterations} steps; use method='auto'."
    return f"Rounding error left {shortfall}; raise tol, or give the data as float64 near 0."


def _float32_headroom(array: Array, options: Options) -> float | None:
    """Return the part of `tol` to keep for the last rounding, if float32 is too coarse."""
    if array.dtype != np.float32 or (options.tol is None and options.noise != "poisson"):
        return None
    if options.tol is None:
        return 0.0
    largest = max(np.fmax.reduce(array, axis=None), -np.fmin.reduce(array, axis=None))
    rounding = float(largest) * float(np.finfo(np.float32).eps)
    if options.tol > 100 * rounding and options.noise != "poisson":
        return None
    return min(0.8 * options.tol, rounding)


def _rms(values: Array) -> float:
    present = values[~np.isnan(values)]
    return math.sqrt(np.mean(present**2)) if present.size else 0.0
