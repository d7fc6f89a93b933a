"""What `bounds`, `fill` and `psf` change in a solve: the stage, the weight and the solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tvdenoise.arrays import Array, item_sums
from tvdenoise.options import Options
from tvdenoise.restoration.observation import Observation, observe, smoothed
from tvdenoise.restoration.run import minimise_restored
from tvdenoise.restoration.search import settle_restored
from tvdenoise.restoration.terms import pooled
from tvdenoise.result import warn
from tvdenoise.routes.goal import Goal
from tvdenoise.routes.run import Outcome
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.settings import Settings

# An overshoot as a share of the data's range, and a misfit as a multiple of the noise's variance,
# beyond any that a true kernel gave. The noise counts as at least a share of the roughness.
_RINGING, _MISFIT, _LEAST_MISFIT = 0.15, 4.0, 0.1


@dataclass(frozen=True, eq=False)
class Plan:
    """A solve with any of the three options. `seen` is None where plain denoising will do."""

    array: Array
    options: Options
    stage: Stage
    settings: Settings
    seen: Observation | None

    @classmethod
    def of(
        cls, array: Array, plain: Stage, options: Options, settle: Callable[[], Settings]
    ) -> "Plan":
        """Make the plan, given the stage and the settings of plain denoising."""
        if options.psf is not None or (options.fill and plain.grid.present is not None):
            stage, seen = observe(array, plain, options)
            return cls(array, options, stage, settle_restored(plain, stage, seen, options), seen)
        is_needed = _may_leave_bounds(plain, options)
        return cls(
            array,
            options,
            plain,
            settle(),
            observe(array, plain, options)[1] if is_needed else None,
        )

    def minimise(self, goal: Goal) -> Outcome:
        """Minimise the goal's penalty under what was seen."""
        assert self.seen is not None
        options, settings = self.options, self.settings
        # Bounds may take the answer to where the data's type is coarser than at the data.
        nearest = abs(float(np.clip(0, *options.limits)))
        rounding = goal.units.rounding + nearest * float(np.finfo(self.array.dtype).eps)
        goal = replace(goal, units=replace(goal.units, rounding=rounding))
        noise = settings.noise if settings.model.name == "learned" else None
        outcome = minimise_restored(
            goal, self.seen, noise, options.max_iter, options.threads, options.callback
        )
        if options.psf is not None:
            self._check_blur(self.seen, outcome)
        return outcome

    def _check_blur(self, seen: Observation, outcome: Outcome) -> None:
        """Warn of the two signs that the data is sharper than the kernel allows."""
        first = slice(None, None, seen.planes)  # Of a colour picture, the luma.
        data, answer = (
            own[first].reshape(len(own[first]), -1) for own in (self.stage.data, outcome.samples)
        )
        # Sharpening raises peaks or deepens dips, but only ringing does much of both.
        low, high = np.quantile(answer, [0.01, 0.99], axis=1)
        beyond = np.minimum(high - data.max(1), data.min(1) - low)
        sigma, fault = self.settings.staged_sigma, ""
        if (beyond > _RINGING * np.ptp(data, axis=1) + 1e-6 * np.abs(data).max(1)).any():
            fault = "The answer swings far beyond the data on both sides"
        elif self.options.is_automatic and sigma is not None:
            noise = pooled(sigma**2, seen.planes) + (_LEAST_MISFIT * seen.roughness()) ** 2
            allowed = _MISFIT * max(self.options.strength, 1) ** 2 * noise * item_sums(seen.known)
            if (2 * outcome.proof.misfit > allowed)[seen.roughness() > 0].any():
                fault = (
                    "Blurred again, the answer is much farther from the data than noise explains"
                )
        if fault:
            limits = "" if self.options.bounds is None else " and the bounds not too narrow"
            warn(f"{fault}; check that the psf is not too wide{limits}.")

    def answer(self, outcome: Outcome) -> Array:
        """Return the answer in the caller's units."""
        untouched: Array = outcome.proof.removed == 0
        if self.options.fill and self.seen is not None:
            untouched[np.ptp(self.stage.data.reshape(len(untouched), -1), axis=1) > 0] = False
        answer = self.stage.restore(outcome.samples, untouched)
        own, data = (smoothed(each, self.stage.layout) for each in (answer, self.array))
        missing: Array = np.isnan(data)
        if not np.any(self.settings.weight):
            np.copyto(own, data, where=~missing)
        if self.options.fill:
            missing = np.asarray(missing.all(axis=self.stage.layout.space, keepdims=True))
            if missing.any():
                warn(
                    "A whole signal, frame or channel has no sample to fill from; it stays missing."
                )
        np.copyto(own, np.nan, where=missing)
        return self.confined(answer)

    def confined(self, answer: Array) -> Array:
        """Clip an answer in place, so that no rounding takes it past the bounds."""
        low, high = self.options.limits
        with np.errstate(over="ignore"):
            inner = np.array([low, high], answer.dtype)
        is_outside = [float(inner[0]) < low, float(inner[1]) > high]
        inner = np.where(is_outside, np.nextafter(inner, inner[::-1]), inner)
        own = smoothed(answer, self.stage.layout)
        np.clip(own, inner[0], inner[1], out=own)
        return answer


def _may_leave_bounds(stage: Stage, options: Options) -> bool:
    """Tell whether the free minimiser may leave the bounds.

    Clipping a channel lengthens no difference, so under a penalty on those it keeps the data's
    range. Luma and chroma, and the learned filters, have no such maximum principle.
    """
    low, high = map(stage.level, options.limits)
    if stage.planes > 1 or options.model == "learned":
        return bool(np.isfinite(low).any() or np.isfinite(high).any())
    return bool((stage.data < low).any() or (stage.data > high).any())
