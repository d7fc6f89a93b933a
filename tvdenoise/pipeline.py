"""The steps of every solve: fill in the settings, minimise, check, and report."""

import time
from dataclasses import replace
from typing import Protocol

from tvdenoise import models
from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.noise.profile import Noise
from tvdenoise.optim.driver import Status
from tvdenoise.options import Options
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import ConvergenceWarning, Result, warn
from tvdenoise.solvers.run import Outcome
from tvdenoise.solvers.stopping import Criterion
from tvdenoise.tuning.residual import fault_in_removed
from tvdenoise.tuning.search import noise_of
from tvdenoise.tuning.settings import Settings


class Backend(Protocol):
    """Holds the data and does the work on it, in memory or in blocks."""

    @property
    def sample(self) -> Prepared:
        """The data, or representative patches of it."""

    def settle(self) -> Settings:
        """Fill in what the options leave open."""

    def minimise(self, settings: Settings) -> tuple[Criterion, Outcome]:
        """Pose the energy and solve it. The outcome's samples are the answer to `sample`."""

    def answer(self, settings: Settings, energy: Energy, outcome: Outcome) -> tuple[Array, float]:
        """Return the answer in the caller's form, and any RMS rounding error not in the bound."""


def solve(backend: Backend, options: Options, began: float) -> Result:
    """Denoise a backend's data. `began` is the `time.perf_counter` at the start of the call."""
    settings = backend.settle()
    noise = settings.noise if settings.is_measured and options.noise == "gaussian" else None
    profile = None if noise is None else _profile(backend.sample, noise)
    if profile and options.sigma is not None:
        profile = replace(profile, doubt="")  # Doubts are about the measured level.
    description = backend.sample.description  # Blocks would have to read their sample again later.
    criterion, outcome = backend.minimise(settings)
    if options.is_automatic and Trait.DENOISING in criterion.energy.offers:
        _check_removed(backend.sample, outcome.samples, settings, options)
    data, rounding = backend.answer(settings, criterion.energy, outcome)

    last, status = outcome.history[-1], outcome.status
    bound = None if last.error_bound is None else last.error_bound + rounding
    if options.tol is not None and status in (Status.CONVERGED, Status.STALLED):
        status = Status.CONVERGED if (bound or 0) <= options.tol else Status.STALLED
    if status is not Status.CONVERGED:
        message = _failure_message(status, last.iteration, bound, options.tol or last.tol, options)
        warn(message, ConvergenceWarning)
    return Result(
        data=data,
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
        noise=profile,
        description=description,
    )


def _profile(sample: Prepared, noise: Noise) -> NoiseProfile:
    """Describe the noise of the caller's values, which for speckle is not that of the items."""
    if sample.description.is_speckle:
        noise = noise_of(sample := sample.unstabilised())
    return profile_of(sample, noise)


def _check_removed(sample: Prepared, answer: Array, settings: Settings, options: Options) -> None:
    """Warn if an automatic weight has removed more than noise."""
    if settings.noise is None or options.noise == "impulse":
        return
    # A signal's measured level has had its second opinion, which a warning would only contradict.
    if sample.grid.ndim == 1 and options.sigma is None and options.strength <= 1:
        return
    if fault := fault_in_removed(sample, answer, settings.noise):
        remedy = "check sigma" if options.sigma is not None else "lower strength"
        if not isinstance(settings.model, models.GENTLEST):
            remedy += f", or use model {models.GENTLEST.name!r}"
        warn(f"{fault}; {remedy}.")


def _failure_message(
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
