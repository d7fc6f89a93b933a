"""The pipeline's backend for an array that fits in memory."""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise import pipeline
from tvdenoise.arrays import Array, per_item, rms
from tvdenoise.complex_data import solve_complex
from tvdenoise.discretization.data_terms import UNBOUNDED
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.kernels.threads import Threads
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake, means, restoring
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.scaling import Scaling
from tvdenoise.readings import Readings
from tvdenoise.result import Result, warn
from tvdenoise.solvers.run import Outcome, minimise
from tvdenoise.solvers.stopping import DEFAULT_RTOL, Criterion
from tvdenoise.solvers.warm_start import WarmStart
from tvdenoise.tuning.counts import calibrated
from tvdenoise.tuning.residual import fault_in_deblurred
from tvdenoise.tuning.restoring import settle_restored
from tvdenoise.tuning.settings import Settings, settle_options

# The cap on iterations under holes or a blur, without `tol` or `max_iter`. Chosen by judgement.
_UNPROVED_ITERATIONS = 3000


class Cached(NamedTuple):
    """What a `session.Session` keeps from earlier solves."""

    scaling: Scaling
    settings: Settings
    warm_start: WarmStart


def solve_in_memory(
    data: ArrayLike, options: Options, rtol: float = DEFAULT_RTOL, cached: Cached | None = None
) -> Result:
    """Denoise an array that fits in memory; see `tvdenoise.solve` and `Criterion`."""
    if intake.is_complex(data):
        return solve_complex(data, options, partial(solve_in_memory, rtol=rtol))
    began = time.perf_counter()
    readings = Readings.of(intake.real_array(data), options)
    backend = InMemory(readings.array, readings.options, rtol, cached)
    result = readings.restored(pipeline.solve(backend, readings.options, began), options.tol)
    return replace(result, data=intake.masked_like(data, result.data))


class InMemory:
    """A `pipeline.Backend`, whose sample is all of the data."""

    def __init__(self, array: Array, options: Options, rtol: float, cached: Cached | None) -> None:
        self._options = options = options if cached else calibrated(array, options)
        tol, self._output_type = options.tol, array.dtype
        if (headroom := _float32_headroom(array, options)) is not None:
            array = array.astype(float)
            tol = None if tol is None else tol - headroom
        tol = means.tolerance(tol, options)
        self._array, self._tol, self._rtol, self._cached = array, tol, rtol, cached

        self._has_unknowns = restoring.has_unknowns(array, options)
        if self._has_unknowns:
            self.sample = restoring.prepared_whole(array, options)
        else:
            self.sample = Prepared(array, options, cached and cached.scaling)
        data_term = options.candidates(self.sample.grid.ndim)[0].data_term
        self._observed = self.sample.observed(data_term, trapezoid=options.alpha is not None)
        if self._has_unknowns:
            self._observed = restoring.restored(
                self._observed, self.sample, array, options, options.threads
            )

    def settle(self) -> Settings:
        """See `Backend`."""
        if self._has_unknowns:
            return settle_restored(self._array, self.sample, self._observed, self._options)
        return self._cached.settings if self._cached else settle_options(self.sample, self._options)

    def minimise(self, settings: Settings) -> tuple[Criterion, Outcome]:
        """See `Backend`."""
        options, prepared, observed = self._options, self.sample, self._observed
        model, scaling, real = settings.model, prepared.scaling, prepared.data.dtype
        constraint = UNBOUNDED  # Under holes or a blur, the energy already has its bounds.
        if not self._has_unknowns:
            constraint = restoring.binding_constraint(scaling, options, model.offers)
        weight = model.scaled_weight(prepared, settings.weight)
        if constraint.is_open and not self._has_unknowns:  # Constant items get weight 0.
            varies = np.less(*observed.fidelity.extremes)
            weight = weight if varies.all() else weight * per_item(varies, weight.ndim)
        units = scaling.units(real, real, observed.fidelity.degree, options.limits)
        if options.alpha is not None:
            cell = prepared.grid.mesh_width**prepared.grid.ndim
            units = replace(units, energy=units.energy * cell)

        def report(samples: float) -> None:
            if options.on_progress and not self._has_unknowns:
                options.on_progress(samples / prepared.data.size)

        with Threads(options.threads, report) as threads:
            energy = model.energy(observed, weight, settings.noise, threads)
            if not constraint.is_open:
                energy = energy.within(constraint, prepared.layout.planes)
            is_proved = Trait.DENOISING in energy.offers or energy.is_strongly_convex or self._tol
            cap = options.solver.max_iter if is_proved else _UNPROVED_ITERATIONS
            solver = options.solver._replace(
                max_iter=options.max_iter or cap,
                warm_start=self._cached and self._cached.warm_start,
            )
            criterion = Criterion(energy, units, self._tol, self._rtol)
            return criterion, minimise(criterion, solver, threads, options.callback)

    def answer(self, settings: Settings, energy: Energy, outcome: Outcome) -> tuple[Array, float]:
        """See `Backend`."""
        options, prepared = self._options, self.sample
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

        exact = prepared.restore(samples, untouched)
        smoothed, error = prepared.layout.without_alpha, 0.0
        if options.description.keeps_mean:
            exact, error = self._with_mean(exact, energy, outcome)
        if options.restoring:
            has_weight = bool(np.any(settings.weight))
            restoring.reopen(exact, self._array, prepared.layout, options.fill, has_weight)
            restoring.confine(smoothed(exact), options.limits)
        if exact.dtype == self._output_type:
            return exact, error
        answer = exact.astype(self._output_type)
        restoring.confine(smoothed(answer), options.limits)
        return answer, error + rms(answer - exact)

    def _with_mean(self, answer: Array, energy: Energy, outcome: Outcome) -> tuple[Array, float]:
        """Scale an answer to the data's mean, and return what that adds to the error bound."""
        options, prepared, layout = self._options, self.sample, self.sample.layout
        fitted = batch = layout.gather(answer)
        if options.psf is not None:  # The blur carries light across the border.
            image = energy.to_planes(energy.blur.apply(outcome.samples))
            fitted = layout.gather(prepared.restore(image, np.zeros(energy.items, bool)))
        sums = means.likelihood_sums(layout.gather(self._array), fitted, options)
        means.rescale(batch, factors := means.factors_of(sums), options)
        units = prepared.scaling.units(answer.dtype, answer.dtype)
        error = means.added_error(factors, outcome.history[-1].error_bound, units)
        return np.ascontiguousarray(layout.scatter(batch)), error


def _float32_headroom(array: Array, options: Options) -> float | None:
    """Return the part of `tol` to reserve for the final cast to float32; None to solve in float32.

    The cast, with clipping to the bounds, moves a sample by at most one ulp ≤ ε·|sample|. The
    error bound includes the cast's measured error, so the factors 100 and 0.8, chosen by judgement,
    do not enter it.
    """
    if array.dtype != np.float32 or (options.tol is None and options.noise != "poisson"):
        return None
    if options.tol is None:
        return 0.0
    largest = max(np.fmax.reduce(array, axis=None), -np.fmin.reduce(array, axis=None))
    rounding = float(largest) * float(np.finfo(np.float32).eps)
    if options.tol > 100 * rounding and not options.is_stabilised:
        return None
    return min(0.8 * options.tol, rounding)
