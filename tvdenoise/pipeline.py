"""One solve in memory: stage the data, fill in the settings, minimise, and restore."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.optim.driver import Status
from tvdenoise.options import Options
from tvdenoise.result import ConvergenceWarning, Result, warn
from tvdenoise.routes.choice import Route
from tvdenoise.routes.goal import DEFAULT_SHARE, Goal, Units
from tvdenoise.routes.run import minimise
from tvdenoise.routes.warm import WarmStart
from tvdenoise.staging import intake, models
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.counts import calibrated
from tvdenoise.tuning.residual import fault_in_removed
from tvdenoise.tuning.settings import Settings, settle_options

AMPLE_ITERATIONS = 100_000


class Known(Protocol):
    """What earlier solves have found out, which a `session.Session` passes on."""

    @property
    def start(self) -> WarmStart:
        """The last dual field."""

    def settings(self, stage: Stage) -> Settings:
        """Return the model, weight and noise, in the units of this stage."""


def solve_in_memory(
    data: ArrayLike, options: Options, share: float = DEFAULT_SHARE, known: Known | None = None
) -> Result:
    """Denoise an array that fits in memory; see `tvdenoise.solve`, and `Goal` for `share`."""
    if intake.is_complex(data):
        from tvdenoise.restoration.phases import solve_complex

        return solve_complex(data, options, partial(solve_in_memory, share=share))
    began = time.perf_counter()
    array = intake.real_array(data)
    output_type, tol = array.dtype, options.tol
    headroom = _float32_headroom(array, options)
    if headroom is not None:
        array = array.astype(float)
        tol = None if tol is None else tol - headroom
    options = options if known else calibrated(array, options)
    stage = Stage(array, Layout.of(array.shape, options), options)
    settle = partial(known.settings, stage) if known else partial(settle_options, stage, options)
    plan = None
    if options.restoring:
        from tvdenoise.restoration.plan import Plan

        plan = Plan.of(array, stage, options, settle)
    stage, settings = (plan.stage, plan.settings) if plan else (stage, settle())
    goal = replace(staged_goal(stage, settings, options, tol), share=share)
    route = Route(
        options.method, options.formulation, options.step, start=known.start if known else None
    )
    max_iter = options.max_iter or AMPLE_ITERATIONS
    limits = route, max_iter, options.threads, options.callback
    if plan and plan.seen:
        outcome = plan.minimise(goal)
    elif settings.noise is not None and settings.model.name == "learned":
        from tvdenoise.learned.run import minimise_learned

        outcome = minimise_learned(goal, settings.noise, *limits)
    else:
        outcome = minimise(goal, *limits)
    if not (plan and plan.seen):
        check_removed(stage, outcome.samples, settings, options)

    last, status = outcome.history[-1], outcome.status
    untouched = outcome.proof.removed == 0
    answer = plan.answer(outcome) if plan else stage.restore(outcome.samples, untouched)
    bound = last.error_bound
    if answer.dtype != output_type:
        exact, answer = answer, answer.astype(output_type)
        answer = plan.confined(answer) if plan else answer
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
        removed=goal.removed(outcome.proof),
        noise=found_noise(stage, settings, options),
    )


def check_removed(stage: Stage, answer: Array, settings: Settings, options: Options) -> None:
    """Warn if an automatic weight has removed more than noise."""
    if settings.noise is None or not options.is_automatic or options.noise == "impulse":
        return
    if fault := fault_in_removed(stage, answer, settings.noise):
        remedy = "check sigma" if options.sigma is not None else "lower strength"
        other = "" if settings.model.name == "learned" else ", or use model 'learned'"
        warn(f"{fault}; {remedy}{other}.")


def found_noise(stage: Stage, settings: Settings, options: Options) -> NoiseProfile | None:
    """Return the profile for a `Result`."""
    noise = settings.noise if options.noise == "gaussian" else None
    return None if noise is None else profile_of(stage, noise)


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


def staged_goal(stage: Stage, settings: Settings, options: Options, tol: float | None) -> Goal:
    """Pose the settled model on the stage, with the way back to the caller's units."""
    model = settings.model
    weight = models.staged_weight(stage, model, settings.weight)
    energy = model.energy(stage.data, stage.grid, weight, settings.staged_sigma)
    with np.errstate(over="ignore"):
        energy_unit = stage.scale**model.degree
    if options.alpha is not None:
        energy_unit = energy_unit * models.mesh_width(stage) ** stage.grid.ndim
    return Goal(energy, Units(stage.scale, energy_unit, stage.stretch, stage.rounding), tol)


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
